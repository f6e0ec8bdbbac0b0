//! Sending a request again as the AWS SDKs do.
//!
//! `kind` says whether a failure is retryable and how long to wait.
//! `call` runs one request's attempts within the `budget`, with the bodies that `replay` can copy.
//! `service` and `reqwest` put that in each client's shape.

mod body;
mod budget;
mod layer;
mod replay;
#[cfg(feature = "reqwest")]
mod reqwest;
mod retryable;
mod service;
mod state;

pub use body::RetryBody;
pub use layer::{Attempts, Idempotent, RetryLayer};
#[cfg(any(feature = "upload", feature = "config"))]
pub(crate) use retryable::{Retryable, Retryable as Kind};
pub use service::{Retry, RetryFuture};
