//! Counting the bytes that go to the client.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    transfer::Progress,
    upload::source::{Data, frame_size},
};

/// What one attempt has done with its body.
#[derive(Default)]
pub(super) struct Meter {
    /// By the signing layer, which reads a little ahead of the client.
    pub(super) taken: AtomicU64,
    /// Of the response's body.
    pub(super) received: AtomicU64,
    pub(super) waits_for_source: AtomicBool,
    /// The attempt has been given up, so a client that still has the body must not finish it.
    pub(super) is_abandoned: AtomicBool,
}

/// The body of one attempt at some data.
pub(super) struct Metered {
    body: RequestBody,
    /// Bytes in memory are one frame, and go out in pieces so that a stall shows.
    rest: Bytes,
    meter: Arc<Meter>,
    /// How far any attempt at this data has come.
    furthest: Arc<AtomicU64>,
    progress: Progress,
}

impl Metered {
    pub(super) fn new(data: &Data, meter: Arc<Meter>, progress: Progress) -> Self {
        Self {
            body: data.body(),
            rest: Bytes::new(),
            meter,
            furthest: Arc::clone(&data.furthest),
            progress,
        }
    }
}

impl Body for Metered {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        if self.meter.is_abandoned.load(Relaxed) {
            return Poll::Ready(Some(Err(Error::new(
                ErrorKind::Cancelled,
                "the attempt was given up",
            ))));
        }
        if self.rest.is_empty() {
            let waker = Arc::new(SourceWaker(Arc::clone(&self.meter), cx.waker().clone())).into();
            self.meter.waits_for_source.store(true, Relaxed);
            let polled = Pin::new(&mut self.body).poll_frame(&mut Context::from_waker(&waker));
            self.meter.waits_for_source.fetch_and(polled.is_pending(), Relaxed);
            let Poll::Ready(Some(Ok(frame))) = polled else { return polled };
            self.rest = frame.into_data().unwrap_or_default();
        }
        let len = self.rest.len().min(frame_size());
        let piece = if len < self.rest.len() {
            self.rest.split_to(len)
        } else {
            std::mem::take(&mut self.rest)
        };
        let taken = self.meter.taken.fetch_add(len as u64, Relaxed) + len as u64;
        self.progress.add(taken.saturating_sub(self.furthest.fetch_max(taken, Relaxed)));
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.rest.len() as u64 + self.body.size_hint().lower())
    }
}

/// Ends the wait for the source when that is ready, since a stalled client never polls again.
struct SourceWaker(Arc<Meter>, Waker);

impl Wake for SourceWaker {
    fn wake(self: Arc<Self>) {
        self.0.waits_for_source.store(false, Relaxed);
        self.1.wake_by_ref();
    }
}
