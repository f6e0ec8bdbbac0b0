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
