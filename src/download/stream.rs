use std::{
    fmt, io,
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_core::Stream;
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};
use tokio::io::{AsyncRead, ReadBuf};
use tracing::{Instrument, Span};

use super::{downloaded::Downloaded, reader::Reader, session::Session};
use crate::{
    error::Error,
    runtime::{BoxFuture, JoinSet},
    sign::Checksum,
};

/// The next bytes, and the reader to ask for those after them.
type Reading = BoxFuture<Result<(Option<Bytes>, Box<Reader>), Error>>;

/// An object's bytes in order, as a [`Body`], a [`Stream`] or an [`AsyncRead`].
///
/// It ends without an error only if it has given all the bytes, of one version, with the right
/// checksum. A wrong checksum is an error in place of the last bytes, so whoever counts them cannot
/// take the object for whole. Bytes before that are not yet verified.
///
/// It reads ahead within the [`Downloader`](super::Downloader)'s limits, and waits for a slow reader
/// for any length of time. Dropping it ends the download.
///
/// ```
/// use axum::{body::Body, response::Response};
/// use tower_sigv4::Downloader;
///
/// async fn pass_on(downloader: &Downloader, url: &str) -> anyhow::Result<Response> {
///     let object = downloader.download(url).stream().await?;
///     let mut response = Response::builder();
///     for name in ["content-type", "content-encoding", "etag"] {
///         if let Some(value) = object.headers().get(name) {
///             response = response.header(name, value);
///         }
///     }
///     Ok(response.body(Body::new(object))?)
/// }
/// ```
///
/// As an `AsyncRead`, it fails with an [`io::Error`] that holds the [`Error`].
#[must_use = "dropping the stream ends the download"]
pub struct DownloadStream {
    session: Arc<Session>,
    object: Downloaded,
    /// The lock only makes it `Sync`, which reqwest wants of a body.
    state: Mutex<State>,
    /// What an `AsyncRead` had no room for.
    rest: Bytes,
    /// How many bytes have not been given yet, `rest` among them.
    left: u64,
    /// The caller's, for the ranges that are begun later.
    span: Span,
    /// The task that waits for the signal to cancel.
    _watcher: JoinSet<()>,
}

enum State {
    Reading(Reading),
    Ended,
    Failed(Error),
}

impl DownloadStream {
    /// Returns the object's headers, as [`Downloaded::headers`] does.
    pub fn headers(&self) -> &HeaderMap {
        self.object.headers()
    }

    /// Returns how many bytes it gives in all.
    pub fn size(&self) -> u64 {
        self.object.size()
    }

    /// Returns the checksum that the bytes are held to before the last of them are given, or `None`
    /// if the store gave nothing to verify with.
    pub fn expected_checksum(&self) -> Option<(Checksum, &str)> {
        self.object.verified_by()
    }

    pub(super) fn new(
        session: Arc<Session>,
        reader: Reader,
        object: Downloaded,
        watcher: JoinSet<()>,
    ) -> Self {
        let span = Span::current();
        let state = Mutex::new(State::Reading(read(&session, Box::new(reader), &span)));
        Self {
            session,
            left: object.size(),
            object,
            state,
            rest: Bytes::new(),
            span,
            _watcher: watcher,
        }
    }

    /// Gives up to `most` bytes. After a failure it gives that error every time, so that no reader
    /// can take the failure for the end.
    fn poll_bytes(
        &mut self,
        cx: &mut Context<'_>,
        most: usize,
    ) -> Poll<Option<Result<Bytes, Error>>> {
        let state: &mut State = self.state.get_mut().unwrap_or_else(PoisonError::into_inner);
        while self.rest.is_empty() {
            *state = match state {
                State::Ended => return Poll::Ready(None),
                State::Failed(error) => return Poll::Ready(Some(Err(error.clone()))),
                State::Reading(reading) => match ready!(reading.as_mut().poll(cx)) {
                    Ok((Some(data), reader)) => {
                        self.rest = data;
                        // A cancel that comes after the last bytes is too late to matter.
                        let is_last: bool = self.rest.len() as u64 == self.left;
                        if is_last {
                            State::Ended
                        } else {
                            State::Reading(read(&self.session, reader, &self.span))
                        }
                    }
                    Ok((None, _)) => State::Ended,
                    Err(error) => State::Failed(error),
                },
            };
        }
        let data: Bytes = self.rest.split_to(most.min(self.rest.len()));
        self.left -= data.len() as u64;
        Poll::Ready(Some(Ok(data)))
    }
}

fn read(session: &Arc<Session>, mut reader: Box<Reader>, span: &Span) -> Reading {
    let session: Arc<Session> = Arc::clone(session);
    let reading = async move { Ok((session.guard(reader.next()).await?, reader)) };
    Box::pin(reading.instrument(span.clone()))
}

impl Body for DownloadStream {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        self.poll_bytes(cx, usize::MAX).map_ok(Frame::data)
    }

    fn is_end_stream(&self) -> bool {
        self.left == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.left)
    }
}

/// It ends after an error, as streams do.
impl Stream for DownloadStream {
    type Item = Result<Bytes, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if matches!(self.state.get_mut(), Ok(State::Failed(_))) {
            return Poll::Ready(None);
        }
        self.poll_bytes(cx, usize::MAX)
    }
}

impl AsyncRead for DownloadStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let data = ready!(self.poll_bytes(cx, buffer.remaining()))
            .transpose()
            .map_err(io::Error::other)?;
        buffer.put_slice(&data.unwrap_or_default());
        Poll::Ready(Ok(()))
    }
}

impl fmt::Debug for DownloadStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DownloadStream")
            .field("size", &self.size())
            .field("left", &self.left)
            .finish_non_exhaustive()
    }
}
