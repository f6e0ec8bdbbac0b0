//! Sending a request again as the AWS SDKs do.
//!
//! `kind` says whether a failure is retryable and how long to wait.
//! `call` runs one request's attempts within the `budget`, with the bodies that `replay` can copy.
//! `service` and `reqwest` put that in each client's shape.

mod body;
mod budget;
mod call;
mod kind;
mod layer;
mod replay;
#[cfg(feature = "reqwest")]
mod reqwest;
mod service;

pub use body::RetryBody;
#[cfg(any(feature = "upload", feature = "config"))]
pub(crate) use kind::Kind;
pub use layer::{Attempts, Idempotent, RetryLayer};
pub use service::{Retry, RetryFuture};
