//! Signing with no I/O.

mod canonical;
mod differential;
mod explain;
mod hosts;
pub mod known_answers;
mod presign;
mod suite;
