//! The examples, run as programs.

mod request;
mod short;
pub mod upload;
