//! Reading a refusal.

mod protocols;
