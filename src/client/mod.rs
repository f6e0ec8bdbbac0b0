//! The usual stack for one service, ready made over reqwest.
//!
//! `config` makes a `service_client` from a `Config`, and `stack` holds its layers. `base_url` says
//! where its requests go and which hosts are its own, with `buckets` for S3's host names.

mod base_url;
mod buckets;
mod config;
mod service_client;
mod stack;

pub use service_client::ServiceClient;
