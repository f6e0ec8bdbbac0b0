use std::{
    collections::VecDeque,
    fmt,
    ops::Range,
    path::Path,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::{Bytes, BytesMut};
use http_body::{Body, Frame, SizeHint};

use super::open_file::{OpenFile, Unchanged, cannot, opens_at_once};
use crate::{
    error::{Error, ErrorKind},
    runtime::{Handle, JoinHandle},
};

const READ_SIZE: usize = 1024 * 1024;
/// One buffer being sent, one being hashed and one being read.
const BUFFERS: usize = 3;
/// What is read at once from the page cache: little enough to stay in the core's own.
const CACHED_READ_SIZE: usize = 64 * 1024;

/// A file, or a range of one, as a request body with an exact length.
///
/// It reads 1 MiB at a time on tokio's blocking pool, one read ahead, into three buffers that it
/// reuses. A clone starts again from the beginning, so `tower::retry` can resend an
/// `http::Request` that has one. If the file's size or modification time changes, the body, and
/// every range of it, ends in [`ErrorKind::FileChanged`] before its last data goes out.
///
/// ```
/// use tower_sigv4::FileBody;
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), tower_sigv4::BoxError> {
/// let file = FileBody::open("Cargo.toml").await?;
/// let first_part = file.range(0..100)?;
/// let request = http::Request::put("https://example.com/bucket/key").body(first_part)?;
/// # Ok(())
/// # }
/// ```
pub struct FileBody {
    file: Arc<OpenFile>,
    range: Range<u64>,
    unchanged: Unchanged,
    read_size: usize,
    /// The bytes read since the last yield, while reads are made on the caller's thread.
    inline: Option<usize>,
    /// Where the next frame starts.
    position: u64,
    read: Option<JoinHandle<Result<Bytes, Error>>>,
    /// The frames handed out, oldest first, to take back once they have been dropped.
    lent: VecDeque<Bytes>,
}

impl FileBody {
    /// Opens a file, and takes its length as it is now.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::FileUnreadable`] if it cannot be opened, is not a regular file, or there is no
    /// tokio runtime.
    pub async fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let runtime = current_runtime(path)?;
        let owned = path.to_owned();
        // Changing threads costs more than to read and sign a small file.
        let opened = if opens_at_once(path) {
            OpenFile::open(owned)
        } else {
            let opening = runtime.spawn_blocking(move || OpenFile::open(owned));
            opening.await.map_err(|error| cannot("open", path, error))?
        };
        let file = opened.map_err(|error| cannot("open", path, error))?;
        Ok(Self::new(0..file.len, Arc::new(file), Unchanged::SizeAndModificationTime))
    }

    /// Sets whether a changed modification time is an error, as it is by default.
    ///
    /// Turn it off for a file that is touched but not changed, or on a file system whose times are
    /// unsteady. A changed size is always an error.
    #[must_use]
    pub fn with_modification_check(mut self, check: bool) -> Self {
        self.unchanged = if check { Unchanged::SizeAndModificationTime } else { Unchanged::Size };
        self
    }

    /// Returns a body for some of this one's bytes, counted from its beginning. Ranges share the
    /// open file, and can be read at the same time.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidRange`] if the range is reversed or runs past the end.
    pub fn range(&self, range: Range<u64>) -> Result<Self, Error> {
        if range.start > range.end || range.end > self.len() {
            let len = self.len();
            let path = self.file.path.display();
            let message = format!("the range {range:?} is not within these {len} bytes of {path}");
            return Err(Error::new(ErrorKind::InvalidRange, message));
        }
        let start = self.range.start;
        Ok(self.part(start + range.start..start + range.end))
    }

    /// Returns the whole body's length in bytes, however much of it has been read.
    pub fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// Returns whether the body has no bytes.
    pub fn is_empty(&self) -> bool {
        self.range.is_empty()
    }

    /// For one of many bodies that keep every core busy, and so gain nothing from another thread.
    /// It hands out `read_size` bytes between two yields, and reads them itself until it meets some
    /// that are not in the page cache.
    #[cfg(feature = "upload")]
    pub(crate) fn with_inline_reads(self, read_size: usize) -> Self {
        Self { read_size, inline: Some(0), ..self }
    }

    fn new(range: Range<u64>, file: Arc<OpenFile>, unchanged: Unchanged) -> Self {
        Self {
            file,
            position: range.start,
            range,
            unchanged,
            read_size: READ_SIZE,
            inline: None,
            read: None,
            lent: VecDeque::new(),
        }
    }

    fn part(&self, range: Range<u64>) -> Self {
        Self {
            read_size: self.read_size,
            inline: self.inline.map(|_| 0),
            ..Self::new(range, Arc::clone(&self.file), self.unchanged)
        }
    }

    /// A buffer for the next read, of up to `size` bytes.
    fn buffer(&mut self, size: usize) -> BytesMut {
        let len = (size as u64).min(self.range.end - self.position) as usize;
        let is_full = self.inline.is_none() && self.lent.len() >= BUFFERS;
        let reusable = is_full || self.lent.front().is_some_and(Bytes::is_unique);
        let oldest = if reusable { self.lent.pop_front() } else { None };
        let mut buffer = oldest
            .and_then(|frame| frame.try_into_mut().ok())
            .unwrap_or_else(|| BytesMut::zeroed(len));
        buffer.resize(len, 0);
        buffer
    }

    fn start_read(&mut self) -> Result<JoinHandle<Result<Bytes, Error>>, Error> {
        let mut buffer = self.buffer(self.read_size);
        let file = Arc::clone(&self.file);
        let offset = self.position;
        let unchanged = self.unchanged;
        Ok(current_runtime(&self.file.path)?.spawn_blocking(move || {
            file.read(&mut buffer, offset)?;
            file.check(unchanged).map(|()| buffer.freeze())
        }))
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<Result<Bytes, Error>> {
        if let Some(unyielded) = self.inline {
            if unyielded >= self.read_size {
                self.inline = Some(0);
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            let mut buffer = self.buffer(CACHED_READ_SIZE);
            if self.file.read_cached(&mut buffer, self.position) {
                let unyielded = unyielded + buffer.len();
                self.inline = Some(unyielded);
                // A change shows at any later check too, so one before each yield and the end will do.
                let is_last = self.position + buffer.len() as u64 == self.range.end;
                if is_last || unyielded >= self.read_size {
                    self.file.check(self.unchanged)?;
                }
                return Poll::Ready(Ok(buffer.freeze()));
            }
            self.inline = None;
            self.lent.clear();
        }
        let mut read = self.read.take().map_or_else(|| self.start_read(), Ok)?;
        let Poll::Ready(result) = Pin::new(&mut read).poll(cx) else {
            self.read = Some(read);
            return Poll::Pending;
        };
        Poll::Ready(result.map_err(|error| cannot("read", &self.file.path, error))?)
    }

    fn poll_data(&mut self, cx: &mut Context<'_>) -> Poll<Result<Bytes, Error>> {
        let data = ready!(self.poll_read(cx))?;
        self.position += data.len() as u64;
        if self.is_end_stream() {
            self.lent.clear();
            return Poll::Ready(Ok(data));
        }
        self.lent.push_back(data.clone());
        // Reading ahead is never worth a fourth buffer.
        let has_room = self.lent.len() < BUFFERS || self.lent.front().is_some_and(Bytes::is_unique);
        if has_room && self.inline.is_none() {
            self.read = Some(self.start_read()?);
        }
        Poll::Ready(Ok(data))
    }
}

impl Body for FileBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        if self.is_end_stream() {
            return Poll::Ready(None);
        }
        let data = ready!(self.poll_data(cx)).inspect_err(|_| self.position = self.range.end);
        Poll::Ready(Some(data.map(Frame::data)))
    }

    fn is_end_stream(&self) -> bool {
        self.position == self.range.end
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.range.end - self.position)
    }
}

impl Clone for FileBody {
    fn clone(&self) -> Self {
        self.part(self.range.clone())
    }
}

impl fmt::Debug for FileBody {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileBody")
            .field("path", &self.file.path)
            .field("range", &self.range)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}

fn current_runtime(path: &Path) -> Result<Handle, Error> {
    Handle::try_current().map_err(|error| cannot("read", path, error))
}
