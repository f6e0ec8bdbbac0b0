//! Reading a refusal, and sending a request again as the AWS SDKs do.
//!
//! `refusal` reads what a server said, and `kind` whether that can pass and how long to wait.
//! `call` runs one request's attempts within the `budget`, with the bodies that `replay` can copy.
//! `service` and `reqwest` put that in each client's shape.

mod body;
mod budget;
mod call;
mod kind;
mod layer;
mod refusal;
mod replay;
#[cfg(feature = "reqwest")]
mod reqwest;
mod service;
pub(crate) mod xml;

#[cfg(any(feature = "upload", feature = "config"))]
pub(crate) use body::Prefix;
pub use body::RetryBody;
#[cfg(any(feature = "upload", feature = "config"))]
pub(crate) use kind::Kind;
#[cfg(feature = "upload")]
pub(crate) use layer::RetriedAbove;
pub use layer::{Attempts, Idempotent, RetryLayer};
pub use refusal::Refusal;
#[cfg(feature = "config")]
pub(crate) use refusal::redact;
pub use service::{Retry, RetryFuture};
