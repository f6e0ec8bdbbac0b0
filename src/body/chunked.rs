//! Feeding a body to the aws-chunked encoder.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::HeaderValue;
use http_body::Body;

use super::{Content, yielder::Yielder};
use crate::{
    error::{BoxError, Error},
    sign::{Checksum, ChunkEncoder},
};

pub(crate) struct ChunkFramer {
    encoder: ChunkEncoder,
    yielder: Yielder,
}

impl ChunkFramer {
    pub(crate) fn new(encoder: ChunkEncoder) -> Self {
        Self { encoder, yielder: Yielder::default() }
    }

    pub(super) fn remaining(&self) -> u64 {
        self.encoder.remaining()
    }

    pub(super) fn trailer(&self) -> Option<&(Checksum, HeaderValue)> {
        self.encoder.trailer()
    }

    pub(super) fn poll_data<B: Body<Error: Into<BoxError>>>(
        &mut self,
        mut content: Pin<&mut Content<B>>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>, Error>> {
        let encoded = self.encoder.pop_encoded();
        if encoded.is_some() || self.remaining() == 0 {
            return Poll::Ready(Ok(encoded));
        }
        // Gather what is ready, up to a batch. Never wait to fill one.
        ready!(self.yielder.poll_proceed(cx));
        while self.encoder.wants_input() {
            match content.as_mut().poll_data(cx)? {
                Poll::Ready(Some(data)) => self.encoder.push(data)?,
                Poll::Ready(None) => self.encoder.finish()?,
                Poll::Pending => break,
            }
            self.yielder.spend_frame();
            ready!(self.yielder.poll_proceed(cx));
        }
        // Nothing is ready only when the content is pending, which has registered the waker.
        let Some(work) = self.encoder.encode_batch() else { return Poll::Pending };
        self.yielder.spend(work);
        Poll::Ready(Ok(self.encoder.pop_encoded()))
    }
}
