use std::{sync::Arc, time::Duration};

use http::{Extensions, HeaderMap, header};

use super::{
    attempt_timeout::AttemptTimeout, attempts::Attempts, budget::RetryBudget,
    buffer_response::BufferResponse, idempotent::Idempotent,
};

const STREAM_TYPES: [&str; 2] = ["application/vnd.amazon.eventstream", "text/event-stream"];

/// A layer's settings, or one request's.
#[derive(Clone, Debug)]
pub(super) struct RetrySettings {
    pub(super) attempts: u32,
    pub(super) timeout: Option<Duration>,
    pub(super) is_idempotent: bool,
    /// The largest successful body that an attempt reads.
    pub(super) response_buffer: usize,
    pub(super) budget: Arc<RetryBudget>,
}

impl RetrySettings {
    /// Applies what a request sets for itself.
    pub(super) fn override_with(&mut self, extensions: &Extensions) {
        if let Some(&Attempts(attempts)) = extensions.get() {
            self.attempts = attempts;
        }
        if let Some(&AttemptTimeout(timeout)) = extensions.get() {
            self.timeout = timeout;
        }
        if let Some(&BufferResponse(bytes)) = extensions.get() {
            self.response_buffer = bytes;
        }
        self.is_idempotent |= extensions.get::<Idempotent>().is_some();
    }

    /// Whether the body of a success with these headers is read within its attempt.
    pub(super) fn buffers(&self, headers: &HeaderMap) -> bool {
        let text = |name| headers.get(name)?.to_str().ok();
        let is_too_long =
            |len: &str| len.parse().is_ok_and(|len: u64| len > self.response_buffer as u64);
        // An event stream's reader must not wait for its end.
        let is_stream = |kind: &str| STREAM_TYPES.iter().any(|stream| kind.starts_with(stream));
        self.response_buffer > 0
            && !text(header::CONTENT_LENGTH).is_some_and(is_too_long)
            && !text(header::CONTENT_TYPE).is_some_and(is_stream)
    }
}

impl Default for RetrySettings {
    fn default() -> Self {
        Self {
            attempts: 3,
            timeout: None,
            is_idempotent: false,
            response_buffer: 0,
            budget: Arc::default(),
        }
    }
}
