//! One attempt: its deadline, and how it can end with no response.

use std::time::Duration;

use super::retryable::Retryable;
use crate::{
    error::{BoxError, Error, ErrorKind, client, signed_url},
    middleware::CallError,
    runtime::{Instant, timeout},
};

impl CallError {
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

    /// The error for the caller, without the query of any presigned URL that it quotes.
    pub(super) fn into_redacted(self) -> BoxError {
        signed_url::hide_in(self.into())
    }
}

impl From<Error> for CallError {
    fn from(error: Error) -> Self {
        Self::Failed(error.into())
    }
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
