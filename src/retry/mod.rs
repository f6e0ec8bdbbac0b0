//! Sending a request again as the AWS SDKs do.
//!
//! `retryable` is the policy, and changes nothing. `backoff` says how long to wait, and the budget
//! in `settings` whether the retry can be afforded. `state` runs each `attempt` of one request by
//! those three. `service` and `reqwest` run that loop for `http`'s and reqwest's types, and `spans`
//! reports it to `tracing`.

mod attempt;
mod backoff;
mod body;
mod layer;
mod modeled;
// On WebAssembly, reqwest cannot make a response again once its body has been read.
#[cfg(all(feature = "reqwest", not(wasm)))]
mod reqwest;
mod retryable;
mod service;
mod settings;
mod spans;
mod state;

pub use body::RetryBody;
pub use layer::RetryLayer;
#[cfg(any(transfer, feature = "config"))]
pub(crate) use retryable::Retryable;
pub use service::{Retry, RetryFuture};
pub use settings::{AttemptTimeout, Attempts, BufferResponse, Idempotent};
#[cfg(transfer)]
pub(crate) use state::expire_credentials;
