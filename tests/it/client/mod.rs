//! The ready-made client.
