//! The only place that names a timer, a spawn or the system's time.
//!
//! `native` has them from tokio and the operating system, and `wasm` from the JavaScript host of
//! `wasm32-unknown-unknown`. What only `native` has is for the features that need an operating
//! system.

#[cfg(not(wasm))]
mod native;
#[cfg(wasm)]
mod wasm;

#[cfg(not(wasm))]
pub(crate) use native::*;
#[cfg(wasm)]
pub(crate) use wasm::*;

/// Why a future that was given to [`isolate`] has no output.
#[cfg_attr(wasm, expect(dead_code, reason = "neither can be told on this target"))]
pub(crate) enum TaskFailure {
    Panicked,
    RuntimeShutDown,
}
