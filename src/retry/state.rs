//! One request's attempts.

use std::{sync::Arc, time::Duration};

use http::{HeaderMap, Method, Request, Response, request::Parts};
use http_body::Body;
use tokio::time;

use super::{
    body::RetryBody, expiry::expire_credentials, replay, response::RetryResponse,
    retryable::Retryable, settings::RetrySettings,
};
use crate::{
    error::{BoxError, Error, ErrorKind, client},
    middleware::{Report, UploaderRequest, host_of},
    refusal::{self, Refusal},
    sign::{self, Signer},
};

pub(super) struct RetryState<B> {
    settings: RetrySettings,
    head: Parts,
    /// The body of the next attempt, if there can be one.
    body: Option<B>,
    host: String,
    made: u32,
    last_cost: u32,
    report: Arc<Report>,
}

impl<B: Body + 'static> RetryState<B> {
    pub(super) fn new(mut settings: RetrySettings, request: Request<B>) -> Self {
        let host = host_of(&request).to_owned();
        let (head, body) = request.into_parts();
        if head.extensions.get::<UploaderRequest>().is_some() {
            settings.attempts = 1;
            settings.timeout = None;
        } else {
            settings.override_with(&head.extensions);
        }
        Self {
            settings,
            head,
            body: Some(body),
            host,
            made: 0,
            last_cost: 0,
            report: Arc::default(),
        }
    }

    /// The request of the next attempt.
    pub(super) fn request(&mut self) -> Request<B> {
        let (mut head, body) =
            (self.head.clone(), self.body.take().expect("checked before a retry"));
        self.made += 1;
        self.body = if self.made < self.settings.attempts { replay::copy(&body) } else { None };
        self.report = Arc::clone(head.extensions.get_or_insert_default());
        Request::from_parts(head, body)
    }

    /// Runs an attempt. Returns its result if that is the last, and otherwise waits for the next.
    pub(super) async fn settle<R: RetryResponse>(
        &mut self,
        attempt: impl Future<Output = Result<R, BoxError>>,
    ) -> Option<Result<R::Output, BoxError>> {
        let result = match self.settings.timeout {
            None => attempt.await,
            Some(limit) => time::timeout(limit, attempt).await.unwrap_or_else(|_| {
                let message = format!("the attempt had no answer within {limit:?}");
                Err(Error::new(ErrorKind::Timeout, message).into())
            }),
        };
        let delay = match result {
            Ok(response) if response.head().0.as_u16() < 400 => {
                self.settings.budget.refund(self.last_cost.max(1));
                return Some(Ok(response.pass()));
            }
            Ok(response) => {
                let (response, kept) = response.open();
                let (head, mut body) = response.map(RetryBody::new).into_parts();
                // If the body is slow to come, the head is all there is to go by.
                let _ = time::timeout(refusal::PATIENCE, body.read_error()).await;
                let refusal = Refusal::without_fields(&head, body.read_so_far());
                let retryable = Retryable::of_refusal(&refusal, &head)
                    .filter(|&kind| kind != Retryable::Expired || expire_credentials(&head));
                let delay = retryable.and_then(|kind| {
                    self.delay(kind, kind.is_from_gateway(&refusal, &head), Some(&head.headers))
                });
                let Some(delay) = delay else {
                    return Some(Ok(R::close(Response::from_parts(head, body), kept)));
                };
                delay
            }
            Err(error) => {
                let (cause, _) = client::classify(&*error);
                let nothing_ran = self.report.is_unsent() || cause == ErrorKind::Connect;
                let Some(delay) =
                    Retryable::of_error(cause).and_then(|kind| self.delay(kind, nothing_ran, None))
                else {
                    return Some(Err(error));
                };
                delay
            }
        };
        if !delay.is_zero() {
            time::sleep(delay).await;
        }
        None
    }

    /// The wait before the next attempt, or `None` if there is to be none.
    fn delay(
        &mut self,
        kind: Retryable,
        nothing_ran: bool,
        headers: Option<&HeaderMap>,
    ) -> Option<Duration> {
        let (attempt, host) = (self.made, &*self.host);
        if attempt >= self.settings.attempts {
            return None;
        }
        let obstacle = if self.body.is_none() {
            "its body is a stream, which can be read only once; send bytes or a `FileBody`, \
             and with reqwest attach that with `RequestBuilderExt::file`"
        } else if !nothing_ran && !self.is_safe_to_repeat() {
            "it may have run your own code; if that does no harm, mark it as `Idempotent`"
        } else if !self.settings.budget.withdraw(kind.cost()) {
            tracing::debug!(
                ?kind,
                host,
                "not sending the request again: the retry budget is empty"
            );
            return None;
        } else {
            let delay = kind.delay(attempt, headers);
            tracing::debug!(?kind, host, attempt, ?delay, "sending the request again");
            self.last_cost = if kind.cost() > 0 { kind.cost() } else { self.last_cost };
            return Some(delay);
        };
        tracing::warn!(?kind, host, "not sending the request again: {obstacle}");
        None
    }

    fn is_safe_to_repeat(&self) -> bool {
        if self.settings.is_idempotent || !matches!(self.head.method, Method::POST | Method::PATCH)
        {
            return true;
        }
        let hosts = sign::with_scope_of(&self.host, Signer::for_scope).ok();
        match self.report.signer().or(hosts.as_ref()).map(Signer::service) {
            Some("execute-api" | "vpc-lattice-svcs") => false,
            // These two also sign for AWS's own API of that name.
            Some(name @ ("lambda" | "appsync")) => {
                hosts.is_some()
                    && self.host.split('.').any(|label| label.trim_end_matches("-fips") == name)
            }
            _ => true,
        }
    }
}
