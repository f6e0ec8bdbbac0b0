use std::time::Duration;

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
