//! Slowing a body down after it has been framed.
//!
//! Slowing the data before that would not do. A chunk goes out only when it is full, so at a low rate
//! the connection would be silent for longer than S3 waits.

use std::{
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;

/// Says when bytes may go.
pub(crate) trait Pace: Send + Sync {
    /// Returns how many of `wanted` bytes may go now, which is at least one.
    fn poll_take(&self, cx: &mut Context<'_>, wanted: usize) -> Poll<usize>;
}

/// The bytes that are waiting for their time.
pub(crate) struct Paced {
    pace: Arc<dyn Pace>,
    pub(crate) waiting: Bytes,
}

impl Paced {
    pub(crate) fn new(pace: Arc<dyn Pace>) -> Self {
        Self { pace, waiting: Bytes::new() }
    }

    pub(crate) fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Bytes> {
        if self.waiting.is_empty() {
            return Poll::Ready(Bytes::new());
        }
        let len: usize = ready!(self.pace.poll_take(cx, self.waiting.len()));
        Poll::Ready(self.waiting.split_to(len))
    }
}
