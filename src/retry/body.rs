//! Reading the start of a response's body without losing it.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Extensions, Response};
use http_body::{Body, Frame, SizeHint};

use crate::{
    body::poll_bytes,
    error::{Error, ErrorKind},
    middleware::HttpResponse,
    refusal::Prefix,
};

/// The body of a response that has passed through [`Retry`](crate::Retry): all of `B`, of which
/// the start may have been read, to find an error's code or for
/// [`BufferResponse`](crate::BufferResponse).
pub struct RetryBody<B: Body> {
    prefix: Option<Box<Prefix<B::Error>>>,
    rest: Pin<Box<B>>,
}

impl<B: Body> RetryBody<B> {
    pub(super) fn new(body: B) -> Self {
        Self { prefix: None, rest: Box::pin(body) }
    }

    /// Reads as much of an error response as `Refusal` looks at.
    pub(super) async fn read_error(&mut self) {
        let prefix = self.prefix.get_or_insert_with(|| Box::new(Prefix::new()));
        prefix.fill_with_error(self.rest.as_mut()).await;
    }

    /// Reads the whole body, unless it has more than `limit` bytes.
    pub(super) async fn read_up_to(&mut self, limit: usize) -> Result<(), B::Error> {
        let prefix = self.prefix.get_or_insert_with(|| Box::new(Prefix::new()));
        // One byte more, to see the end of a body of just that size.
        prefix.fill(self.rest.as_mut(), limit.saturating_add(1)).await;
        match prefix.end.take_if(|end| matches!(end, Some(Err(_)))) {
            Some(Some(Err(error))) => Err(error),
            _ => Ok(()),
        }
    }

    /// Whether the body failed or stalled before that much of it was read.
    pub(super) fn is_incomplete(&self) -> bool {
        self.prefix.as_deref().is_some_and(Prefix::is_incomplete)
    }

    pub(super) fn read_so_far(&self) -> &[u8] {
        self.prefix.as_ref().map_or(&[], |prefix| &prefix.data)
    }
}

impl<B: Body> Body for RetryBody<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        match self.prefix.as_deref_mut() {
            Some(Prefix { data, .. }) if !data.is_empty() => {
                Poll::Ready(Some(Ok(Frame::data(data.split().freeze()))))
            }
            Some(Prefix { end: Some(end), .. }) => Poll::Ready(end.take()),
            _ => poll_bytes(self.rest.as_mut(), cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        let end = self.prefix.as_ref().and_then(|prefix| prefix.end.as_ref());
        self.read_so_far().is_empty()
            && end.map_or_else(|| self.rest.is_end_stream(), Option::is_none)
    }

    fn size_hint(&self) -> SizeHint {
        let read = self.read_so_far().len() as u64;
        let rest = self.rest.size_hint();
        let mut hint = SizeHint::new();
        hint.set_lower(rest.lower().saturating_add(read));
        if let Some(upper) = rest.upper() {
            hint.set_upper(upper.saturating_add(read));
        }
        hint
    }
}

impl<B: Body + Default> Default for RetryBody<B> {
    fn default() -> Self {
        Self::new(B::default())
    }
}

impl<B: Body> fmt::Debug for RetryBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RetryBody").finish_non_exhaustive()
    }
}

/// A response as [`Retry`](crate::Retry) hands it on.
pub(super) trait RetryResponse: HttpResponse<Body: Body> + Sized {
    type Output;

    /// Hands it on unread.
    fn pass(self) -> Self::Output;
    /// Makes it one whose body can be read ahead. The extensions are for `close`.
    fn open(self) -> (Response<RetryBody<Self::Body>>, Extensions);
    /// Puts it together again.
    fn close(response: Response<RetryBody<Self::Body>>, kept: Extensions) -> Self::Output;
    /// Why its body could not be read.
    fn body_error(error: <Self::Body as Body>::Error) -> Error;
}

impl<B: Body> RetryResponse for Response<B> {
    type Output = Response<RetryBody<B>>;

    fn pass(self) -> Self::Output {
        self.map(RetryBody::new)
    }

    fn open(self) -> (Self::Output, Extensions) {
        (self.pass(), Extensions::new())
    }

    fn close(response: Self::Output, _: Extensions) -> Self::Output {
        response
    }

    /// `Retry` asks nothing of this error's type, so it cannot be the source.
    fn body_error(_: B::Error) -> Error {
        Error::new(ErrorKind::Transport, "the response's body was cut off")
    }
}
