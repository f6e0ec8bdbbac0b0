//! The tower layer.
//!
//! `plan` decides what to do with a request, `signing` does it, and `future` waits for that and
//! for the response. `reqwest` converts to and from `http`'s types, so both clients take this path.

mod future;
mod layer;
mod plan;
#[cfg(feature = "reqwest")]
mod reqwest;
#[cfg(feature = "reqwest-middleware")]
mod reqwest_middleware;
mod response;
mod service;
mod signing;

pub use future::ResponseFuture;
pub use layer::SigV4Layer;
pub use plan::SkipSigning;
pub use service::SigV4;
