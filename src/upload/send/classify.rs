//! What a failed attempt means: what to do next, and what the store may have done.

use super::failure::{FailedAttempt, Stage};
use crate::{
    error::ErrorKind, refusal::Refusal, retry::Retryable, transfer::Cause,
    upload::operation::Operation,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Classification {
    pub(crate) action: Action,
    pub(crate) effect: Effect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Try again, a few times.
    Retry,
    /// The network or the store is down. Try again for as long as the upload's patience lasts.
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

pub(in crate::upload) fn classify(operation: Operation, failure: &FailedAttempt) -> Classification {
    let (action, effect) = match &failure.cause {
        _ if failure.falls_back => (Action::Retry, Effect::Nothing),
        Cause::Refused(refusal) => of_refusal(operation, refusal, failure.retryable),
        Cause::Failed(error) => of_error(error.kind(), failure.stage, failure.retryable),
    };
    Classification { action, effect }
}

fn of_error(kind: ErrorKind, stage: Stage, retryable: Option<Retryable>) -> (Action, Effect) {
    let effect = if stage == Stage::Unsent { Effect::Nothing } else { Effect::MayBeRunning };
    let action = match retryable {
        // A 200 with the wrong document is a proxy's page, or not from S3 at all.
        _ if stage == Stage::Responded => Action::Retry,
        Some(_) => Action::WaitOut,
        // Credentials that expire during an outage cannot be refreshed until it ends.
        None if kind == ErrorKind::CredentialsUnavailable => Action::WaitOut,
        None => Action::Stop,
    };
    (action, effect)
}

fn of_refusal(
    operation: Operation,
    refusal: &Refusal,
    retryable: Option<Retryable>,
) -> (Action, Effect) {
    let status = refusal.status().as_u16();
    let code = refusal.code().unwrap_or_default();
    let response = refusal.as_response();
    match (status, code, retryable) {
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
        // After this code on a completion, S3 wants a whole new upload.
        (_, "ConditionalRequestConflict", _) if operation == Operation::PutObject => {
            (Action::Retry, Effect::Nothing)
        }
        // The provider has been asked for another token, which may take it a while.
        (_, _, Some(Retryable::Expired)) => (Action::WaitOut, Effect::Nothing),
        (_, _, Some(_)) => (Action::Retry, Effect::Nothing),
        (_, _, None) => (Action::Stop, Effect::Nothing),
    }
}
