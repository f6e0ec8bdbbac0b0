use std::{
    collections::VecDeque,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, SizeHint};
use pin_project_lite::pin_project;

use super::Source;
use crate::error::{BoxError, Error};

pin_project! {
    /// The caller's bytes, whether or not they had to be read for the signature.
    #[project = InputProjection]
    pub(crate) enum Input<B> {
        Unread { #[pin] source: Source<B> },
        Read { frames: VecDeque<Bytes>, len: u64, trailers: Option<Box<HeaderMap>> },
    }
}

impl<B> Input<B> {
    /// A body that must have `length` bytes, if that is given.
    pub(crate) fn unread(body: B, length: Option<u64>) -> Self {
        Self::Unread { source: Source::new(body, length) }
    }

    pub(super) fn take_trailers(self: Pin<&mut Self>) -> Option<Box<HeaderMap>> {
        match self.project() {
            InputProjection::Unread { source } => source.take_trailers(),
            InputProjection::Read { trailers, .. } => trailers.take(),
        }
    }
}

impl<B: Body<Error: Into<BoxError>>> Input<B> {
    pub(super) fn poll_data(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>, Error>> {
        match self.project() {
            InputProjection::Unread { source } => source.poll_data(cx),
            InputProjection::Read { frames, len, .. } => {
                Poll::Ready(Ok(frames.pop_front().inspect(|frame| *len -= frame.len() as u64)))
            }
        }
    }

    pub(super) fn is_end_stream(&self) -> bool {
        match self {
            Self::Unread { source } => source.is_end_stream(),
            Self::Read { frames, trailers, .. } => frames.is_empty() && trailers.is_none(),
        }
    }

    pub(super) fn size_hint(&self) -> SizeHint {
        match self {
            Self::Unread { source } => source.size_hint(),
            Self::Read { len, trailers: None, .. } => SizeHint::with_exact(*len),
            // Given an exact size, hyper would use `content-length`, and HTTP/1 then has no trailers.
            Self::Read { len, .. } => {
                let mut hint = SizeHint::new();
                hint.set_lower(*len);
                hint
            }
        }
    }
}
