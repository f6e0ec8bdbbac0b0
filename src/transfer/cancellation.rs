//! Stopping all of a transfer's tasks for the first reason that comes.

use std::{
    future::poll_fn,
    panic::{AssertUnwindSafe, catch_unwind},
    pin::pin,
    sync::{
        Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    task::Poll,
    time::Duration,
};

use super::Cause;
use crate::{
    error::{Error, ErrorKind},
    runtime::{self, Instant, Notify},
};

/// An upload that has failed still cleans up, and waits out an outage to do so. Once it is cancelled
/// or its retry deadline has passed, that is limited to a few seconds.
#[derive(Default)]
pub(crate) struct Cancellation {
    cause: Mutex<Option<Cause>>,
    is_abandoned: AtomicBool,
    limited_at: OnceLock<Instant>,
    changed: Notify,
}

impl Cancellation {
    /// The first failure is the one that is reported.
    pub(crate) fn fail(&self, cause: Cause) {
        self.cause().get_or_insert(cause);
        self.changed.notify_waiters();
    }

    pub(crate) fn limit_clean_up(&self) {
        self.limited_at.get_or_init(Instant::now);
        self.changed.notify_waiters();
    }

    /// The caller no longer wants the transfer. Unlike a failure, that cannot be forgotten.
    pub(crate) fn abandon(&self) {
        self.is_abandoned.store(true, SeqCst);
        self.fail(cancelled().into());
    }

    pub(crate) fn cancel(&self) {
        self.abandon();
        self.limit_clean_up();
    }

    /// Lets the upload begin again after a failure. Returns `false` if it is no longer wanted.
    pub(crate) fn forget_failure(&self) -> bool {
        let mut cause = self.cause();
        let is_wanted: bool = !self.is_abandoned.load(SeqCst);
        cause.take_if(|_| is_wanted);
        is_wanted
    }

    pub(crate) fn is_clean_up_limited(&self) -> bool {
        self.limited_at.get().is_some()
    }

    pub(crate) fn check(&self) -> Result<(), Cause> {
        self.cause().clone().map_or(Ok(()), Err)
    }

    pub(crate) async fn failed(&self) -> Cause {
        self.when(|| self.cause().clone()).await
    }

    /// Completes `grace` after the clean-up was limited, or after `began` if that is later.
    pub(crate) async fn grace_elapsed(&self, grace: Duration, began: Instant) {
        let limited_at = self.when(|| self.limited_at.get().copied()).await;
        runtime::sleep_until(limited_at.max(began) + grace).await;
    }

    /// Runs `work`, unless or until the transfer fails. Its panic is an error, so that the parts under
    /// way are still waited for.
    pub(crate) async fn guard<T>(
        &self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Cause> {
        let failed = async { Err(self.failed().await) };
        let worked = async { Ok(catch_panic(work).await.unwrap_or_else(|| Err(panicked()))?) };
        race(failed, worked).await
    }

    fn cause(&self) -> MutexGuard<'_, Option<Cause>> {
        self.cause.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn when<T>(&self, look: impl Fn() -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(value) = look() {
                return value;
            }
            changed.await;
        }
    }
}

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "it was cancelled")
}

/// Returns `None` if `work` panics.
pub(crate) async fn catch_panic<T>(work: impl Future<Output = T>) -> Option<T> {
    let mut work = pin!(work);
    poll_fn(|cx| {
        catch_unwind(AssertUnwindSafe(|| work.as_mut().poll(cx).map(Some)))
            .unwrap_or(Poll::Ready(None))
    })
    .await
}

/// Returns what is ready first, or `first` if both are.
pub(crate) async fn race<T>(first: impl Future<Output = T>, second: impl Future<Output = T>) -> T {
    let mut first = pin!(first);
    let mut second = pin!(second);
    poll_fn(|cx| match first.as_mut().poll(cx) {
        Poll::Pending => second.as_mut().poll(cx),
        ready => ready,
    })
    .await
}

pub(crate) fn panicked() -> Error {
    Error::new(ErrorKind::BodyFailed, "the source, a listener or the client panicked")
}
