//! The tower layer, and sending through a stack that has it.
//!
//! `layer` holds the settings and `engine` runs on them: `scope` picks a request's signer, `plan`
//! its payload mode, and `receipt` reads the response. `service` and `future` drive the engine for
//! tower, and `in_place` for everyone else. `reqwest` converts to and from `http`'s types, so both
//! clients take one path. `extensions` has all that passes between this crate's layers.
//!
//! Imports run one way: `in_place`, `layer`, `service`, `future`, `engine`, `plan`.

#[cfg(any(transfer, feature = "config"))]
mod client;
mod engine;
mod extensions;
mod future;
mod in_place;
mod layer;
mod plan;
mod receipt;
#[cfg(all(feature = "reqwest", not(wasm)))]
mod request_builder;
#[cfg(feature = "reqwest")]
pub(crate) mod reqwest;
#[cfg(feature = "reqwest-middleware")]
pub(crate) mod reqwest_middleware;
mod scope;
mod send;
mod service;

#[cfg(all(feature = "config", feature = "reqwest"))]
pub(crate) use client::Erase;
#[cfg(any(transfer, feature = "config"))]
pub use client::HttpClient;
#[cfg(transfer)]
pub(crate) use client::ReadyTransport;
#[cfg(any(transfer, feature = "config"))]
pub(crate) use client::Transport;
pub use engine::SkipSigning;
#[cfg(feature = "retry")]
pub(crate) use extensions::{CallerRetries, SignedWith, SigningReport};
#[cfg(feature = "upload")]
pub(crate) use extensions::{LayerSettings, Sender};
pub use future::ResponseFuture;
#[cfg(all(feature = "config", feature = "reqwest"))]
pub(crate) use in_place::InMemory;
pub use layer::SigV4Layer;
#[cfg(feature = "upload")]
pub(crate) use plan::STREAM_ABOVE;
#[cfg(feature = "retry")]
pub(crate) use receipt::HttpResponse;
pub use receipt::Receipt;
#[cfg(all(feature = "reqwest", not(wasm)))]
pub use request_builder::RequestBuilderExt;
#[cfg(feature = "retry")]
pub(crate) use scope::host_of;
#[cfg(all(feature = "config", feature = "reqwest"))]
pub(crate) use send::IntoRequest;
#[cfg(feature = "retry")]
pub(crate) use send::{CallError, ready_and_call};
pub use send::{SendExt, SendFuture};
pub use service::SigV4;
