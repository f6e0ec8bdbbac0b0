//! The loop that sends one of an upload's requests until it succeeds or is given up.
//!
//! `attempt` sends the `request` once, while `meter` counts its bytes, and `response` checks what
//! comes back. The `transfer` module decides whether and when to try again.

mod attempt;
mod meter;
mod request;
mod response;

use std::{sync::Arc, time::Duration};

use self::attempt::{History, attempt};
pub(super) use self::{request::S3Request, response::S3Response};
use super::{error::UploadError, session::Session};
use crate::transfer::{Action, Cause, Effect, Failure, Retries, race};

/// A request that has been given up.
pub(super) struct FailedRequest {
    pub(super) cause: Cause,
    /// The most that any of its attempts may have done.
    pub(super) effect: Effect,
}

/// Asks the store in another way, after an attempt whose response did not come.
pub(super) trait Probe: Send {
    /// `earlier` has the failures before this one.
    fn probe(
        &mut self,
        failure: &Failure,
        earlier: Retries,
    ) -> impl Future<Output = Finding> + Send;
}

pub(super) enum Finding {
    Nothing,
    /// This is what the store would have said.
    Refusal(Failure),
    /// The store has carried the request out, so there is no need to send it again.
    Done,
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
) -> Result<S3Response, Failure> {
    attempt(session, request, &History::new(request.operation)).await
}

pub(super) async fn send_with_probe(
    session: &Arc<Session>,
    request: &S3Request,
    probe: &mut impl Probe,
) -> Result<S3Response, FailedRequest> {
    let transfer = &session.transfer;
    let is_clean_up: bool = request.operation.is_clean_up();
    let mut history = History::new(request.operation);
    loop {
        let mut failure: Failure = match attempt(session, request, &history).await {
            Ok(response) => {
                if !is_clean_up {
                    transfer.note_success();
                }
                return Ok(response);
            }
            Err(failure) => failure,
        };
        history.retries.effect = history.retries.effect.max(failure.effect);
        // Boxed, since it is rare and would double the size of every upload's future.
        match Box::pin(probe.probe(&failure, history.retries)).await {
            Finding::Nothing => {}
            Finding::Refusal(refusal) => failure.replace_with(refusal),
            Finding::Done => failure.action = Action::Stop,
        }
        // Ceph responds with 500 for as long as an earlier completion runs.
        if failure.action == Action::Retry && history.may_be_completing() {
            failure.action = Action::WaitOut;
        }

        let name = (session.url.path(), request.operation as u8, request.part_number);
        let delay: Option<Duration> = transfer.delay_after(&mut history.retries, &failure, name);
        let given_up = |cause| FailedRequest { cause, effect: history.retries.effect };
        let Some(delay) = delay else { return Err(given_up(failure.cause)) };
        log_retry(session, request, &failure, delay);
        let interrupted = async { Some(history.interruption(session).await) };
        let paused = async {
            transfer.pause(delay).await;
            None
        };
        if let Some(interruption) = race(interrupted, paused).await {
            // Why an abort failed says more than that time ran out.
            return Err(given_up(if is_clean_up { failure.cause } else { interruption.into() }));
        }
    }
}

fn log_retry(session: &Session, request: &S3Request, failure: &Failure, delay: Duration) {
    let (object, part, operation) = (session.url.path(), request.part_number, request.operation);
    let cause = failure.cause.as_error();
    match failure.action.is_waited_out().then(|| session.transfer.take_log_turn()).flatten() {
        Some(waited) => tracing::warn!(
            object,
            part,
            %operation,
            cause,
            "waiting for the store: no progress for {} s of at most {} s",
            waited.as_secs(),
            session.transfer.settings.retry_for.as_secs(),
        ),
        None => {
            tracing::debug!(object, part, %operation, cause, ?delay, "making an upload's call again");
        }
    }
}

impl FailedRequest {
    pub(super) fn into_error(self) -> UploadError {
        self.cause.into_error()
    }
}

impl Probe for NoProbe {
    async fn probe(&mut self, _: &Failure, _: Retries) -> Finding {
        Finding::Nothing
    }
}
