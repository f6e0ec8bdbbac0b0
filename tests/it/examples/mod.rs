//! The examples, run as programs.

mod download;
mod request;
mod short;
pub mod upload;
