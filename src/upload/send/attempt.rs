//! Sending a request once, and letting go of it when the upload has ended.

use std::{future::pending, sync::Arc, time::Duration};

use super::{meter::Meter, request::S3Request, response::S3Response};
use crate::{
    error::{Error, ErrorKind},
    middleware::ReadyTransport,
    refusal::Refusal,
    runtime::{self, Instant},
    transfer::{Action, Attempt, Effect, Failure, Retries, cancelled, panicked, race},
    upload::{operation::Operation, session::Session},
};

/// How long a cancelled upload waits for each response that it needs in order to clean up.
const GRACE: Duration = Duration::from_secs(5);
/// The same for a completion, which takes seconds at the best of times.
const COMPLETION_GRACE: Duration = Duration::from_secs(10);

/// The attempts at one request so far.
pub(super) struct History {
    operation: Operation,
    began: Instant,
    pub(super) retries: Retries,
}

impl History {
    pub(super) fn new(operation: Operation) -> Self {
        Self { operation, began: Instant::now(), retries: Retries::default() }
    }

    pub(super) fn may_be_completing(&self) -> bool {
        self.operation == Operation::CompleteMultipartUpload
            && self.retries.effect == Effect::MayBeRunning
    }

    /// Completes when there must be no further attempt, with the reason.
    pub(super) async fn interruption(&self, session: &Session) -> Error {
        let cancellation = &session.transfer.cancellation;
        if self.may_be_completing() {
            cancellation.grace_elapsed(COMPLETION_GRACE, self.began).await;
        } else if self.operation.is_clean_up() {
            cancellation.grace_elapsed(GRACE, self.began).await;
            let message = format!("the store did not respond within {GRACE:?}");
            return Error::new(ErrorKind::Timeout, message);
        } else {
            cancellation.failed().await;
        }
        cancelled()
    }

    /// Completes when the attempt in flight is to be dropped, with the reason.
    async fn abandonment(&self, session: &Session, request: &S3Request, meter: &Meter) -> Error {
        let cancellation = &session.transfer.cancellation;
        match self.operation {
            // Its response has the upload's ID, without which the upload cannot be aborted.
            Operation::CreateMultipartUpload => cancellation.grace_elapsed(GRACE, self.began).await,
            // Until it has responded it may be running, and an abort is not safe.
            Operation::CompleteMultipartUpload => {
                cancellation.grace_elapsed(COMPLETION_GRACE, self.began).await;
            }
            Operation::PutObject | Operation::UploadPart => {
                cancellation.failed().await;
                meter.abandon();
                // A part that is still on its way during an abort can be stored afterwards.
                if request.has_left() {
                    runtime::sleep(GRACE).await;
                }
            }
            _ => return self.interruption(session).await,
        }
        cancelled()
    }
}

/// Sends the request once, or twice at the same time if it is a part that straggles.
pub(super) async fn attempt(
    session: &Arc<Session>,
    request: &S3Request,
    history: &History,
) -> Result<S3Response, Failure> {
    let turn = wait_for_turn(session, request, history).await?;
    let may_repeat: bool = !turn.0.is_last();
    let first = exchange(session, request, history, turn);
    let Some(stragglers) = &request.stragglers else { return first.await };

    let sibling = stragglers.siblings.begin(request.len());
    let second = async {
        sibling.straggles().await;
        if may_repeat
            && stragglers.are_copies_alike().await
            && let Ok(turn) = wait_for_turn(session, request, history).await
        {
            let (object, part) = (session.url.path(), request.part_number);
            tracing::debug!(object, part, "sending a second copy of a slow part");
            if let Ok(response) = exchange(session, request, history, turn).await {
                return Ok(response);
            }
        }
        pending().await
    };
    let first = async { first.await.inspect(|_| sibling.note_success()) };
    // Boxed, so that the many uploads that are one `PutObject` do not carry it.
    Box::pin(race(first, second)).await
}

async fn wait_for_turn<'a>(
    session: &'a Session,
    request: &S3Request,
    history: &History,
) -> Result<(Attempt<'a>, ReadyTransport), Failure> {
    let interrupted = async { Err(Failure::permanent(history.interruption(session).await)) };
    race(interrupted, session.transfer.begin(request.load(), history.retries)).await
}

async fn exchange(
    session: &Arc<Session>,
    request: &S3Request,
    history: &History,
    (attempt, client): (Attempt<'_>, ReadyTransport),
) -> Result<S3Response, Failure> {
    let (meter, body) = Meter::new(request.data.as_deref(), &session.transfer);
    let payload = request.payload_choice(session, &meter);
    let http = (request.to_http(session, body, Arc::clone(&meter.report), payload.clone()))
        .map_err(Failure::permanent)?;
    let sending = async {
        let response = client(http).await.map_err(|error| Failure::new(error, Effect::Nothing))?;
        S3Response::read(request, response, &meter).await
    };
    let abandoned =
        async { Err(Failure::permanent(history.abandonment(session, request, &meter).await)) };
    let mut failure: Failure = match attempt.run(race(abandoned, sending), || meter.traffic()).await
    {
        Ok(response) => {
            payload.note_accepted();
            return Ok(response);
        }
        Err(failure) => failure,
    };

    meter.abandon();
    if session.transfer.progress.has_panicked() {
        failure = Failure::permanent(panicked());
    }
    if !failure.has_response && may_have_arrived(request, &meter, failure.cause.kind()) {
        failure.effect = Effect::MayBeRunning;
    }
    let is_worth_repeating = |refusal: &Refusal| {
        // After this code on a completion, S3 wants a whole new upload.
        let is_conflict: bool = request.operation == Operation::PutObject
            && refusal.code() == Some("ConditionalRequestConflict");
        is_conflict || payload.falls_back_after(refusal)
    };
    if failure.cause.refusal().is_some_and(is_worth_repeating) {
        failure.action = Action::Retry;
    }
    Err(failure)
}

/// Whether the store may have all of a request that got no response, and failed with this `kind`.
fn may_have_arrived(request: &S3Request, meter: &Meter, kind: ErrorKind) -> bool {
    use ErrorKind::{Connect, InvalidConfig, InvalidRequest, PathChanged, UnknownHost};
    // Only a body of data counts as cut short. If a completion were wrongly taken for unsent, an
    // abort would follow, which can destroy the object.
    let is_cut_short: bool = request.operation.carries_data() && meter.taken() < request.len();
    let is_unsent: bool = meter.report.is_unsent()
        || matches!(kind, Connect | InvalidConfig | InvalidRequest | PathChanged | UnknownHost);
    !is_cut_short && !is_unsent
}
