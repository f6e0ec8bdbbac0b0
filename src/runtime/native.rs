//! tokio, and the operating system's clock.

pub(crate) use std::marker::{Send as MaybeSend, Sync as MaybeSync};
use std::{
    hash::{BuildHasher, RandomState},
    pin::Pin,
    time::{Duration, SystemTime},
};

pub(crate) use tokio::{
    runtime::Handle,
    sync::Notify,
    task::JoinSet,
    time::{Instant, sleep_until, timeout},
};
#[cfg_attr(
    not(all(feature = "upload", feature = "config")),
    allow(unused_imports, reason = "only optional features use these")
)]
pub(crate) use tokio::{
    spawn,
    task::{JoinError, JoinHandle, coop::consume_budget, spawn_blocking},
    time::sleep,
};

use super::TaskFailure;
use crate::error::BoxError;

pub(crate) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// The time by the system's wall clock.
#[inline]
pub(crate) fn now() -> SystemTime {
    SystemTime::now()
}

/// A number from 0 to 1, for jitter. It is no secret.
pub(crate) fn random_fraction() -> f64 {
    let random = RandomState::new().hash_one(()) as u32;
    f64::from(random) / f64::from(u32::MAX)
}

/// Makes a value `Send + Sync` that is only [`MaybeSend`] and [`MaybeSync`]. Here it already is.
pub(crate) fn shareable<T>(value: T) -> T {
    value
}

/// Runs `future` in a task of its own, so that its panic is an error. Dropping this ends the task.
pub(crate) async fn isolate<T: Send + 'static>(future: BoxFuture<T>) -> Result<T, TaskFailure> {
    let mut tasks = JoinSet::new();
    tasks.spawn(future);
    match tasks.join_next().await {
        Some(Ok(output)) => Ok(output),
        Some(Err(error)) if error.is_panic() => Err(TaskFailure::Panicked),
        _ => Err(TaskFailure::RuntimeShutDown),
    }
}

/// Runs `work` on a thread that nothing waits for, not even a runtime that is shutting down.
#[cfg(feature = "config")]
pub(crate) fn spawn_detached<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> std::io::Result<tokio::sync::oneshot::Receiver<T>> {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(work())))?;
    Ok(receiver)
}

/// Where a background task runs. It can stop without dropping the task, as a current-thread runtime
/// does between two calls of `block_on`.
#[derive(Clone)]
pub(crate) struct Executor(Handle);

impl Executor {
    pub(crate) fn current() -> Result<Self, BoxError> {
        Ok(Self(Handle::try_current()?))
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(task);
    }

    /// Whether it is known to have stopped. tokio does not tell without being asked to run a task.
    pub(crate) fn has_stopped(&self) -> bool {
        false
    }

    /// Whether it shows any sign of life within `patience`.
    pub(crate) async fn responds_within(&self, patience: Duration) -> bool {
        timeout(patience, self.0.spawn(async {})).await.is_ok()
    }
}
