//! The usual stack for one service, ready made over reqwest.
//!
//! `config` makes a `service_client` from a `Config`, and `stack` sends its requests, through
//! the user's `layers`. `base_url` says
//! where its requests go and which hosts are its own, with `buckets` and `arn` for S3's.
//! A `service_request` is built and sent, and its `target` says where a refused one went.

mod arn;
mod base_url;
mod buckets;
mod config;
mod layers;
mod service_client;
mod service_request;
mod stack;
mod target;

pub use buckets::AddressingStyle;
pub use layers::InnerService;
pub use service_client::ServiceClient;
pub use service_request::ServiceRequest;
