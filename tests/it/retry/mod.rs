//! `RetryLayer`.

mod clients;
mod harness;
mod policy;
