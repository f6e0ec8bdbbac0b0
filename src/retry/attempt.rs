//! One attempt: its deadline, and how it can end with no response.

use std::{future::poll_fn, time::Duration};

use tower_service::Service;

use super::retryable::Retryable;
use crate::{
    error::{BoxError, Error, ErrorKind, client, signed_url},
    runtime::{Instant, timeout},
};

pub(super) enum AttemptError {
    /// The inner service's `poll_ready` failed. By tower's contract it must not be used again.
    ServiceClosed(BoxError),
    Failed(BoxError),
}

impl AttemptError {
    /// What the error is about, and why it is retryable. `None` if it is permanent.
    pub(super) fn classify(&self) -> Option<(ErrorKind, Retryable)> {
        match self {
            Self::Failed(error) if !client::is_from_other_middleware(&**error) => {
                let (kind, _) = client::classify(&**error);
                Some((kind, Retryable::of_error(kind)?))
            }
            _ => None,
        }
    }

    pub(super) fn kind(&self) -> ErrorKind {
        let (Self::ServiceClosed(error) | Self::Failed(error)) = self;
        client::classify(&**error).0
    }

    pub(super) fn into_inner(self) -> BoxError {
        let (Self::ServiceClosed(error) | Self::Failed(error)) = self;
        signed_url::hide_in(error)
    }
}

impl From<Error> for AttemptError {
    fn from(error: Error) -> Self {
        Self::Failed(error.into())
    }
}

pub(super) async fn call_when_ready<S: Service<R, Error: Into<BoxError>>, R>(
    service: &mut S,
    request: R,
) -> Result<S::Response, AttemptError> {
    poll_fn(|cx| service.poll_ready(cx))
        .await
        .map_err(|error| AttemptError::ServiceClosed(error.into()))?;
    service.call(request).await.map_err(|error| AttemptError::Failed(error.into()))
}

/// When an attempt's time is up.
#[derive(Clone, Copy)]
pub(super) struct Deadline {
    // Not one instant, which a long timeout would overflow.
    began: Instant,
    limit: Duration,
}

impl Deadline {
    pub(super) fn after(limit: Duration) -> Self {
        Self { began: Instant::now(), limit }
    }

    pub(super) fn remaining(self) -> Duration {
        self.limit.saturating_sub(self.began.elapsed())
    }
}

/// Waits for `future` until the deadline, if there is one. `awaited` names it in the error.
pub(super) async fn within<F: Future>(
    deadline: Option<Deadline>,
    awaited: &str,
    future: F,
) -> Result<F::Output, Error> {
    let Some(deadline) = deadline else { return Ok(future.await) };
    timeout(deadline.remaining(), future).await.map_err(|_| {
        let message = format!("the attempt had no {awaited} within {:?}", deadline.limit);
        Error::new(ErrorKind::Timeout, message)
    })
}
