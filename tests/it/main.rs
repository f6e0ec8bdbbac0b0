//! The tests of the public API, in one binary because each costs a long link.
//!
//! Those that need outside data or a real server are ignored; docs/testing.md says how to run them.

mod body;
mod client;
mod config;
mod credentials;
mod download;
mod event_stream;
mod examples;
mod live;
mod middleware;
mod moto;
mod refusal;
mod retry;
mod sign;
mod support;
mod upload;
