use std::{
    fmt, mem,
    pin::Pin,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::HeaderValue;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;

use super::{ChunkFramer, Content, EventFramer};
use crate::{
    error::{BoxError, Error},
    sign::Checksum,
};

pin_project! {
    /// The body of a request that has passed through [`SigV4`](crate::SigV4).
    ///
    /// It is the caller's body `B`: as it was, already read, in aws-chunked frames or as signed
    /// events. If `B` is shorter or longer than declared, or fails, this ends in an error before
    /// its last data goes out.
    ///
    /// You name this type only to spell out a client's, as in
    /// `Client<HttpConnector, SignedBody<FileBody>>`.
    pub struct SignedBody<B> {
        #[pin]
        content: Content<B>,
        framing: Framer,
        outcome: Option<Arc<BodyOutcome>>,
        paced: Option<Box<Paced>>,
    }
}

pub(crate) enum Framer {
    None,
    Chunks(Box<ChunkFramer>),
    Events(Box<EventFramer>),
    Failed,
}

impl<B> SignedBody<B> {
    pub(crate) fn new(
        content: Content<B>,
        framing: Framer,
        outcome: Option<Arc<BodyOutcome>>,
    ) -> Self {
        Self { content, framing, outcome, paced: None }
    }

    pub(crate) fn set_pace(&mut self, pace: Arc<dyn Pace>) {
        self.paced = Some(Box::new(Paced::new(pace)));
    }

    /// The bytes that have been framed, and wait for their time.
    fn waiting(&self) -> u64 {
        self.paced.as_ref().map_or(0, |paced| paced.waiting.len() as u64)
    }

    /// Unwraps a body that needs nothing more from us: one that was read as a single frame, or
    /// one that is untouched and `is_in_memory`.
    #[cfg(all(feature = "reqwest", not(wasm)))]
    pub(crate) fn unwrap_or_else(
        self,
        is_in_memory: impl Fn(&B) -> bool,
        wrap: impl FnOnce(Self) -> B,
    ) -> B
    where
        B: Body + From<Bytes>,
    {
        let outcome = self.outcome.clone();
        let body: B = match self {
            Self { paced: Some(_), .. } => return wrap(self),
            Self { content: Content::Unread { counted }, framing: Framer::None, .. }
                if is_in_memory(counted.get_ref()) =>
            {
                counted.into_inner()
            }
            Self {
                content: Content::Read { mut frames, trailers: None, .. },
                framing: Framer::None,
                ..
            } if frames.len() <= 1 => frames.pop_front().unwrap_or_default().into(),
            other => return wrap(other),
        };
        // The client takes such a body whole, and nothing will count it later.
        if let Some(outcome) = outcome {
            outcome.bytes_taken.store(body.size_hint().lower(), Ordering::Relaxed);
        }
        body
    }
}

impl<B> Body for SignedBody<B>
where
    B: Body,
    B::Error: Into<BoxError>,
{
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let mut this = self.project();
        let waiting = this.paced.as_mut().map(|paced| mem::take(&mut paced.waiting));
        let mut data = match waiting.filter(|waiting| !waiting.is_empty()) {
            Some(waiting) => Ok(Some(waiting)),
            None => ready!(match this.framing {
                Framer::None => this.content.as_mut().poll_data(cx),
                Framer::Chunks(framer) => framer.poll_data(this.content.as_mut(), cx),
                Framer::Events(framer) => framer.poll_data(this.content.as_mut(), cx),
                Framer::Failed => return Poll::Ready(None),
            }),
        };
        if let (Some(paced), Ok(Some(data))) = (this.paced, &mut data) {
            paced.waiting = mem::take(data);
            *data = ready!(paced.poll_piece(cx));
        }
        if let Some(outcome) = this.outcome {
            if let Ok(Some(data)) = &data {
                outcome.bytes_taken.fetch_add(data.len() as u64, Ordering::Relaxed);
            }
            if let Err(error) = &data {
                outcome.failure.get_or_init(|| error.clone());
            } else if let Framer::Chunks(framer) = this.framing
                && let Some(trailer) = framer.trailer()
            {
                outcome.checksum.get_or_init(|| trailer.clone());
            }
        }
        Poll::Ready(match data {
            Ok(Some(data)) => Some(Ok(Frame::data(data))),
            Ok(None) => this.content.take_trailers().map(|trailers| Ok(Frame::trailers(*trailers))),
            Err(error) => {
                *this.framing = Framer::Failed;
                Some(Err(error))
            }
        })
    }

    fn is_end_stream(&self) -> bool {
        match &self.framing {
            _ if self.waiting() > 0 => false,
            Framer::None => self.content.is_end_stream(),
            Framer::Chunks(framer) => framer.remaining() == 0 && self.content.is_end_stream(),
            Framer::Events(framer) => framer.is_closed() && self.content.is_end_stream(),
            Framer::Failed => true,
        }
    }

    fn size_hint(&self) -> SizeHint {
        let hint: SizeHint = match &self.framing {
            Framer::None => self.content.size_hint(),
            Framer::Chunks(framer) => SizeHint::with_exact(framer.remaining()),
            Framer::Events(framer) if !framer.is_closed() => SizeHint::new(),
            Framer::Events(_) | Framer::Failed => SizeHint::with_exact(0),
        };
        // Only a body of known length is paced.
        match (self.waiting(), hint.exact()) {
            (waiting @ 1.., Some(unframed)) => SizeHint::with_exact(waiting + unframed),
            _ => hint,
        }
    }
}

impl<B> fmt::Debug for SignedBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SignedBody").field("framing", &self.framing.name()).finish_non_exhaustive()
    }
}

impl Framer {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Chunks(_) => "aws-chunked",
            Self::Events(_) => "events",
            Self::Failed => "failed",
        }
    }
}

/// What is known of a [`SignedBody`] only as the client reads it.
#[derive(Default)]
pub(crate) struct BodyOutcome {
    /// How many bytes the client has taken, framing included.
    pub(crate) bytes_taken: AtomicU64,
    /// The checksum that went with the body, as a header or a trailer.
    pub(crate) checksum: OnceLock<(Checksum, HeaderValue)>,
    /// The body's error. Over HTTP/2, hyper reports only a reset stream.
    pub(crate) failure: OnceLock<Error>,
}

/// Says when bytes may go to the client, to keep to a bandwidth limit.
///
/// A body is slowed down after it has been framed. A chunk goes out only when it is full, so if the
/// data were slowed before that, a low rate would leave the connection silent for longer than S3
/// waits.
pub(crate) trait Pace: Send + Sync {
    /// Returns how many of `wanted` bytes may go now, which is at least one.
    fn poll_take(&self, cx: &mut Context<'_>, wanted: usize) -> Poll<usize>;
}

/// The bytes that are waiting for their time.
struct Paced {
    pace: Arc<dyn Pace>,
    waiting: Bytes,
}

impl Paced {
    fn new(pace: Arc<dyn Pace>) -> Self {
        Self { pace, waiting: Bytes::new() }
    }

    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Bytes> {
        if self.waiting.is_empty() {
            return Poll::Ready(Bytes::new());
        }
        let len: usize = ready!(self.pace.poll_take(cx, self.waiting.len()));
        Poll::Ready(self.waiting.split_to(len))
    }
}
