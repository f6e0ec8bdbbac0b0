//! The only place that names a timer, a spawn or the system's time.
//!
//! `native` has them from tokio and the operating system, and `wasm` from the JavaScript host of
//! `wasm32-unknown-unknown`. What only `native` has is for the features that need an operating
//! system.

#![allow(dead_code, unused_imports, reason = "the other modules are moving to it")]

#[cfg(not(wasm))]
mod native;
#[cfg(wasm)]
mod wasm;

#[cfg(not(wasm))]
pub(crate) use native::*;
#[cfg(wasm)]
pub(crate) use wasm::*;

/// Why a future that was given to [`isolate`] has no output.
pub(crate) enum TaskFailure {
    Panicked,
    RuntimeShutDown,
}
