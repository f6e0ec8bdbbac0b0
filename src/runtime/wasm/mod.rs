//! The JavaScript host of `wasm32-unknown-unknown`: a browser, a Cloudflare Worker or Node.

mod task;
mod time;

use std::pin::Pin;

use send_wrapper::SendWrapper;
pub(crate) use task::{Executor, KeptRuntime, Notify, isolate, with_runtime};
pub(crate) use time::{Instant, now, sleep_until, timeout};
#[cfg(feature = "retry")]
pub(crate) use {task::consume_budget, time::sleep};

/// `Send`, except on WebAssembly, where a JavaScript promise is not and there is one thread.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait MaybeSend {}

impl<T: ?Sized> MaybeSend for T {}

/// `Sync`, except on WebAssembly.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait MaybeSync {}

impl<T: ?Sized> MaybeSync for T {}

pub(crate) type BoxFuture<T> = Pin<Box<dyn Future<Output = T>>>;

/// A number from 0 to 1, for jitter. The standard library has no randomness on this target.
pub(crate) fn random_fraction() -> f64 {
    js_sys::Math::random()
}

/// Makes a value `Send + Sync` that is only [`MaybeSend`] and [`MaybeSync`], so that a layer can
/// live in a `static`. Using it on a second thread panics.
pub(crate) fn shareable<T>(value: T) -> SendWrapper<T> {
    SendWrapper::new(value)
}
