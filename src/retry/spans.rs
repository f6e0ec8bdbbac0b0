//! A span for each call and for each of its attempts, with OpenTelemetry's field names.

use std::fmt::Display;

use http::{HeaderMap, Request, StatusCode};
use tracing::{Span, field::Empty};

use crate::sign::Signer;

/// `info_span!` with the fields that both spans have.
macro_rules! http_span {
    ($name:literal, $request:expr, $($own:tt)*) => {
        tracing::info_span!(
            $name,
            $($own)*,
            http.request.method = $request.method().as_str(),
            server.address = $request.uri().host(),
            server.port = port_of($request),
            url.full = Empty,
            rpc.service = Empty,
            rpc.method = operation_of($request),
            cloud.region = Empty,
            http.response.status_code = Empty,
            aws.request_id = Empty,
            "error.type" = Empty,
            otel.status_code = Empty,
        )
    };
}

pub(super) struct Spans {
    call: Span,
    attempt: Span,
    /// `None` while nobody listens, so that a call then gathers nothing.
    outcome: Option<Box<AttemptOutcome>>,
}

#[derive(Default)]
struct AttemptOutcome {
    /// Without the query and the userinfo, which may hold secrets.
    url: String,
    status: Option<u16>,
    request_id: Option<String>,
    error: Option<String>,
}

impl Spans {
    pub(super) fn new<B>(request: &Request<B>) -> Self {
        let call = http_span!(
            "call",
            request,
            otel.name = operation_of(request).unwrap_or(request.method().as_str()),
            aws.attempts = Empty
        );
        Self { call, attempt: Span::none(), outcome: None }
    }

    pub(super) fn begin_attempt<B>(&mut self, request: &Request<B>, number: u32) {
        self.attempt = self.call.in_scope(|| {
            http_span!(
                "attempt",
                request,
                otel.name = request.method().as_str(),
                otel.kind = "client",
                http.request.resend_count = (number > 1).then(|| i64::from(number - 1))
            )
        });
        let is_heard = !self.call.is_disabled() || !self.attempt.is_disabled();
        self.outcome = is_heard.then(|| {
            let uri = request.uri();
            let authority = uri.authority().and_then(|it| it.as_str().rsplit('@').next());
            let (scheme, authority) = (uri.scheme_str().unwrap_or("http"), authority.unwrap_or(""));
            let url = format!("{scheme}://{authority}{}", uri.path());
            Box::new(AttemptOutcome { url, ..AttemptOutcome::default() })
        });
    }

    pub(super) fn attempt(&self) -> Span {
        self.attempt.clone()
    }

    pub(super) fn note_response(&mut self, status: StatusCode, headers: &HeaderMap) {
        let Some(outcome) = &mut self.outcome else { return };
        let id = headers.get("x-amzn-requestid").or_else(|| headers.get("x-amz-request-id"));
        outcome.request_id = id.and_then(|id| id.to_str().ok()).map(str::to_owned);
        outcome.status = Some(status.as_u16());
        outcome.error = (status.as_u16() >= 400).then(|| status.as_str().to_owned());
    }

    /// `kind` is AWS's code or an `ErrorKind`, and never a message.
    pub(super) fn note_error(&mut self, kind: impl Display) {
        if let Some(outcome) = &mut self.outcome {
            outcome.error = Some(kind.to_string());
        }
    }

    /// Closes the attempt's span. `attempts` is given if it was the last, whose outcome is the call's.
    pub(super) fn end_attempt(&mut self, signer: Option<&Signer>, attempts: Option<u32>) {
        let attempt = std::mem::replace(&mut self.attempt, Span::none());
        let Some(outcome) = self.outcome.take() else { return };
        outcome.record(&attempt, signer);
        if let Some(attempts) = attempts {
            outcome.record(&self.call, signer);
            self.call.record("aws.attempts", i64::from(attempts));
        }
    }
}

impl AttemptOutcome {
    fn record(&self, span: &Span, signer: Option<&Signer>) {
        // The path of a request that goes unsigned can be a secret, as that of a container's
        // credentials is.
        if let Some(signer) = signer {
            span.record("url.full", self.url.as_str());
            span.record("rpc.service", signer.service());
            span.record("cloud.region", signer.region());
        }
        // OpenTelemetry has no unsigned numbers, and would get them as text.
        if let Some(status) = self.status {
            span.record("http.response.status_code", i64::from(status));
        }
        if let Some(id) = &self.request_id {
            span.record("aws.request_id", id.as_str());
        }
        if let Some(error) = &self.error {
            span.record("error.type", error.as_str());
            span.record("otel.status_code", "ERROR");
        }
    }
}

fn port_of<B>(request: &Request<B>) -> i64 {
    let usual = if request.uri().scheme_str() == Some("https") { 443 } else { 80 };
    request.uri().port_u16().unwrap_or(usual).into()
}

/// The operation of a service that takes JSON.
fn operation_of<B>(request: &Request<B>) -> Option<&str> {
    request.headers().get("x-amz-target")?.to_str().ok()?.rsplit('.').next()
}
