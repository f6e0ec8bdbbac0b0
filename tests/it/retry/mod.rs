//! `RetryLayer`.

mod buffering;
mod clients;
mod harness;
mod inner_errors;
mod modeled;
mod outcome;
mod policy;
mod timeouts;
