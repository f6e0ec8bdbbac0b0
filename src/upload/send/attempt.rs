//! Sending a request once.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use super::{
    classify::{Action, classify},
    failure::{FailedAttempt, Stage},
    history::History,
    meter::{Meter, Metered},
    request::S3Request,
    response::S3Response,
    stall::{BUFFER_FILL_TIME, Stall, StallWatch},
};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::{ReadyTransport, SigningReport},
    runtime::{self, Instant},
    transfer::{cancelled, panicked, race},
    upload::{
        limiter::{Feedback, Load, Permit},
        operation::Operation,
        session::Session,
    },
};

/// How long a limited clean-up waits for each response that it needs.
const GRACE: Duration = Duration::from_secs(5);
/// The same for a completion, which takes seconds at the best of times.
const COMPLETION_GRACE: Duration = Duration::from_secs(10);
/// A connection that broke after this much had worked, so the URL is not just mistyped.
const WORKING_CONNECTION: u64 = 256 * 1024;

/// How an attempt that went to the client ended.
enum Ending {
    Response(Result<S3Response, FailedAttempt>),
    /// The client's error, or the reason to abandon the attempt.
    Error(Error),
    Stall(Stall),
}

pub(super) async fn attempt(
    session: &Arc<Session>,
    request: &S3Request,
    history: &History,
) -> Result<S3Response, FailedAttempt> {
    let unsent = |error| FailedAttempt::new(Stage::Unsent, error);
    let interrupted = async { Err(interruption(session, history).await) };
    let (permit, transport) =
        race(interrupted, wait_for_turn(session, request)).await.map_err(unsent)?;

    let began = Instant::now();
    let meter = Arc::new(Meter::default());
    let report = Arc::new(SigningReport::default());
    let body = request.data.as_ref().map_or_else(RequestBody::empty, |data| {
        RequestBody::wrap(Metered::new(data, Arc::clone(&meter), session.progress.clone()))
    });
    let payload = request.payload_choice(session);
    let http =
        request.to_http(session, body, Arc::clone(&report), payload.clone()).map_err(unsent)?;
    let mut watch = StallWatch::new(session, request, history, permit, &meter, &report);
    let exchange = async {
        let response = match transport(http).await {
            Ok(response) => response,
            Err(error) => return Ending::Error(error),
        };
        session.patience().has_reached_store = true;
        let taken: u64 = report.body().map_or(&meter.taken, |body| &body.bytes_taken).load(Relaxed);
        let is_body_taken: bool = taken >= request.len();
        Ending::Response(
            S3Response::read(
                request.operation,
                response,
                is_body_taken,
                &meter,
                Arc::clone(&report),
            )
            .await,
        )
    };
    let abandoned = async { Ending::Error(abandonment(session, request, history, &meter).await) };
    let stalled = async { Ending::Stall(watch.stalled().await) };
    let ending = race(abandoned, race(exchange, stalled)).await;
    meter.is_abandoned.store(true, Relaxed);
    watch.sample();

    let failed = |error: Error| FailedAttempt::new(stage(request, &error, &meter, &report), error);
    let (failure, feedback) = match ending {
        Ending::Response(Ok(response)) => {
            payload.note_accepted();
            note_start(session, request, &watch, began);
            watch.permit.release(Feedback::Success);
            return Ok(response);
        }
        Ending::Response(Err(failure)) => {
            let refusal = failure.cause.refusal();
            let falls_back = refusal.is_some_and(|refusal| payload.falls_back_after(refusal));
            (FailedAttempt { falls_back, ..failure }, None)
        }
        Ending::Error(_) if session.progress.has_panicked() => (failed(panicked()), None),
        Ending::Error(error) => (failed(error), None),
        Ending::Stall(Stall { error, since, is_link_silent }) => {
            let failure = FailedAttempt { silent_since: since, ..failed(error) };
            (failure, is_link_silent.then_some(Feedback::LinkSilent))
        }
    };
    note_signs_of_life(session, request.operation, &failure, &watch, began);
    watch.permit.release(feedback.unwrap_or_else(|| feedback_of(request.operation, &failure)));
    Err(FailedAttempt { began, has_moved: watch.sent > 0, ..failure })
}

/// Completes when there must be no further attempt, with the reason.
pub(super) async fn interruption(session: &Session, history: &History) -> Error {
    if history.may_be_completing() {
        session.stop.grace_elapsed(COMPLETION_GRACE, history.began).await;
    } else if history.operation.is_clean_up() {
        session.stop.grace_elapsed(GRACE, history.began).await;
        return Error::new(
            ErrorKind::Timeout,
            format!("the store did not respond within {GRACE:?}"),
        );
    } else {
        session.stop.failed().await;
    }
    cancelled()
}

/// Completes when the attempt under way is to be dropped, with the reason.
async fn abandonment(
    session: &Session,
    request: &S3Request,
    history: &History,
    meter: &Meter,
) -> Error {
    match request.operation {
        // Its response has the upload's ID, without which the upload cannot be aborted.
        Operation::CreateMultipartUpload => session.stop.grace_elapsed(GRACE, history.began).await,
        // Until it has responded it may be running, and an abort is not safe.
        Operation::CompleteMultipartUpload => {
            session.stop.grace_elapsed(COMPLETION_GRACE, history.began).await;
        }
        Operation::PutObject | Operation::UploadPart => {
            session.stop.failed().await;
            meter.is_abandoned.store(true, Relaxed);
            // A part that is still on its way during an abort can be stored afterwards.
            if meter.taken.load(Relaxed) == request.len() {
                runtime::sleep(GRACE).await;
            }
        }
        _ => return interruption(session, history).await,
    }
    cancelled()
}

/// Waits for the limiter and then for the stack's `poll_ready`. Neither is a stall.
async fn wait_for_turn<'a>(
    session: &'a Session,
    request: &S3Request,
) -> Result<(Permit<'a>, ReadyTransport), Error> {
    let queued = Instant::now();
    let load =
        if request.operation.carries_data() { Load::Data(request.len()) } else { Load::Control };
    let deadline = session.patience().deadline();
    let overdue_at = deadline.or(queued.checked_add(session.settings.retry_for));
    let permit = session.limiter.acquire(load, overdue_at).await;
    let transport = session.settings.transport.ready().await?;
    let is_waiting = session.patience().deadline().is_some();
    if is_waiting && let Some(last_progress) = session.limiter.last_progress() {
        session.patience().discount_queue_time(queued..last_progress);
    }
    Ok((permit, transport))
}

fn stage(request: &S3Request, error: &Error, meter: &Meter, report: &SigningReport) -> Stage {
    // Only a body of data counts as cut short. If a completion were wrongly taken for unsent, an
    // abort would follow, which can destroy the object.
    let is_cut_short =
        request.operation.carries_data() && meter.taken.load(Relaxed) < request.len();
    let is_unsent = matches!(
        error.kind(),
        ErrorKind::Connect
            | ErrorKind::InvalidRequest
            | ErrorKind::PathChanged
            | ErrorKind::UnknownHost
            | ErrorKind::InvalidConfig
    );
    if is_cut_short || is_unsent || report.is_unsent() { Stage::Unsent } else { Stage::Sent }
}

fn feedback_of(operation: Operation, failure: &FailedAttempt) -> Feedback {
    match classify(operation, failure).action {
        Action::SlowDown => Feedback::Throttled,
        Action::WaitOut => Feedback::NoResponse,
        Action::Retry | Action::Stop => Feedback::Other,
    }
}

/// Learns from a success how long a connection may take.
fn note_start(session: &Session, request: &S3Request, watch: &StallWatch<'_>, began: Instant) {
    if request.operation != Operation::CompleteMultipartUpload {
        let start = watch.first_moved.unwrap_or_else(Instant::now) - began;
        let mut patience = session.patience();
        patience.slowest_start = patience.slowest_start.max(start);
    }
}

/// Tells the patience what a failed attempt has shown of the network.
fn note_signs_of_life(
    session: &Session,
    operation: Operation,
    failure: &FailedAttempt,
    watch: &StallWatch<'_>,
    began: Instant,
) {
    // A body that fits in the buffers shows no movement, but its connection was up all this time.
    let has_lasted = watch.first_moved.is_some_and(|first| first.elapsed() >= BUFFER_FILL_TIME);
    let got_through =
        operation.carries_data() && classify(operation, failure).action == Action::Retry;
    let has_moved_unseen = has_lasted && (failure.is_hang_up() || got_through);
    if has_moved_unseen {
        session.note_movement();
    }
    let mut patience = session.patience();
    if has_moved_unseen || watch.has_kept_moving {
        patience.failed_after_moving(began);
    }
    patience.has_reached_store |= failure.is_hang_up() && watch.sent >= WORKING_CONNECTION;
}
