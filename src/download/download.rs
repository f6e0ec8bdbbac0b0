use std::{
    fmt,
    ops::{Bound, RangeBounds},
    path::Path,
    sync::Arc,
};

use http::{HeaderName, HeaderValue};

use super::{
    downloaded::Downloaded,
    file::{self, Durability},
    reader::Reader,
    session::{Session, Verification, Wishes},
    stream::DownloadStream,
    verify::Expected,
};
use crate::{
    error::{Error, ErrorKind},
    runtime::{BoxFuture, JoinSet},
    sign::Checksum,
    transfer::{Progress, ProgressListener, RequestOptions, Settings, catch_panic},
};

type SizeListener = Box<dyn FnOnce(u64) + Send>;

/// A download that has not begun, with its options. [`to_file`](Self::to_file) or
/// [`stream`](Self::stream) begins it.
#[must_use = "a download does nothing until `to_file` or `stream` is awaited"]
pub struct Download {
    settings: Settings,
    url: String,
    options: RequestOptions,
    wishes: Wishes,
    durability: Durability,
    size_listener: Option<SizeListener>,
    progress_listener: Option<ProgressListener>,
    cancel_signal: Option<BoxFuture<()>>,
}

impl Download {
    /// Writes the object to the file at `path`: the whole, right object, or nothing.
    ///
    /// The bytes go to a temporary file in the same folder, which takes the name only once they are
    /// verified. A failure, a cancel or dropping this future removes it, and leaves an older file as
    /// it was. The folder must exist.
    ///
    /// A pipe or a device is written in order instead. If that fails, it has been given less than the
    /// whole object.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::FileUnwritable`], whose source is the system's error, and those of
    /// [`stream`](Self::stream).
    pub async fn to_file(mut self, path: impl AsRef<Path>) -> Result<Downloaded, Error> {
        let (durability, on_size) = (self.durability, self.take_size_listener());
        let (session, _watcher) = self.start()?;
        file::download(&session, path.as_ref(), durability, on_size).await
    }

    /// Returns the object's headers, and its bytes as a stream.
    ///
    /// # Errors
    ///
    /// Here or from the stream:
    ///
    /// - [`ErrorKind::Refused`] for the store's error, which [`Error::refusal`] then has. A missing
    ///   key is a 404.
    /// - [`ErrorKind::ChecksumMismatch`] if the bytes are wrong.
    /// - [`ErrorKind::Unverifiable`] if verification is [required](Self::require_verification) and
    ///   not possible.
    /// - [`ErrorKind::ObjectChanged`] if the object is replaced or deleted meanwhile.
    /// - The last attempt's error, if an outage lasts [too long](super::Downloader::with_retry_for).
    pub async fn stream(mut self) -> Result<DownloadStream, Error> {
        let on_size = self.take_size_listener();
        let (session, watcher) = self.start()?;
        let (reader, object) = session.guard(Reader::open(&session, on_size)).await?;
        Ok(DownloadStream::new(session, reader, object, watcher))
    }

    /// Adds a header to every request, such as the key for SSE-C or `x-amz-request-payer`. A condition
    /// such as `if-none-match` goes on the first only. `range` and `if-range` are errors: use
    /// [`range`](Self::range).
    pub fn header<K, V>(mut self, name: K, value: V) -> Self
    where
        K: TryInto<HeaderName, Error: Into<http::Error>>,
        V: TryInto<HeaderValue, Error: Into<http::Error>>,
    {
        self.options.append_header(name, value);
        self
    }

    /// Adds an extension to every request, such as a [`Signer`](crate::Signer) or
    /// [`Credentials`](crate::Credentials).
    pub fn extension<T: Clone + Send + Sync + 'static>(mut self, value: T) -> Self {
        self.options.extensions.insert(value);
        self
    }

    /// Downloads only these bytes of the object, as in `1000..2000` or `1000..`. As in HTTP, a range
    /// may run past the object's end, but must not begin there.
    ///
    /// The store has no checksum of a range, so only [your own](Self::expect_checksum) can verify one.
    pub fn range(mut self, range: impl RangeBounds<u64>) -> Self {
        let start: u64 = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end: u64 = match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        self.wishes.range = start..end;
        self
    }

    /// Fails with [`ErrorKind::Unverifiable`] if the store gives no checksum to verify with. By
    /// default the download then succeeds, and [`Downloaded::verified_by`] is `None`.
    pub fn require_verification(mut self) -> Self {
        self.wishes.verification = Verification::Required;
        self
    }

    /// Neither asks for the store's checksum nor verifies by it. This saves the `HEAD` requests, and
    /// is the way to get an object whose stored checksum is wrong.
    pub fn skip_verification(mut self) -> Self {
        self.wishes.verification = Verification::Skipped;
        self
    }

    /// Verifies the bytes by this checksum, in place of the store's. `value` is in base64, as
    /// `Uploaded::checksum` gives it.
    pub fn expect_checksum(mut self, algorithm: Checksum, value: impl AsRef<str>) -> Self {
        self.wishes.checksum = Expected::parse(algorithm, value.as_ref());
        if self.wishes.checksum.is_none() {
            let message = format!("the expected checksum is not a {algorithm} in base64");
            self.options.note_mistake(Error::new(ErrorKind::InvalidRequest, message));
        }
        self
    }

    /// Has [`to_file`](Self::to_file) wait until the file and its name are on the disk, so that they
    /// survive a power cut. By default the system writes them when it sees fit.
    pub fn sync_to_disk(self) -> Self {
        Self { durability: Durability::Synced, ..self }
    }

    /// Calls `listener` with the number of bytes to download, once the first response has told it.
    pub fn on_size(self, listener: impl FnOnce(u64) + Send + 'static) -> Self {
        Self { size_listener: Some(Box::new(listener)), ..self }
    }

    /// Calls `listener` with the bytes that have been received so far, each time they grow. It holds
    /// up the download while it runs.
    pub fn on_progress(self, listener: impl FnMut(u64) + Send + 'static) -> Self {
        Self { progress_listener: Some(Box::new(listener)), ..self }
    }

    /// Ends the download with [`ErrorKind::Cancelled`] when `signal` completes.
    pub fn cancel_on(self, signal: impl Future + Send + 'static) -> Self {
        Self { cancel_signal: Some(Box::pin(async { drop(signal.await) })), ..self }
    }

    pub(super) fn new(settings: Settings, url: String) -> Self {
        Self {
            settings,
            url,
            options: RequestOptions::default(),
            wishes: Wishes {
                range: 0..u64::MAX,
                checksum: None,
                verification: Verification::IfPossible,
            },
            durability: Durability::LeftToSystem,
            size_listener: None,
            progress_listener: None,
            cancel_signal: None,
        }
    }

    fn take_size_listener(&mut self) -> impl FnOnce(u64) + Send + use<> {
        let listener: Option<SizeListener> = self.size_listener.take();
        move |size| listener.into_iter().for_each(|listener| listener(size))
    }

    /// Returns the session, and the task that waits for the signal to cancel it.
    fn start(self) -> Result<(Arc<Session>, JoinSet<()>), Error> {
        let progress = Progress::new(self.progress_listener);
        let session =
            Arc::new(Session::new(self.settings, &self.url, self.options, self.wishes, progress)?);
        let mut watcher: JoinSet<()> = JoinSet::new();
        if let Some(signal) = self.cancel_signal {
            let session: Arc<Session> = Arc::clone(&session);
            watcher.spawn(async move {
                // A signal that panics cancels too.
                catch_panic(signal).await;
                session.transfer.cancellation.cancel();
            });
        }
        Ok((session, watcher))
    }
}

/// The URL may be presigned, and so is not shown.
impl fmt::Debug for Download {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Download").finish_non_exhaustive()
    }
}
