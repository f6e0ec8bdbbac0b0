//! Stopping all of an upload's tasks for the first reason that comes.

use std::{future::poll_fn, pin::pin, task::Poll};

use tokio::sync::watch;

use super::error::Cause;
use crate::error::{Error, ErrorKind};

#[derive(Clone)]
pub(super) struct Stop(watch::Sender<Option<Cause>>);

impl Stop {
    pub(super) fn new() -> Self {
        Self(watch::Sender::new(None))
    }

    pub(super) fn fail(&self, cause: Cause) {
        self.0.send_modify(|first| *first = first.take().or(Some(cause)));
    }

    pub(super) fn cancel(&self) {
        self.fail(Error::new(ErrorKind::Cancelled, "it was cancelled").into());
    }

    pub(super) fn check(&self) -> Result<(), Cause> {
        self.0.borrow().clone().map_or(Ok(()), Err)
    }

    pub(super) async fn stopped(&self) -> Cause {
        let mut changes = self.0.subscribe();
        loop {
            if let Err(cause) = self.check() {
                return cause;
            }
            // It cannot fail while `self` lives.
            let _ = changes.changed().await;
        }
    }

    /// Runs `work`, unless or until the upload stops.
    pub(super) async fn guard<T>(&self, work: impl Future<Output = T>) -> Result<T, Cause> {
        race(async { Err(self.stopped().await) }, async { Ok(work.await) }).await
    }
}

/// Returns what is ready first, or `first` if both are.
pub(super) async fn race<T>(first: impl Future<Output = T>, second: impl Future<Output = T>) -> T {
    let (mut first, mut second) = (pin!(first), pin!(second));
    poll_fn(|cx| match first.as_mut().poll(cx) {
        Poll::Pending => second.as_mut().poll(cx),
        ready => ready,
    })
    .await
}
