//! What a failed attempt means: what to do next, and what the store may have done.

use std::{error::Error as StdError, time::Duration};

use http::{StatusCode, response::Parts};

use crate::{
    error::{Error, ErrorKind},
    refusal::Refusal,
    retry::{self, Retryable},
};

/// An attempt that did not succeed.
pub(crate) struct Failure {
    pub(crate) cause: Cause,
    pub(crate) action: Action,
    pub(crate) effect: Effect,
    /// Whether a response began, even if it was of no use.
    pub(crate) has_response: bool,
    /// Whether it was meant to be the last attempt, by the retry deadline or the user's limit.
    pub(crate) was_last: bool,
    /// The least time to wait before the next attempt. A store can ask for it.
    pub(super) retry_after: Duration,
    /// How long it was silent before it was given up.
    pub(super) silence: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Try again, a few times.
    Retry,
    /// The network or the store is down. Try again until the retry deadline.
    WaitOut,
    /// The store has more requests than it wants. Wait as for an outage, and send fewer at once.
    SlowDown,
    /// The failure is permanent.
    Stop,
}

/// What a request may have done on the store, from least to most worrying.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effect {
    #[default]
    Nothing,
    /// The store is done with it, and may have carried it out.
    MayHaveActed,
    /// The store may still be carrying it out.
    MayBeRunning,
}

/// Why a request failed.
#[derive(Clone, Debug)]
pub(crate) enum Cause {
    Refused(Refusal),
    Failed(Error),
}

impl Failure {
    /// No response came, or only a part of one.
    pub(crate) fn new(error: Error, effect: Effect) -> Self {
        // Credentials that expire during an outage cannot be refreshed until it ends.
        let is_outage: bool = Retryable::of_error(error.kind()).is_some()
            || error.kind() == ErrorKind::CredentialsUnavailable;
        let action: Action = if is_outage { Action::WaitOut } else { Action::Stop };
        Self { action, effect, ..Self::permanent(error) }
    }

    pub(crate) fn permanent(cause: impl Into<Cause>) -> Self {
        Self {
            cause: cause.into(),
            action: Action::Stop,
            effect: Effect::Nothing,
            has_response: false,
            was_last: false,
            retry_after: Duration::ZERO,
            silence: Duration::ZERO,
        }
    }

    /// A response with a 2xx status is not what was asked for. It may be a proxy's page.
    pub(crate) fn unusable(error: Error) -> Self {
        let effect = Effect::MayBeRunning;
        Self { action: Action::Retry, effect, has_response: true, ..Self::permanent(error) }
    }

    /// It also has the credentials replaced, if the store says that they have expired.
    pub(crate) fn refused(refusal: Refusal, head: &Parts) -> Self {
        let retryable = Retryable::of_refusal(&refusal, head).filter(|&retryable| {
            retryable != Retryable::Expired || retry::expire_credentials(head)
        });
        let (action, effect) = classify(&refusal, retryable);
        // The retry layer's first delay is at most 50 ms, so a longer one is what the store asked for.
        let asked: Duration = Retryable::Transient.delay(1, Some(&head.headers));
        let retry_after = if asked > Duration::from_millis(50) { asked } else { Duration::ZERO };
        let cause = Cause::Refused(refusal);
        Self { action, effect, retry_after, has_response: true, ..Self::permanent(cause) }
    }

    /// The attempt turns out to have met this `refusal`, which did not reach us.
    pub(crate) fn replace_with(&mut self, refusal: Self) {
        *self = Self { effect: self.effect, was_last: self.was_last, ..refusal };
    }

    /// Whether a connection was made and then broke.
    pub(crate) fn is_hang_up(&self) -> bool {
        self.action == Action::WaitOut && self.cause.is(ErrorKind::Transport)
    }
}

impl Action {
    pub(crate) fn is_waited_out(self) -> bool {
        matches!(self, Self::WaitOut | Self::SlowDown)
    }
}

/// `retryable` is what the AWS SDKs would make of the response.
fn classify(refusal: &Refusal, retryable: Option<Retryable>) -> (Action, Effect) {
    let response = refusal.as_response();
    match (response.status, response.code, retryable) {
        // S3 says `RequestTimeout` to a body that was silent for 20 s, as on a link that is shared
        // by too many.
        (_, "RequestTimeout", _) | (_, _, Some(Retryable::Throttled)) => {
            (Action::SlowDown, Effect::Nothing)
        }
        _ if response.is_already_completing() || response.is_from_cloudflare() => {
            (Action::Retry, Effect::MayBeRunning)
        }
        // A gateway that has given up says nothing about the store behind it.
        (502..=504, _, _) => (Action::WaitOut, Effect::MayBeRunning),
        (408, _, _) | (500, "", _) => (Action::Retry, Effect::MayBeRunning),
        (500, _, _) => (Action::Retry, Effect::MayHaveActed),
        // The data was damaged on its way.
        (_, "BadDigest" | "IncompleteBody" | "XAmzContentSHA256Mismatch", _) => {
            (Action::Retry, Effect::Nothing)
        }
        // The provider has been asked for another token, which may take it a while.
        (_, _, Some(Retryable::Expired)) => (Action::WaitOut, Effect::Nothing),
        (_, _, Some(_)) => (Action::Retry, Effect::Nothing),
        (_, _, None) => (Action::Stop, Effect::Nothing),
    }
}

impl Cause {
    /// The store's own, and never one that the source or a provider of credentials met.
    pub(crate) fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            Self::Failed(error) if error.kind() == ErrorKind::CannotResume => {
                error.source()?.downcast_ref()
            }
            Self::Failed(_) => None,
        }
    }

    pub(crate) fn kind(&self) -> ErrorKind {
        match self {
            Self::Refused(_) => ErrorKind::Refused,
            Self::Failed(error) => error.kind(),
        }
    }

    pub(crate) fn is(&self, kind: ErrorKind) -> bool {
        self.kind() == kind
    }

    /// The code differs: a missing upload is `NoSuchUpload` on S3, but `NoSuchKey` on Ceph.
    pub(crate) fn is_not_found(&self) -> bool {
        self.refusal().is_some_and(|refusal| refusal.status() == StatusCode::NOT_FOUND)
    }

    pub(crate) fn as_error(&self) -> &(dyn StdError + 'static) {
        match self {
            Self::Refused(refusal) => refusal,
            Self::Failed(error) => error,
        }
    }
}

impl From<Error> for Cause {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

#[cfg(test)]
mod tests {
    use super::{Action::*, Effect::*, *};

    #[test]
    fn each_error_response_has_its_action_and_effect() {
        for (status, code, action, effect) in [
            (503, "SlowDown", SlowDown, Nothing),
            (429, "", SlowDown, Nothing),
            (400, "RequestTimeout", SlowDown, Nothing),
            (503, "", WaitOut, MayBeRunning),
            (504, "", WaitOut, MayBeRunning),
            (409, "OperationAborted", Retry, MayBeRunning),
            (524, "", Retry, MayBeRunning),
            (500, "", Retry, MayBeRunning),
            (500, "InternalError", Retry, MayHaveActed),
            (400, "BadDigest", Retry, Nothing),
            (403, "RequestTimeTooSkewed", Retry, Nothing),
            // No provider could replace these credentials.
            (400, "ExpiredToken", Stop, Nothing),
            (403, "AccessDenied", Stop, Nothing),
        ] {
            let (head, ()) =
                http::Response::builder().status(status).body(()).unwrap().into_parts();
            let body = format!("<Error><Code>{code}</Code></Error>");
            let failure = Failure::refused(Refusal::from_parts(&head, body.as_bytes()), &head);
            assert_eq!((failure.action, failure.effect), (action, effect), "{status} {code}");
        }
    }
}
