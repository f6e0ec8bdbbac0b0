//! Sending a request again as the AWS SDKs do.
//!
//! `retryable` is the policy, and changes nothing. `backoff` says how long to wait, and `budget`
//! whether the retry can be afforded. `state` runs one request's attempts by those three, with the
//! bodies that `replay` can copy. `service` and `reqwest` put that in each client's shape.

mod attempt_timeout;
mod attempts;
mod backoff;
mod body;
mod budget;
mod buffer_response;
mod deadline;
mod destination;
mod expiry;
mod failure;
mod future;
mod idempotent;
mod layer;
mod modeled;
mod replay;
// On WebAssembly, reqwest cannot make a response again once its body has been read.
#[cfg(all(feature = "reqwest", not(wasm)))]
mod reqwest;
mod response;
mod retryable;
mod service;
mod settings;
mod state;

pub use attempt_timeout::AttemptTimeout;
pub use attempts::Attempts;
pub use body::RetryBody;
pub use buffer_response::BufferResponse;
#[cfg(feature = "upload")]
pub(crate) use expiry::expire_credentials;
pub use future::RetryFuture;
pub use idempotent::Idempotent;
pub use layer::RetryLayer;
#[cfg(any(feature = "upload", feature = "config"))]
pub(crate) use retryable::Retryable;
pub use service::Retry;
