use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use http::HeaderMap;
use http_body::{Body, SizeHint};
use pin_project_lite::pin_project;

use super::yielder::Yielder;
use crate::{
    error::{BoxError, Error, ErrorKind},
    sign::Length,
};

pin_project! {
    /// The caller's body, held to its declared length.
    ///
    /// The frame that completes the length is kept back until the body has ended, so that a server
    /// never gets all the bytes it was promised from a body that then turns out wrong.
    pub(crate) struct Counted<B> {
        #[pin]
        body: B,
        length: Option<Length>,
        last: Bytes,
        trailers: Option<Box<HeaderMap>>,
        ended: bool,
    }
}

impl<B> Counted<B> {
    pub(crate) fn new(body: B, length: Option<u64>) -> Self {
        Self {
            body,
            length: length.map(Length::new),
            last: Bytes::new(),
            trailers: None,
            ended: false,
        }
    }

    pub(super) fn take_trailers(self: Pin<&mut Self>) -> Option<Box<HeaderMap>> {
        self.project().trailers.take()
    }
}

#[cfg(all(feature = "reqwest", not(wasm)))]
impl<B> Counted<B> {
    pub(super) fn get_ref(&self) -> &B {
        &self.body
    }

    pub(super) fn into_inner(self) -> B {
        self.body
    }
}

impl<B: Body> Counted<B> {
    pub(super) fn is_end_stream(&self) -> bool {
        let is_whole = self.length.is_none_or(|length| length.remaining() == 0);
        let is_drained = self.ended || (is_whole && self.body.is_end_stream());
        is_drained && self.last.is_empty() && self.trailers.is_none()
    }

    pub(super) fn size_hint(&self) -> SizeHint {
        match self.length {
            Some(length) => SizeHint::with_exact(length.remaining() + self.last.len() as u64),
            None => self.body.size_hint(),
        }
    }
}

impl<B> Counted<B>
where
    B: Body<Error: Into<BoxError>>,
{
    /// Returns the next data, or `None` at the end. The data may be empty.
    pub(super) fn poll_data(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>, Error>> {
        let mut this = self.project();
        let mut yielder = Yielder::default();
        while !*this.ended {
            ready!(yielder.poll_proceed(cx));
            yielder.spend_frame();
            let frame = if this.body.is_end_stream() {
                None
            } else {
                ready!(this.body.as_mut().poll_frame(cx))
            };
            let data = match frame.transpose().map_err(failed)?.map(http_body::Frame::into_data) {
                Some(Ok(mut data)) => data.copy_to_bytes(data.remaining()),
                end => {
                    *this.trailers =
                        end.and_then(|frame| frame.err()?.into_trailers().ok()).map(Box::new);
                    this.length.as_ref().map_or(Ok(()), Length::end)?;
                    *this.ended = true;
                    break;
                }
            };
            let Some(length) = this.length else { return Poll::Ready(Ok(Some(data))) };
            length.count(data.len())?;
            if length.remaining() > 0 {
                return Poll::Ready(Ok(Some(data)));
            } else if !data.is_empty() {
                *this.last = data;
            }
        }
        Poll::Ready(Ok(Some(std::mem::take(this.last)).filter(|last| !last.is_empty())))
    }
}

/// An error of ours, such as a `FileBody`'s, already says what happened.
pub(crate) fn failed(error: impl Into<BoxError>) -> Error {
    let error = error.into();
    match Error::find(&*error) {
        Some(ours) => ours.clone(),
        None => Error::caused_by(ErrorKind::BodyFailed, "the request's body failed midway", error),
    }
}
