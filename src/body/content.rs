use std::{
    collections::VecDeque,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, SizeHint};
use pin_project_lite::pin_project;

use super::Counted;
use crate::error::{BoxError, Error};

pin_project! {
    /// The caller's bytes, whether or not they had to be read for the signature.
    #[project = ContentProjection]
    pub(crate) enum Content<B> {
        Unread { #[pin] counted: Counted<B> },
        Read { frames: VecDeque<Bytes>, len: u64, trailers: Option<Box<HeaderMap>> },
    }
}

impl<B> Content<B> {
    /// A body that must have `length` bytes, if that is given.
    pub(crate) fn unread(body: B, length: Option<u64>) -> Self {
        Self::Unread { counted: Counted::new(body, length) }
    }

    pub(super) fn take_trailers(self: Pin<&mut Self>) -> Option<Box<HeaderMap>> {
        match self.project() {
            ContentProjection::Unread { counted } => counted.take_trailers(),
            ContentProjection::Read { trailers, .. } => trailers.take(),
        }
    }
}

impl<B: Body<Error: Into<BoxError>>> Content<B> {
    pub(super) fn poll_data(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>, Error>> {
        match self.project() {
            ContentProjection::Unread { counted } => counted.poll_data(cx),
            ContentProjection::Read { frames, len, .. } => {
                Poll::Ready(Ok(frames.pop_front().inspect(|frame| *len -= frame.len() as u64)))
            }
        }
    }

    /// Whether an error may still come of it.
    pub(crate) fn may_fail(&self) -> bool {
        matches!(self, Self::Unread { counted } if !counted.is_end_stream())
    }

    pub(super) fn is_end_stream(&self) -> bool {
        match self {
            Self::Unread { counted } => counted.is_end_stream(),
            Self::Read { frames, trailers, .. } => frames.is_empty() && trailers.is_none(),
        }
    }

    pub(super) fn size_hint(&self) -> SizeHint {
        match self {
            Self::Unread { counted } => counted.size_hint(),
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
