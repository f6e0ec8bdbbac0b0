//! One request's attempts.

use std::{any::Any, mem, ops::ControlFlow, pin::pin, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, StatusCode, response::Parts};
use http_body::Body;
use http_body_util::{Empty, Full};
use tracing::Instrument;

use super::{
    attempt::{Deadline, within},
    body::{RetryBody, RetryResponse},
    retryable::{Destination, Retryable},
    settings::{Attempts, RetrySettings},
    spans::Spans,
};
use crate::{
    body::RequestBody,
    error::{BoxError, ErrorKind, RetryRecord},
    middleware::{CallError, CallerRetries, SignedWith, SigningReport, host_of},
    refusal::{self, Judgement, Refusal, xml},
    runtime::{sleep, timeout},
};

/// What follows an attempt: the result for the caller, or the delay before the next.
type Verdict<T> = ControlFlow<Result<T, BoxError>, Duration>;

type Replay<B> = Box<dyn Fn() -> Option<B> + Send + Sync>;

pub(super) struct RetryState<B> {
    settings: RetrySettings,
    head: Request<()>,
    /// The body of the next attempt, if there can be one.
    body: Option<B>,
    /// Makes that body when it is needed, for a file that reqwest has wrapped and so cannot be copied.
    replay: Option<Replay<B>>,
    /// The caller has retries and timeouts of its own, and reads its responses itself.
    caller_retries: bool,
    /// Set by `with_retry_for`. Until then, retries count towards neither the attempts nor the budget.
    retry_deadline: Option<Deadline>,
    attempts_made: u32,
    /// How many retries were made before that deadline, and so were not counted.
    free_retries: u32,
    is_budget_empty: bool,
    /// Why the latest attempt is followed by another.
    pub(super) last_failure: Option<Retryable>,
    /// What the latest retry took from the budget, which a success gives back.
    last_cost: u32,
    /// What the signing layer did with the latest attempt.
    report: Option<Arc<SigningReport>>,
    spans: Spans,
}

impl<B: Body + 'static> RetryState<B> {
    pub(super) fn new(mut settings: RetrySettings, request: Request<B>) -> Self {
        let caller_retries = request.extensions().get::<CallerRetries>().is_some();
        if caller_retries {
            settings.attempts = 1;
            settings.retry_for = Duration::ZERO;
            settings.timeout = None;
            settings.response_buffer = 0;
        } else {
            settings.override_with(request.extensions());
        }
        let spans = Spans::new(&request);
        let (head, body) = request.into_parts();
        Self {
            retry_deadline: Some(settings.retry_for)
                .filter(|it| !it.is_zero())
                .map(Deadline::after),
            settings,
            head: Request::from_parts(head, ()),
            body: Some(body),
            replay: None,
            caller_retries,
            attempts_made: 0,
            free_retries: 0,
            is_budget_empty: false,
            last_failure: None,
            last_cost: 0,
            report: None,
            spans,
        }
    }

    #[cfg(all(feature = "reqwest", feature = "fs", not(wasm)))]
    pub(super) fn replaying_with(self, replay: Replay<B>) -> Self {
        Self { replay: Some(replay), ..self }
    }

    /// The request of the next attempt.
    pub(super) fn request(&mut self) -> Request<B> {
        let body = self.body.take().expect("checked before a retry");
        self.attempts_made += 1;
        self.spans.begin_attempt(&self.head, self.attempts_made);
        // Record the count now. A timeout above this layer may drop the attempt before it ends, and
        // that error should have the count too.
        self.publish();
        if self.attempts_made < self.settings.attempts || self.retry_deadline.is_some() {
            self.body = copy_body(&body);
        }
        if self.caller_retries {
            // There will be no second attempt, so the head can be moved and need not be cloned.
            self.report = self.head.extensions().get().cloned();
            return mem::take(&mut self.head).map(|()| body);
        }
        let mut head = self.head.clone();
        self.report = Some(Arc::clone(head.extensions_mut().get_or_insert_default()));
        head.map(|()| body)
    }

    /// Runs an attempt. Returns its result if that is the last, and otherwise waits for the next.
    pub(super) async fn run<R: RetryResponse>(
        &mut self,
        attempt: impl Future<Output = Result<R, CallError>>,
    ) -> Option<Result<R::Output, BoxError>> {
        let span = self.spans.attempt();
        // Pinned here, so that the futures which it is passed to hold no copies of it.
        let attempt = pin!(attempt);
        let verdict = self.judge(attempt).instrument(span).await;
        let signer = self.report.as_deref().and_then(SigningReport::signer);
        self.spans.end_attempt(signer, verdict.is_break().then_some(self.attempts_made));
        let delay = match verdict {
            ControlFlow::Break(result) => {
                self.publish();
                return Some(result);
            }
            ControlFlow::Continue(delay) => delay,
        };
        if !delay.is_zero() {
            sleep(delay).await;
        }
        None
    }

    async fn judge<R: RetryResponse>(
        &mut self,
        attempt: impl Future<Output = Result<R, CallError>>,
    ) -> Verdict<R::Output> {
        let deadline = self.settings.timeout.map(Deadline::after);
        let mut response = match within(deadline, "answer", attempt).await {
            Ok(Ok(response)) => response,
            Ok(Err(error)) => return self.judge_error(error),
            Err(timed_out) => return self.judge_error(timed_out.into()),
        };
        let (status, headers) = response.head();
        self.spans.note_response(status, headers);
        if self.caller_retries {
            return match status.as_u16() {
                ..400 => self.succeed(response.pass()),
                _ => ControlFlow::Break(Ok(response.pass())),
            };
        }
        let is_buffered = self.settings.buffers(headers);
        response.attach(Attempts(self.attempts_made));
        match status.as_u16() {
            ..400 if is_buffered => self.read_success(response, deadline).await,
            ..400 => self.succeed(response.pass()),
            _ => self.read_refusal(response, deadline).await,
        }
    }

    /// Records the number of attempts where `send` will find it for its error.
    fn publish(&self) {
        if !self.caller_retries {
            RetryRecord { attempts: self.attempts_made, is_budget_empty: self.is_budget_empty }
                .publish();
        }
    }

    fn succeed<T>(&self, response: T) -> Verdict<T> {
        self.settings.budget.refund(self.last_cost.max(1));
        ControlFlow::Break(Ok(response))
    }

    async fn read_success<R: RetryResponse>(
        &mut self,
        response: R,
        deadline: Option<Deadline>,
    ) -> Verdict<R::Output> {
        let (mut response, kept) = response.open();
        let reading = response.body_mut().read_up_to(self.settings.response_buffer);
        let read = within(deadline, "whole response", reading).await;
        if let Err(error) = read.and_then(|read| read.map_err(R::body_error)) {
            return self.judge_error(error.into());
        }
        if !self.is_error_inside_200(&response) {
            return self.succeed(R::close(response, kept));
        }
        // Treat it as a 500, as botocore does. `Refusal::check` then reports it as an error too.
        *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
        self.judge_refusal(response).map_break(|result| result.map(|last| R::close(last, kept)))
    }

    /// S3 sends its 200 before a long operation ends, and so has to put a failure in the body.
    fn is_error_inside_200<T: Body>(&self, response: &Response<RetryBody<T>>) -> bool {
        // What a `GET` returns may be an object that only looks like an error.
        response.status() == StatusCode::OK
            && self.head.method() != Method::GET
            && xml::is_error(response.body().read_so_far())
            && self.destination().is_s3()
    }

    async fn read_refusal<R: RetryResponse>(
        &mut self,
        response: R,
        deadline: Option<Deadline>,
    ) -> Verdict<R::Output> {
        let (mut response, kept) = response.open();
        let read_timeout =
            deadline.map_or(Duration::MAX, Deadline::remaining).min(refusal::READ_TIMEOUT);
        if timeout(read_timeout, response.body_mut().read_error()).await.is_err() {
            // `Refusal::check` takes this, and so does not wait for the same body again.
            let (mut head, body) = response.into_parts();
            let refusal = Refusal::from_parts(&head, body.read_so_far());
            head.extensions.insert(refusal);
            response = Response::from_parts(head, body);
        }
        self.judge_refusal(response).map_break(|result| result.map(|last| R::close(last, kept)))
    }

    fn judge_refusal<T: Body>(
        &mut self,
        response: Response<RetryBody<T>>,
    ) -> Verdict<Response<RetryBody<T>>> {
        let (mut head, body) = response.into_parts();
        let refusal = Refusal::without_fields(&head, body.read_so_far());
        if let Some(code) = refusal.code() {
            self.spans.note_error(code);
        }
        let retryable = match Retryable::of_refusal(&refusal, &head) {
            Some(Retryable::Expired) => expire_credentials(&head).then_some(Retryable::Expired),
            // The body was cut off before any code, and that code may have been a retryable one.
            None if refusal.code().is_none() && body.is_incomplete() => Some(Retryable::Transient),
            None => Retryable::of_modeled(&refusal, self.destination().service()),
            retryable => retryable,
        };
        let delay = retryable.and_then(|retryable| {
            let may_have_run: bool = !retryable.is_from_gateway(&refusal, &head);
            self.claim_retry(retryable, may_have_run, Some(&head.headers))
        });
        match delay {
            Some(delay) => ControlFlow::Continue(delay),
            None => {
                let (is_retryable, is_budget_empty) = (retryable.is_some(), self.is_budget_empty);
                head.extensions.insert(Judgement { is_retryable, is_budget_empty });
                ControlFlow::Break(Ok(Response::from_parts(head, body)))
            }
        }
    }

    fn judge_error<T>(&mut self, error: CallError) -> Verdict<T> {
        self.spans.note_error(format_args!("{:?}", error.kind()));
        let delay = error.classify().and_then(|(kind, retryable)| {
            let is_unsent = self.report.as_deref().is_some_and(SigningReport::is_unsent);
            let may_have_run: bool = !is_unsent && kind != ErrorKind::Connect;
            self.claim_retry(retryable, may_have_run, None)
        });
        match delay {
            Some(delay) => ControlFlow::Continue(delay),
            None => ControlFlow::Break(Err(error.into_redacted())),
        }
    }

    /// Pays for a retry from the budget and returns the delay before it, if there is to be one.
    fn claim_retry(
        &mut self,
        kind: Retryable,
        may_have_run: bool,
        headers: Option<&HeaderMap>,
    ) -> Option<Duration> {
        let attempt = self.attempts_made;
        // The retry deadline covers only these two kinds. The others are retried with no delay, and
        // would spin until the deadline.
        let is_outage = matches!(kind, Retryable::Throttled | Retryable::Transient);
        let time_left = self.retry_deadline.map(Deadline::remaining);
        let time_left = time_left.filter(|left| is_outage && !left.is_zero());
        // Retries that were made during an outage do not count against the other kinds. Otherwise a
        // token that expired during a long outage would have no attempt left in which to be replaced.
        let counted = if is_outage { attempt } else { attempt - self.free_retries };
        if time_left.is_none() && counted >= self.settings.attempts {
            return None;
        }
        let host = host_of(&self.head);
        if let Some(obstacle) = self.obstacle(may_have_run) {
            tracing::warn!(?kind, host, "not sending the request again: {obstacle}");
            return None;
        }
        let cost = if time_left.is_some() { 0 } else { kind.cost() };
        if !self.settings.budget.withdraw(cost) {
            self.is_budget_empty = true;
            tracing::debug!(
                ?kind,
                host,
                "not sending the request again: the retry budget is empty"
            );
            return None;
        }
        // This comes last, since it takes the body from an attempt that may still be sending it.
        if let Some(replay) = &self.replay {
            self.body = replay();
            if self.body.is_none() {
                self.settings.budget.refund(cost);
                let reason = "its body is no longer the file that was attached to it";
                tracing::warn!(?kind, host, "not sending the request again: {reason}");
                return None;
            }
        }
        if cost > 0 {
            self.last_cost = cost;
        }
        self.free_retries += u32::from(time_left.is_some());
        self.last_failure = Some(kind);
        let delay = kind.delay(attempt, headers).min(time_left.unwrap_or(Duration::MAX));
        tracing::debug!(?kind, host, attempt, ?delay, "sending the request again");
        Some(delay)
    }

    /// Why this request cannot be sent again even after a retryable failure, if it cannot.
    fn obstacle(&self, may_have_run: bool) -> Option<&'static str> {
        // RFC 9110, section 9.2.2, makes the other methods idempotent.
        let is_idempotent = self.settings.is_idempotent
            || !matches!(*self.head.method(), Method::POST | Method::PATCH);
        if self.body.is_none() && self.replay.is_none() {
            Some(
                "its body is a stream, which can be read only once; send bytes or a `FileBody`, \
                 and with reqwest attach that with `RequestBuilderExt::file`",
            )
        } else if may_have_run && !is_idempotent && self.destination().runs_user_code() {
            Some("it may have run your own code; if that does no harm, mark it as `Idempotent`")
        } else {
            None
        }
    }

    fn destination(&self) -> Destination<'_> {
        Destination::new(
            host_of(&self.head),
            self.head.uri().path(),
            self.report.as_deref().and_then(SigningReport::signer),
        )
    }
}

/// Has the provider replace the credentials that this response refused as expired.
///
/// Returns whether a retry would get others. Fixed credentials would only be refused again.
pub(crate) fn expire_credentials(head: &Parts) -> bool {
    let source = head.extensions.get::<SignedWith>().and_then(|signed| signed.cache.as_ref());
    source.is_some_and(|(cache, generation)| cache.invalidate(Some(*generation)))
}

/// Copies a body to send it again, if it is of a type that can be copied.
///
/// A bound such as `Clone` would keep streams out of the stack altogether, so the types are looked
/// for at run time.
fn copy_body<B: Body + 'static>(body: &B) -> Option<B> {
    let copy = copy_as(body, RequestBody::try_clone)
        .or_else(|| clone_as::<String, B>(body))
        .or_else(|| clone_as::<Full<Bytes>, B>(body))
        .or_else(|| clone_as::<Empty<Bytes>, B>(body));
    #[cfg(feature = "fs")]
    let copy = copy.or_else(|| clone_as::<crate::body::FileBody, B>(body));
    // The copy of a file that was partly read would start further back.
    copy.filter(|copy| copy.size_hint().exact() == body.size_hint().exact())
}

fn clone_as<T: Clone + 'static, B: 'static>(body: &B) -> Option<B> {
    copy_as(body, |body: &T| Some(body.clone()))
}

/// Applies `copy` if `B` is `T`.
fn copy_as<T: 'static, B: 'static>(body: &B, copy: impl FnOnce(&T) -> Option<T>) -> Option<B> {
    let mut copy = copy((body as &dyn Any).downcast_ref()?);
    (&mut copy as &mut dyn Any).downcast_mut::<Option<B>>()?.take()
}
