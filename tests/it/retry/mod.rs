//! `RetryLayer`.

mod clients;
mod harness;
mod inner_errors;
mod policy;
mod timeouts;
