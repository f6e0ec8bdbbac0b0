//! Sending a file again through reqwest, whose `Body` does not give back what it wraps.
//!
//! The file travels twice: as the body, and as an extension. A layer may wrap the body to change
//! its bytes, and nothing shows that until they are read. So what is sent is always the request's
//! body. A retry reads from the file only those bytes that it has seen the body pass on unchanged,
//! and then goes on with the body where the last attempt stopped.

use std::{
    pin::Pin,
    ptr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use crate::{
    body::{FileBody, RequestBody},
    error::{Error, ErrorKind},
};

type Polled = Poll<Option<Result<Frame<Bytes>, Error>>>;

/// A request's body and, as a clone, an extension of that request.
///
/// `RequestBuilderExt::file` inserts it, and the retry layer reads it. If it is dropped, the body
/// is sent once.
#[derive(Clone)]
pub(crate) struct AttachedFile {
    file: FileBody,
    /// What the body has last read, and from where. While this is held, no layer can change those
    /// bytes in place.
    last_frame: Arc<Mutex<Option<(u64, Bytes)>>>,
}

impl AttachedFile {
    /// Returns the body and the extension.
    pub(crate) fn new(file: FileBody) -> (reqwest::Body, Self) {
        let attached = Self { file, last_frame: Arc::default() };
        (reqwest::Body::wrap(attached.clone()), attached)
    }

    /// Returns a function that gives each attempt its body, which is `body` from the start. It gives
    /// none once `body` has turned out to be something other than the file.
    pub(crate) fn replay(
        self,
        body: RequestBody,
    ) -> impl Fn() -> Option<RequestBody> + Send + Sync {
        let size = body.size_hint();
        let source = Source { body, attached: self, passed: Some(0), has_ended: false, attempt: 0 };
        let source = Arc::new(Mutex::new(source));
        move || {
            let mut locked = lock(&source);
            let start = locked.attached.file.range(0..locked.passed?).ok()?;
            locked.attempt += 1;
            Some(RequestBody::wrap(AttemptBody {
                start,
                source: Arc::clone(&source),
                attempt: locked.attempt,
                left: size.exact(),
            }))
        }
    }
}

impl Body for AttachedFile {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let offset = self.file.len() - self.file.size_hint().lower();
        let frame = ready!(Pin::new(&mut self.file).poll_frame(cx));
        let data = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref());
        *lock(&self.last_frame) = data.map(|data| (offset, data.clone()));
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.file.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.file.size_hint()
    }
}

/// The request's body, which all its attempts share.
struct Source {
    body: RequestBody,
    attached: AttachedFile,
    /// How many bytes the body has given, as long as all of them were the file's own.
    passed: Option<u64>,
    has_ended: bool,
    /// The one attempt that may read. hyper can go on polling an earlier one's body.
    attempt: u32,
}

impl Source {
    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Polled {
        if self.has_ended {
            return Poll::Ready(None);
        }
        let Some(frame) = ready!(Pin::new(&mut self.body).poll_frame(cx)) else {
            self.has_ended = true;
            return Poll::Ready(None);
        };
        let given = frame.as_ref().ok().and_then(Frame::data_ref);
        let read = lock(&self.attached.last_frame).take();
        self.passed = given.zip(read).and_then(|(given, (offset, read))| {
            let is_same = self.passed == Some(offset) && ptr::eq::<[u8]>(&**given, &*read);
            is_same.then(|| offset + read.len() as u64)
        });
        Poll::Ready(Some(frame))
    }
}

struct AttemptBody {
    /// What earlier attempts have taken from the source.
    start: FileBody,
    source: Arc<Mutex<Source>>,
    attempt: u32,
    left: Option<u64>,
}

impl Body for AttemptBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let frame = if self.start.is_end_stream() {
            let mut source = lock(&self.source);
            if source.attempt != self.attempt {
                let error = Error::new(ErrorKind::BodyFailed, "a later attempt has the body");
                return Poll::Ready(Some(Err(error)));
            }
            ready!(source.poll_frame(cx))
        } else {
            ready!(Pin::new(&mut self.start).poll_frame(cx))
        };
        let data = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref());
        self.left = self.left.map(|left| left.saturating_sub(data.map_or(0, Bytes::len) as u64));
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.start.is_end_stream() && {
            let source = lock(&self.source);
            source.attempt == self.attempt && (source.has_ended || source.body.is_end_stream())
        }
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map(SizeHint::with_exact).unwrap_or_default()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
