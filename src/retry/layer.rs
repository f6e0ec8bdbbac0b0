use std::time::Duration;

use tower_layer::Layer;

use super::{service::Retry, settings::RetrySettings};

/// A [`Layer`] that sends a request again as the AWS SDKs do in their standard mode.
///
/// Put it above [`SigV4Layer`](crate::SigV4Layer), so that each attempt is signed afresh. With the
/// `reqwest-middleware` feature it is a `Middleware` too.
///
/// ```
/// use tower::ServiceBuilder;
/// use tower_sigv4::{Credentials, RetryLayer, SigV4Layer};
///
/// // reqwest follows redirects after signing, and would hand the session token to another host.
/// let http = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build()?;
/// let aws = ServiceBuilder::new()
///     .layer(RetryLayer::new())
///     .layer(SigV4Layer::by_host(Credentials::new("AKIDEXAMPLE", "secret")?))
///     .service(http);
/// # Ok::<(), tower_sigv4::BoxError>(())
/// ```
///
/// | Failure | Is sent again |
/// |---|---|
/// | throttling | within 1 s, doubled each time up to 20 s |
/// | a failed connection, a timeout, 500, 502, 503, 504 | within 50 ms, doubled likewise |
/// | a wrong clock or an expired token | at once, after the signer has put it right |
///
/// A longer `Retry-After` is waited for, up to 20 s. The first two rows draw on a budget that the
/// layer's clones share and that successes refill, so an outage is not made worse. The last
/// response reaches the caller whole.
///
/// A body is sent again if it is a `String`, a `Full<Bytes>`, a [`FileBody`](crate::FileBody), or
/// a [`RequestBody`](crate::RequestBody) or `reqwest::Body` that is no stream. With reqwest, attach
/// a file with `RequestBuilderExt::file`. Any other body is sent once, and a warning says so.
#[derive(Clone, Debug)]
pub struct RetryLayer {
    pub(super) settings: RetrySettings,
}

impl RetryLayer {
    /// Makes a layer that tries three times, with no timeout.
    pub fn new() -> Self {
        Self { settings: RetrySettings::default() }
    }

    /// Sets the most times that a request is sent, the first included. Zero counts as one.
    ///
    /// In an outage the budget soon ends retries, whatever this allows. To wait one out, use
    /// [`with_retry_for`](Self::with_retry_for).
    #[must_use]
    pub fn with_attempts(mut self, attempts: u32) -> Self {
        self.settings.attempts = attempts;
        self
    }

    /// Waits out an outage: retries throttling and transient failures until `time` has passed since
    /// a request's first attempt, however many attempts that takes and with no budget.
    ///
    /// It is for batch jobs. A server's requests would pile up meanwhile. A request with its own
    /// [`Attempts`](crate::Attempts) keeps to those, and one that must not run twice is still not
    /// repeated.
    #[must_use]
    pub fn with_retry_for(mut self, time: Duration) -> Self {
        self.settings.retry_for = time;
        self
    }

    /// Ends an attempt after `timeout`, and counts that as a transient failure.
    ///
    /// It covers the wait for credentials, which a client's own timeout does not, sending the body,
    /// the response's head, and what the layer reads of the response's body. It does not apply to an
    /// `Uploader`'s requests. [`AttemptTimeout`](crate::AttemptTimeout) sets one request's.
    #[must_use]
    pub fn with_attempt_timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = Some(timeout);
        self
    }

    /// Reads each successful response of up to `bytes` within its attempt, so that one that is cut
    /// off or stalls is retried. See [`BufferResponse`](crate::BufferResponse), which sets one
    /// request's limit.
    #[must_use]
    pub fn with_response_buffer(mut self, bytes: usize) -> Self {
        self.settings.response_buffer = bytes;
        self
    }

    /// Sets whether to treat every request as [`Idempotent`](crate::Idempotent).
    #[must_use]
    pub fn with_idempotent_requests(mut self, is_idempotent: bool) -> Self {
        self.settings.is_idempotent = is_idempotent;
        self
    }
}

impl Default for RetryLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for RetryLayer {
    type Service = Retry<S>;

    fn layer(&self, inner: S) -> Retry<S> {
        Retry { inner, settings: self.settings.clone() }
    }
}
