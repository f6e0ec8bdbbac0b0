use std::{
    fmt, mem,
    pin::Pin,
    sync::{Mutex, PoisonError},
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes, BytesMut};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tokio::io::{AsyncRead, ReadBuf};

#[cfg(feature = "fs")]
use super::FileBody;
use crate::error::{BoxError, Error};

/// How much is asked of a reader at once.
const READ_SIZE: usize = 256 * 1024;

/// Any request's body: bytes, a [`FileBody`](crate::FileBody) or a stream.
///
/// A hyper client has one body type, so give it this one to send all three. Bytes and files can be
/// sent again by a retry; a stream is sent once.
///
/// ```
/// use tower_sigv4::{FileBody, RequestBody};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), tower_sigv4::Error> {
/// let bodies = [
///     RequestBody::empty(),
///     RequestBody::from(r#"{"TableName": "users"}"#),
///     RequestBody::from(FileBody::open("Cargo.toml").await?),
///     RequestBody::from_reader(tokio::io::stdin()),
/// ];
/// # Ok(())
/// # }
/// ```
pub struct RequestBody(Inner);

type Stream = Pin<Box<dyn Body<Data = Bytes, Error = Error> + Send>>;

pub(crate) type BoxReader = Pin<Box<dyn AsyncRead + Send>>;

enum Inner {
    Bytes(Bytes),
    #[cfg(feature = "fs")]
    File(FileBody),
    /// The lock only makes it `Sync`, which reqwest wants.
    Stream(Mutex<Stream>),
    /// Kept apart, so that the uploader can have it read straight into a part.
    Reader(Mutex<Reader>),
}

impl RequestBody {
    /// Makes a body with no bytes.
    pub fn empty() -> Self {
        Bytes::new().into()
    }

    /// Streams any [`Body`], and passes its size hint on.
    pub fn wrap(body: impl Body<Error: Into<BoxError>> + Send + 'static) -> Self {
        Self(Inner::Stream(Mutex::new(Box::pin(Wrapped { body }))))
    }

    /// Streams a reader, such as a pipe, to its end. Its length is unknown.
    pub fn from_reader(reader: impl AsyncRead + Send + 'static) -> Self {
        Self(Inner::Reader(Mutex::new(Reader {
            reader: Box::pin(reader),
            buffer: BytesMut::new(),
        })))
    }

    /// Streams a [`Stream`](futures_core::Stream) of bytes to its end, such as reqwest's
    /// `bytes_stream`. Its length is unknown.
    #[cfg(feature = "stream")]
    pub fn from_stream<Data, StreamError>(
        stream: impl futures_core::Stream<Item = Result<Data, StreamError>> + Send + 'static,
    ) -> Self
    where
        Data: Into<Bytes>,
        StreamError: Into<BoxError>,
    {
        Self::wrap(Streamed { stream })
    }

    /// Returns a body that starts again from the beginning, or `None` for a stream.
    pub fn try_clone(&self) -> Option<Self> {
        match &self.0 {
            Inner::Bytes(bytes) => Some(bytes.clone().into()),
            #[cfg(feature = "fs")]
            Inner::File(file) => Some(file.clone().into()),
            Inner::Stream(_) | Inner::Reader(_) => None,
        }
    }

    #[cfg(all(any(feature = "reqwest", feature = "upload"), not(wasm)))]
    pub(crate) fn into_bytes(self) -> Result<Bytes, Self> {
        match self.0 {
            Inner::Bytes(bytes) => Ok(bytes),
            _ => Err(self),
        }
    }

    #[cfg(feature = "upload")]
    pub(crate) fn into_file(self) -> Result<FileBody, Self> {
        match self.0 {
            Inner::File(file) => Ok(file),
            _ => Err(self),
        }
    }

    #[cfg(feature = "upload")]
    pub(crate) fn into_reader(self) -> Result<BoxReader, Self> {
        match self.0 {
            Inner::Reader(reader) => {
                Ok(reader.into_inner().unwrap_or_else(PoisonError::into_inner).reader)
            }
            _ => Err(self),
        }
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        match &mut self.0 {
            Inner::Bytes(bytes) if bytes.is_empty() => Poll::Ready(None),
            Inner::Bytes(bytes) => Poll::Ready(Some(Ok(Frame::data(mem::take(bytes))))),
            #[cfg(feature = "fs")]
            Inner::File(file) => Pin::new(file).poll_frame(cx),
            Inner::Stream(stream) => {
                stream.get_mut().unwrap_or_else(PoisonError::into_inner).as_mut().poll_frame(cx)
            }
            Inner::Reader(reader) => {
                reader.get_mut().unwrap_or_else(PoisonError::into_inner).poll_frame(cx)
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        match &self.0 {
            Inner::Bytes(bytes) => bytes.is_empty(),
            #[cfg(feature = "fs")]
            Inner::File(file) => file.is_end_stream(),
            Inner::Stream(stream) => stream.lock().is_ok_and(|stream| stream.is_end_stream()),
            Inner::Reader(_) => false,
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Inner::Bytes(bytes) => SizeHint::with_exact(bytes.len() as u64),
            #[cfg(feature = "fs")]
            Inner::File(file) => file.size_hint(),
            Inner::Stream(stream) => {
                stream.lock().map(|stream| stream.size_hint()).unwrap_or_default()
            }
            Inner::Reader(_) => SizeHint::new(),
        }
    }
}

impl Default for RequestBody {
    fn default() -> Self {
        Self::empty()
    }
}

macro_rules! from_bytes {
    ($($type:ty),*) => {$(
        impl From<$type> for RequestBody {
            fn from(bytes: $type) -> Self {
                Self(Inner::Bytes(bytes.into()))
            }
        }
    )*};
}

from_bytes!(Bytes, Vec<u8>, String, &'static [u8], &'static str);

#[cfg(feature = "fs")]
impl From<FileBody> for RequestBody {
    fn from(file: FileBody) -> Self {
        Self(Inner::File(file))
    }
}

impl fmt::Debug for RequestBody {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestBody")
            .field("len", &self.size_hint().exact())
            .finish_non_exhaustive()
    }
}

pin_project! {
    /// Any body, with our types of data and error.
    struct Wrapped<B> {
        #[pin]
        body: B,
    }
}

impl<B: Body<Error: Into<BoxError>>> Body for Wrapped<B> {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        poll_bytes(self.project().body, cx).map_err(super::counted::failed)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

#[cfg(feature = "stream")]
pin_project! {
    /// A stream of bytes, as a body.
    struct Streamed<S> {
        #[pin]
        stream: S,
    }
}

#[cfg(feature = "stream")]
impl<S, Data, StreamError> Body for Streamed<S>
where
    S: futures_core::Stream<Item = Result<Data, StreamError>>,
    Data: Into<Bytes>,
{
    type Data = Bytes;
    type Error = StreamError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, StreamError>>> {
        self.project().stream.poll_next(cx).map_ok(|data| Frame::data(data.into()))
    }
}

/// Polls any body for a frame of `Bytes`.
pub(crate) fn poll_bytes<B: Body>(
    body: Pin<&mut B>,
    cx: &mut Context<'_>,
) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
    let to_bytes = |mut data: B::Data| data.copy_to_bytes(data.remaining());
    body.poll_frame(cx).map_ok(|frame| frame.map_data(to_bytes))
}

struct Reader {
    reader: BoxReader,
    buffer: BytesMut,
}

impl Reader {
    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        if self.buffer.len() < READ_SIZE / 4 {
            self.buffer.clear();
            // This takes the old allocation back if its frames have been dropped.
            self.buffer.reserve(READ_SIZE);
            self.buffer.extend_from_slice(&[0; READ_SIZE]);
        }
        let mut room = ReadBuf::new(&mut self.buffer);
        ready!(self.reader.as_mut().poll_read(cx, &mut room)).map_err(super::counted::failed)?;
        let len = room.filled().len();
        Poll::Ready((len > 0).then(|| Ok(Frame::data(self.buffer.split_to(len).freeze()))))
    }
}
