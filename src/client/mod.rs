//! The usual stack for one service, ready made.
