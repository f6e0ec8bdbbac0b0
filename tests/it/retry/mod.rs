//! `RetryLayer`.

mod clients;
mod policy;
