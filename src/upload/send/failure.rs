use std::time::Duration;

use http::response::Parts;

use crate::{
    error::{Error, ErrorKind},
    refusal::Refusal,
    retry::{self, Retryable},
    runtime::Instant,
    transfer::Cause,
};

/// An attempt that did not succeed.
pub(crate) struct FailedAttempt {
    pub(in crate::upload) cause: Cause,
    pub(crate) stage: Stage,
    /// What the AWS SDKs would make of it.
    pub(super) retryable: Option<Retryable>,
    /// The least time to wait before the next attempt. A store can ask for it.
    pub(super) retry_after: Duration,
    /// When it went to the client.
    pub(super) began: Instant,
    /// When it failed, or when the stall began that ended it.
    pub(super) silent_since: Instant,
    /// Whether the client took any of its body.
    pub(super) has_moved: bool,
    /// The store refused its chunks, and the next attempt will have none.
    pub(super) falls_back: bool,
}

/// How far a failed attempt came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// The store cannot have the whole request.
    Unsent,
    /// It may have the whole request, and no whole response came.
    Sent,
    /// A whole response came.
    Responded,
}

impl FailedAttempt {
    pub(super) fn new(stage: Stage, error: Error) -> Self {
        let now = Instant::now();
        Self {
            retryable: Retryable::of_error(error.kind()),
            cause: error.into(),
            stage,
            retry_after: Duration::ZERO,
            began: now,
            silent_since: now,
            has_moved: false,
            falls_back: false,
        }
    }

    /// It also has the credentials replaced, if the store says that they have expired.
    pub(super) fn refused(refusal: Refusal, head: &Parts) -> Self {
        let now = Instant::now();
        let retryable = Retryable::of_refusal(&refusal, head).filter(|&retryable| {
            retryable != Retryable::Expired || retry::expire_credentials(head)
        });
        Self {
            cause: Cause::Refused(refusal),
            stage: Stage::Responded,
            retryable,
            // A first retry's own delay is next to nothing, which leaves what the store asked for.
            retry_after: Retryable::Transient.delay(1, Some(&head.headers)),
            began: now,
            silent_since: now,
            has_moved: false,
            falls_back: false,
        }
    }

    /// Whether a connection was made and then went silent.
    pub(super) fn is_stall(&self) -> bool {
        self.cause.is(ErrorKind::Timeout) && self.has_moved
    }

    /// Whether a connection was made and then broke.
    pub(crate) fn is_hang_up(&self) -> bool {
        self.stage != Stage::Responded && self.cause.is(ErrorKind::Transport)
    }
}
