//! Credentials, their cache, and the clock that they expire by.

#[cfg(feature = "aws-config")]
mod aws_config;
mod cache;
mod drift;
mod keys;
mod lockout;
mod sharing;
pub mod threads;
