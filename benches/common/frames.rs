use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

/// Data in frames of one size. If it trickles, it is pending before each.
pub struct Frames {
    data: Bytes,
    size: usize,
    trickles: bool,
    has_waited: bool,
}

impl Frames {
    pub fn new(data: &Bytes, size: usize, trickles: bool) -> Self {
        Self { data: data.clone(), size, trickles, has_waited: false }
    }
}

impl Body for Frames {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.has_waited = self.trickles && !self.has_waited;
        if self.has_waited {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let len = self.size.min(self.data.len());
        Poll::Ready((len > 0).then(|| Ok(Frame::data(self.data.split_to(len)))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.data.len() as u64)
    }
}

/// Polls a body to its end, and returns its length and last frame.
pub fn drain(mut body: impl Body<Data = Bytes, Error: std::fmt::Debug> + Unpin) -> (usize, Bytes) {
    let (mut len, mut last) = (0, Bytes::new());
    while let Some(frame) =
        super::spin(std::future::poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)))
    {
        last = frame.unwrap().into_data().unwrap();
        len += last.len();
    }
    (len, last)
}
