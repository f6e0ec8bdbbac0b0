//! tokio, and the operating system's clock.

pub(crate) use std::marker::{Send as MaybeSend, Sync as MaybeSync};
use std::{
    hash::{BuildHasher, RandomState},
    pin::Pin,
    sync::{Mutex, OnceLock, PoisonError},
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
    task::{JoinError, JoinHandle, coop::consume_budget, spawn_blocking},
    time::sleep,
};

use super::TaskFailure;
use crate::error::{Error, ErrorKind};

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

/// Runs `future`, which needs tokio, for a caller whose thread may have no runtime.
///
/// On such a thread it runs on the [`fallback_runtime`], and ends if this future is dropped.
pub(crate) async fn with_runtime<T: Send + 'static>(
    future: impl Future<Output = T> + Send + 'static,
) -> Result<T, Error> {
    if Handle::try_current().is_ok() {
        return Ok(future.await);
    }
    let kind = ErrorKind::CredentialsUnavailable;
    let runtime = fallback_runtime().map_err(|cause| {
        Error::caused_by(kind, "this thread has no tokio runtime, and none could be started", cause)
    })?;
    let mut tasks = JoinSet::new();
    tasks.spawn_on(future, &runtime);
    let output = tasks.join_next().await.and_then(Result::ok);
    output.ok_or_else(|| Error::new(kind, "the task that fetched credentials panicked"))
}

/// A runtime on one thread of its own, which is started when a thread with no runtime first has to
/// wait for credentials.
///
/// The program's runtime cannot time that wait. It may have shut down, or its only thread may be
/// blocked on the waiting one, as when `main` flushes an OpenTelemetry exporter.
fn fallback_runtime() -> std::io::Result<Handle> {
    static STARTED: Mutex<Option<Handle>> = Mutex::new(None);
    let mut started = STARTED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(handle) = &*started {
        return Ok(handle.clone());
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    let thread = std::thread::Builder::new().name("tower-sigv4".to_owned());
    thread.spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(started.insert(handle).clone())
}

/// The first runtime that its owner was used on. Threads with no runtime start their tasks there.
pub(crate) struct KeptRuntime(OnceLock<Handle>);

impl KeptRuntime {
    pub(crate) fn new() -> Self {
        Self(Handle::try_current().map_or_else(|_| OnceLock::new(), OnceLock::from))
    }

    /// This thread's runtime, which is kept if it is the first, or else the kept one.
    pub(crate) fn executor(&self) -> Option<Executor> {
        let Ok(current) = Handle::try_current() else { return self.0.get().cloned().map(Executor) };
        self.0.get_or_init(|| current.clone());
        Some(Executor(current))
    }
}

/// Where a background task runs. It can stop without dropping the task, as a current-thread runtime
/// does between two calls of `block_on`.
#[derive(Clone)]
pub(crate) struct Executor(Handle);

impl Executor {
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(task);
    }

    /// Whether it is known to have stopped. tokio does not tell without being asked to run a task.
    pub(crate) fn has_stopped(&self) -> bool {
        false
    }

    /// Whether it runs a task within `limit`.
    pub(crate) async fn responds_within(&self, limit: Duration) -> bool {
        timeout(limit, self.0.spawn(async {})).await.is_ok()
    }
}
