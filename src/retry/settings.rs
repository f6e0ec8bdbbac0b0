//! What a layer or a single request can set, and the budget that a layer's clones share.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use http::{Extensions, HeaderMap, header};

const STREAM_TYPES: [&str; 2] = ["application/vnd.amazon.eventstream", "text/event-stream"];

/// A layer's settings, or one request's.
#[derive(Clone, Debug)]
pub(super) struct RetrySettings {
    pub(super) attempts: u32,
    /// How long retries go on whatever the attempts and the budget allow.
    pub(super) retry_for: Duration,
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
            self.retry_for = Duration::ZERO;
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
            retry_for: Duration::ZERO,
            timeout: None,
            is_idempotent: false,
            response_buffer: 0,
            budget: Arc::default(),
        }
    }
}

/// A request extension: the most times that [`RetryLayer`](crate::RetryLayer) sends this request.
/// Zero counts as one. It also overrules [`with_retry_for`](crate::RetryLayer::with_retry_for).
///
/// The layer puts one in each response's extensions, with the number of attempts that it made.
///
/// ```
/// fn attempts(response: &reqwest::Response) -> u32 {
///     response.extensions().get().map_or(1, |&tower_sigv4::Attempts(made)| made)
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attempts(pub u32);

/// A request extension: this request's timeout for each attempt, in place of
/// [the layer's](crate::RetryLayer::with_attempt_timeout).
///
/// ```
/// use std::time::Duration;
///
/// use tower_sigv4::AttemptTimeout;
///
/// // SQS holds a long poll for up to 20 seconds.
/// let request = http::Request::post("https://sqs.eu-west-1.amazonaws.com/")
///     .extension(AttemptTimeout::after(Duration::from_secs(25)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AttemptTimeout(pub(super) Option<Duration>);

impl AttemptTimeout {
    /// Ends each attempt after `timeout`.
    pub const fn after(timeout: Duration) -> Self {
        Self(Some(timeout))
    }

    /// Lets each attempt take as long as it needs, as a large `PUT` may.
    pub const fn never() -> Self {
        Self(None)
    }
}

/// A request extension: read a successful response's body within the attempt, if it has no more than
/// this many bytes.
///
/// A body that is cut off is then retried, and so is one that stalls until the
/// [attempt's timeout](crate::AttemptTimeout). An error that S3 sends inside a 200, as `CopyObject`
/// may, becomes a 500. A larger body, or an event stream, reaches you as it would without this.
///
/// ```
/// use tower_sigv4::BufferResponse;
///
/// let copy = http::Request::put("https://my-bucket.s3.eu-west-1.amazonaws.com/new")
///     .header("x-amz-copy-source", "my-bucket/old")
///     .extension(BufferResponse::up_to(64 * 1024));
/// ```
///
/// [`RetryLayer::with_response_buffer`](crate::RetryLayer::with_response_buffer) sets it for every
/// request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BufferResponse(pub(super) usize);

impl BufferResponse {
    /// Reads a body of up to `bytes`. Zero reads none.
    pub const fn up_to(bytes: usize) -> Self {
        Self(bytes)
    }
}

/// A request extension: this request does no harm if it runs twice.
///
/// API Gateway, Lambda URLs, AppSync and VPC Lattice run your own code. Without this, a `POST` or
/// `PATCH` to them is sent again only when nothing can have run: it was throttled, refused for its
/// time or token, or never connected.
#[derive(Clone, Copy, Debug, Default)]
pub struct Idempotent;

const CAPACITY: u32 = 500;

/// What a layer's retries draw on, so that they do not deepen an outage.
#[derive(Debug, Default)]
pub(super) struct RetryBudget {
    spent: AtomicU32,
}

impl RetryBudget {
    pub(super) fn withdraw(&self, cost: u32) -> bool {
        let spend = |spent: u32| Some(spent + cost).filter(|&spent| spent <= CAPACITY);
        self.spent.fetch_update(Relaxed, Relaxed, spend).is_ok()
    }

    pub(super) fn refund(&self, amount: u32) {
        // A full budget is the usual case, and is not written to.
        let refund = |spent: u32| (spent > 0).then(|| spent.saturating_sub(amount));
        let _ = self.spent.fetch_update(Relaxed, Relaxed, refund);
    }
}
