use std::{fmt, marker::PhantomData, panic, pin::Pin};

use http::{HeaderName, HeaderValue};

use super::{
    error::UploadError,
    multipart::OnFailure,
    session::Session,
    settings::UploaderSettings,
    source::{Input, queue},
    steps::MultipartOptions,
    task::{CancelSignal, UploadTask},
    uploaded::Uploaded,
    writer::UploadWriter,
};
use crate::{
    body::RequestBody,
    sign::Checksum,
    transfer::{Progress, ProgressListener, RequestOptions},
};

/// An upload that has not begun, with its options.
///
/// Await one from [`Uploader::upload`], or [`open`](Self::open) one from
/// [`Uploader::upload_writer`].
///
/// Dropping the future stops the parts and aborts the upload in the background, which needs the
/// runtime to live on for a moment. To wait for that, use [`cancel_on`](Self::cancel_on).
///
/// [`Uploader::upload`]: super::Uploader::upload
/// [`Uploader::upload_writer`]: super::Uploader::upload_writer
#[must_use = "an upload does nothing until it is awaited, or its writer is opened"]
pub struct Upload<Source = RequestBody> {
    settings: UploaderSettings,
    url: String,
    /// Empty for a writer.
    body: RequestBody,
    options: RequestOptions,
    progress_listener: Option<ProgressListener>,
    cancel_signal: Option<CancelSignal>,
    multipart: MultipartOptions,
    source: PhantomData<fn() -> Source>,
}

impl<Source> Upload<Source> {
    /// Adds a header, as you would to a single `PUT`: the type, metadata, tags, storage class,
    /// encryption or a condition such as `if-none-match`. Each goes on the requests that take it,
    /// and one that is not S3's, such as a gateway's key, on all of them.
    ///
    /// A header that only a single `PUT` takes, such as `content-md5`, is an error before anything
    /// is sent if the object needs parts.
    pub fn header<K, V>(mut self, name: K, value: V) -> Self
    where
        K: TryInto<HeaderName, Error: Into<http::Error>>,
        V: TryInto<HeaderValue, Error: Into<http::Error>>,
    {
        self.options.append_header(name, value);
        self
    }

    /// Has the store verify and keep a checksum, in place of the layer's.
    ///
    /// A CRC covers the whole object, so the stored value is the source's own. S3 keeps SHA sums
    /// only for each part.
    pub fn checksum(self, checksum: Checksum) -> Self {
        self.extension(checksum)
    }

    /// Adds an extension to the upload's requests, such as a [`Payload`](crate::Payload), a
    /// [`Signer`](crate::Signer) or [`Credentials`](crate::Credentials).
    pub fn extension<T: Clone + Send + Sync + 'static>(mut self, value: T) -> Self {
        self.options.extensions.insert(value);
        self
    }

    /// Calls `listener` with the bytes that have gone to the client so far, each time they grow.
    /// Bytes that are sent again count once, and so do those that a resume skips. It holds up the
    /// upload while it runs.
    pub fn on_progress(self, listener: impl FnMut(u64) + Send + 'static) -> Self {
        Self { progress_listener: Some(Box::new(listener)), ..self }
    }

    /// Cancels the upload when `signal` completes. The upload then cleans up, which takes seconds at
    /// most, and ends with an error that [says so](UploadError::is_cancelled), unless the object was
    /// stored first.
    pub fn cancel_on(self, signal: impl Future + Send + 'static) -> Self {
        Self { cancel_signal: Some(Box::pin(async { drop(signal.await) })), ..self }
    }

    /// Calls `listener` with the multipart upload's ID, before any part is sent. Save the ID to
    /// [`resume`](Self::resume) after a crash. An object that goes in one `PUT` has none.
    pub fn on_upload_id(mut self, listener: impl FnOnce(&str) + Send + 'static) -> Self {
        self.multipart.id_listener = Some(Box::new(listener));
        self
    }

    /// Leaves the parts on the store if the upload fails, is cancelled or is dropped, so that it
    /// can be [resumed](Self::resume). The store charges for them until it is completed or aborted.
    pub fn keep_parts(mut self) -> Self {
        self.multipart.on_failure = OnFailure::KeepParts;
        self
    }

    /// Goes on with the multipart upload that has this ID, from [`on_upload_id`] or
    /// [`UploadError::upload_id`].
    ///
    /// Give it the whole source again, from its first byte. A part is skipped only if the store has
    /// one of the same size and checksum or MD5, so a source that has changed still gives the right
    /// object. The object gets the headers that its upload was created with.
    ///
    /// If it fails, the parts are kept. The error's source is [`ErrorKind::CannotResume`] if the
    /// upload is gone, or cannot take this source or checksum. To begin again in those cases, use
    /// [`resume_or_restart`](Self::resume_or_restart).
    ///
    /// [`on_upload_id`]: Self::on_upload_id
    /// [`ErrorKind::CannotResume`]: crate::ErrorKind::CannotResume
    pub fn resume(mut self, upload_id: impl Into<String>) -> Self {
        self.multipart.resume = Some(upload_id.into());
        self
    }

    /// [Resumes](Self::resume) the multipart upload that has this ID if it can, and otherwise aborts
    /// that upload and begins again. Either way the parts are kept if it fails.
    ///
    /// It begins again if the upload is gone or does not fit this source or checksum, or if the store
    /// will not list its parts. [`on_upload_id`](Self::on_upload_id) is called only then, with the new
    /// ID.
    ///
    /// If the earlier run's error said that the object [may be stored](UploadError::may_be_stored), use
    /// `resume` instead. The store may still be completing that upload, and Ceph would lose the object
    /// to an abort.
    ///
    /// A stream or a writer cannot be read twice. If the store objects only after some of it has been
    /// read, the old upload is aborted and this fails with no [ID](UploadError::upload_id), so the next
    /// try begins anew.
    pub fn resume_or_restart(mut self, upload_id: impl Into<String>) -> Self {
        self.multipart.may_restart = true;
        self.resume(upload_id)
    }

    pub(super) fn new(settings: UploaderSettings, url: String, body: RequestBody) -> Self {
        Self {
            settings,
            url,
            body,
            options: RequestOptions::default(),
            progress_listener: None,
            cancel_signal: None,
            multipart: MultipartOptions::default(),
            source: PhantomData,
        }
    }

    fn start(self, input: impl FnOnce(RequestBody) -> Input) -> Result<UploadTask, UploadError> {
        let progress = Progress::new(self.progress_listener);
        let session = Session::new(self.settings, &self.url, self.options, progress)
            .map_err(|error| self.multipart.failed_early(error))?;
        Ok(UploadTask::spawn(session, input(self.body), self.multipart, self.cancel_signal)?)
    }
}

impl Upload<UploadWriter> {
    /// Begins the upload, and returns the writer that feeds it.
    ///
    /// # Errors
    ///
    /// If the URL or a header is not valid, or this is not called inside a tokio runtime.
    pub fn open(self) -> Result<UploadWriter, UploadError> {
        let pool = self.settings.blocks.pool();
        let (writer, reader) = queue();
        let task = self.start(|_| Input::Writer(reader))?;
        Ok(UploadWriter::new(writer, pool, task))
    }
}

impl IntoFuture for Upload {
    type Output = Result<Uploaded, UploadError>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let task = self.start(Input::from)?;
            task.await.unwrap_or_else(|panicked| panic::resume_unwind(panicked.into_panic()))
        })
    }
}

impl<Source> fmt::Debug for Upload<Source> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upload").field("source", &self.body).finish_non_exhaustive()
    }
}
