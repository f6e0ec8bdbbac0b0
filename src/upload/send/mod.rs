//! The one loop that sends a request until it succeeds, or there is no sense in going on.
//!
//! `attempt` sends the `request` once, while `meter` counts its bytes and `stall` watches them.
//! `classify` says what a failure means, and `history` whether and when to try again.

mod attempt;
mod classify;
mod failure;
mod history;
mod meter;
mod request;
mod response;
mod stall;

use std::{sync::Arc, time::Duration};

use self::attempt::{attempt, interruption};
pub(super) use self::{
    classify::{Action, Effect, classify},
    failure::FailedAttempt,
    history::History,
    request::S3Request,
    response::S3Response,
};
use super::{error::UploadError, operation::Operation, session::Session};
use crate::{
    runtime,
    transfer::{Cause, race},
};

/// A request that has been given up.
pub(super) struct FailedRequest {
    pub(super) cause: Cause,
    /// The most that any of its attempts may have done.
    pub(super) effect: Effect,
}

/// Asks the store in another way, after an attempt whose response did not come.
pub(super) trait Probe: Send {
    /// `history` includes `failure`, and `next` is what would follow if nothing were found.
    fn probe(
        &mut self,
        failure: &FailedAttempt,
        history: &History,
        next: NextStep,
    ) -> impl Future<Output = Finding> + Send;
}

pub(super) enum Finding {
    Nothing,
    /// This is what the store would have said.
    Refusal(FailedAttempt),
    /// The store has carried the request out, so there is no need to send it again.
    Done,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NextStep {
    RetryAfter(Duration),
    GiveUp,
}

struct NoProbe;

pub(super) async fn send(
    session: &Arc<Session>,
    request: &S3Request,
) -> Result<S3Response, FailedRequest> {
    send_with_probe(session, request, &mut NoProbe).await
}

/// One attempt, for a [`Probe`].
pub(super) async fn send_once(
    session: &Arc<Session>,
    request: &S3Request,
) -> Result<S3Response, FailedAttempt> {
    attempt(session, request, &History::new(request.operation)).await
}

pub(super) async fn send_with_probe(
    session: &Arc<Session>,
    request: &S3Request,
    probe: &mut impl Probe,
) -> Result<S3Response, FailedRequest> {
    let mut history = History::new(request.operation);
    loop {
        let mut failure = match attempt(session, request, &history).await {
            Ok(response) => {
                if !request.operation.is_clean_up() {
                    session.note_success();
                }
                return Ok(response);
            }
            Err(failure) => failure,
        };
        history.add(&failure);
        let mut next = next_step(session, &history, &failure);
        // Boxed, since it is rare and would double the size of every upload's future.
        match Box::pin(probe.probe(&failure, &history, next)).await {
            Finding::Nothing => {}
            Finding::Refusal(refusal) => {
                failure = FailedAttempt { began: failure.began, ..refusal };
                history.replace_last(&failure);
                next = next_step(session, &history, &failure);
            }
            Finding::Done => next = NextStep::GiveUp,
        }

        let given_up = |cause| FailedRequest { cause, effect: history.effect };
        let NextStep::RetryAfter(delay) = next else {
            if session.patience().has_ended_by(failure.began) {
                session.stop.limit_clean_up();
            }
            return Err(given_up(failure.cause));
        };
        log_retry(session, &history, &failure, delay);
        let interrupted = async { Some(interruption(session, &history).await) };
        let waited = async {
            runtime::sleep(delay).await;
            None
        };
        if let Some(interrupted) = race(interrupted, waited).await {
            // Why an abort failed says more than that time ran out.
            let cause =
                if request.operation.is_clean_up() { failure.cause } else { interrupted.into() };
            return Err(given_up(cause));
        }
    }
}

/// Starts the patience's clock if the failure is one to wait out, and decides.
fn next_step(session: &Session, history: &History, failure: &FailedAttempt) -> NextStep {
    let mut patience = session.patience();
    if history.is_waiting() {
        patience.start_waiting(failure.silent_since);
    }
    let delay = history.delay(failure, session.settings.attempts, &patience);
    delay.map_or(NextStep::GiveUp, NextStep::RetryAfter)
}

fn log_retry(session: &Session, history: &History, failure: &FailedAttempt, delay: Duration) {
    let operation: Operation = history.operation;
    let cause = failure.cause.as_error();
    let waited = history.is_waiting().then(|| session.patience().take_log_turn()).flatten();
    match waited {
        Some(waited) => tracing::warn!(
            %operation,
            cause,
            "waiting for the store: no progress for {} s of at most {} s",
            waited.as_secs(),
            session.settings.retry_for.as_secs(),
        ),
        None => tracing::debug!(%operation, cause, ?delay, "making an upload's call again"),
    }
}

impl FailedRequest {
    pub(super) fn into_error(self) -> UploadError {
        self.cause.into_error()
    }
}

impl Probe for NoProbe {
    async fn probe(&mut self, _: &FailedAttempt, _: &History, _: NextStep) -> Finding {
        Finding::Nothing
    }
}
