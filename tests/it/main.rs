//! The tests of the public API, in one binary because each costs a long link.
//!
//! Those that need outside data or a real server are ignored; docs/architecture.md says how to run
//! them.

#[cfg(feature = "aws-config")]
mod aws_config;
mod bad_input;
mod by_host;
mod canonical;
mod chunked;
mod clients;
mod config;
mod credentials;
mod differential;
mod drift;
mod events;
mod examples;
mod explain;
mod fairness;
mod file;
mod hosts;
mod in_place;
mod keys;
mod known_answers;
mod live;
mod lockout;
mod messages;
#[cfg(feature = "reqwest-middleware")]
mod middleware;
mod moto;
mod payload;
mod presign;
mod programs;
mod refusal;
mod reports;
mod request;
mod retry;
mod retry_clients;
mod send;
mod stack;
mod suite;
mod support;
mod upload;
mod upload_faults;
mod uploader;
