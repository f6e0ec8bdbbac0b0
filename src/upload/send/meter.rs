//! Counting the bytes of one attempt, and taking them back from the client when it ends.

use std::{
    pin::Pin,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use crate::{
    body::{Pace, RequestBody},
    error::{Error, ErrorKind},
    middleware::SigningReport,
    transfer::{Pacer, Progress, Traffic, Transfer},
    upload::source::{Data, frame_size},
};

/// What one attempt has done with its body. Dropping it abandons that body.
pub(super) struct Meter {
    pub(super) report: Arc<SigningReport>,
    /// The bytes of the response's body.
    pub(super) received: AtomicU64,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    /// The data, and what is left of its last frame. It is here and not in the body, because hyper
    /// keeps a body for as long as its connection is blocked, even after the request is dropped.
    unsent: Mutex<Option<(RequestBody, Bytes)>>,
    /// By the signing layer, which reads a little ahead of the client.
    taken: AtomicU64,
    waits_for_source: AtomicBool,
    pacer: Option<Mutex<Pacer>>,
}

/// The body of one attempt at some data.
struct Metered {
    shared: Arc<Shared>,
    len: u64,
    /// How far any attempt at this data has come.
    furthest: Arc<AtomicU64>,
    progress: Progress,
    report: Arc<SigningReport>,
}

impl Meter {
    /// Returns the body to send too.
    pub(super) fn new(data: Option<&Data>, transfer: &Transfer) -> (Self, RequestBody) {
        let unsent = Mutex::new(data.map(|data| (data.body(), Bytes::new())));
        let shared = Arc::new(Shared {
            unsent,
            pacer: transfer.pacer().map(Mutex::new),
            ..Shared::default()
        });
        let report: Arc<SigningReport> = Arc::default();
        let body: RequestBody = data.map_or_else(RequestBody::empty, |data| {
            RequestBody::wrap(Metered {
                shared: Arc::clone(&shared),
                len: data.len(),
                furthest: Arc::clone(&data.furthest),
                progress: transfer.progress.clone(),
                report: Arc::clone(&report),
            })
        });
        (Self { report, received: AtomicU64::new(0), shared }, body)
    }

    /// For the signing layer, which paces the body after it has framed it.
    pub(super) fn pace(&self) -> Option<Arc<dyn Pace>> {
        self.shared.pacer.is_some().then(|| Arc::clone(&self.shared) as Arc<dyn Pace>)
    }

    /// How much of the data has been read. The client cannot have more.
    pub(super) fn taken(&self) -> u64 {
        self.shared.taken.load(Relaxed)
    }

    pub(super) fn traffic(&self) -> Traffic {
        // The signing layer still has the request while it waits for credentials or hashes.
        let is_unsent: bool = self.report.is_unsent();
        let sent: u64 = match self.report.body() {
            Some(body) => body.bytes_taken.load(Relaxed),
            None if is_unsent => 0,
            None => self.taken(),
        };
        let is_held_up: bool = is_unsent
            || self.shared.waits_for_source.load(Relaxed)
            || self.shared.pacer().is_some_and(|pacer| pacer.is_waiting());
        Traffic { sent, received: self.received.load(Relaxed), is_held_up }
    }

    /// Frees the data, and keeps a client that still has the body from finishing it.
    pub(super) fn abandon(&self) {
        self.shared.unsent().take();
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.abandon();
    }
}

impl Shared {
    fn unsent(&self) -> MutexGuard<'_, Option<(RequestBody, Bytes)>> {
        self.unsent.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn pacer(&self) -> Option<MutexGuard<'_, Pacer>> {
        Some(self.pacer.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Pace for Shared {
    fn poll_take(&self, cx: &mut Context<'_>, wanted: usize) -> Poll<usize> {
        self.pacer().map_or(Poll::Ready(wanted), |mut pacer| pacer.poll_take(cx, wanted))
    }
}

impl Body for Metered {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let shared: &Arc<Shared> = &self.shared;
        let mut unsent = shared.unsent();
        let Some((body, rest)) = &mut *unsent else {
            let error = Error::new(ErrorKind::Cancelled, "the attempt was given up");
            return Poll::Ready(Some(Err(error)));
        };
        if rest.is_empty() {
            let waker: Waker = Arc::new(SourceWaker(Arc::clone(shared), cx.waker().clone())).into();
            shared.waits_for_source.store(true, Relaxed);
            let polled = Pin::new(body).poll_frame(&mut Context::from_waker(&waker));
            shared.waits_for_source.fetch_and(polled.is_pending(), Relaxed);
            let Poll::Ready(Some(Ok(frame))) = polled else { return polled };
            *rest = frame.into_data().unwrap_or_default();
        }
        // Bytes in memory are one frame, and go out in pieces so that a stall shows.
        let mut len: usize = rest.len().min(frame_size());
        // A request that no signing layer has taken must be paced here.
        if self.report.signer().is_none() {
            len = ready!(shared.poll_take(cx, len));
        }
        let piece: Bytes = if len < rest.len() { rest.split_to(len) } else { std::mem::take(rest) };
        let taken: u64 = shared.taken.fetch_add(len as u64, Relaxed) + len as u64;
        let before: u64 = self.furthest.fetch_max(taken, Relaxed);
        drop(unsent);
        self.progress.add(taken.saturating_sub(before));
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.shared.taken.load(Relaxed) == self.len
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.len - self.shared.taken.load(Relaxed))
    }
}

/// Ends the wait for the source when that is ready, since a stalled client never polls again.
struct SourceWaker(Arc<Shared>, Waker);

impl Wake for SourceWaker {
    fn wake(self: Arc<Self>) {
        self.0.waits_for_source.store(false, Relaxed);
        self.1.wake_by_ref();
    }
}
