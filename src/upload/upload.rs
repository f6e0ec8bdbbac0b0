use std::{fmt, future, panic, pin::Pin, sync::Arc};

use http::{HeaderName, HeaderValue, request};
use tokio::runtime::Handle;

use super::{
    UploadError, Uploaded, Uploader,
    meter::{Listener, Progress},
    session::Session,
    stop::{Stop, race},
    transfer,
};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    sign::Checksum,
};

type Signal = Pin<Box<dyn Future<Output = ()> + Send>>;

/// An upload that begins when it is awaited. [`Uploader::upload`] makes it.
///
/// Dropping the future stops the parts and aborts the upload in the background, which needs the
/// runtime to live on for a moment. To wait for that, use [`cancel_on`](Self::cancel_on).
#[must_use = "an upload does nothing until it is awaited"]
pub struct Upload {
    uploader: Uploader,
    url: String,
    source: RequestBody,
    template: request::Builder,
    listener: Option<Listener>,
    cancel: Signal,
}

impl Upload {
    /// Adds a header, as you would to a single `PUT`: the type, metadata, tags, storage class,
    /// encryption or a condition such as `if-none-match`. Each goes on the calls that take it.
    ///
    /// A header that only a single `PUT` takes, such as `content-md5`, is an error before anything
    /// is sent if the object needs parts.
    pub fn header<K, V>(mut self, name: K, value: V) -> Self
    where
        K: TryInto<HeaderName, Error: Into<http::Error>>,
        V: TryInto<HeaderValue, Error: Into<http::Error>>,
    {
        self.template = self.template.header(name, value);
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
        self.template = self.template.extension(value);
        self
    }

    /// Calls `listener` with the bytes that have gone to the client so far, each time they grow.
    /// Bytes that are sent again count once. It holds up the upload while it runs.
    pub fn on_progress(self, listener: impl FnMut(u64) + Send + 'static) -> Self {
        Self { listener: Some(Box::new(listener)), ..self }
    }

    /// Cancels the upload when `signal` completes. The upload then ends once it has been aborted,
    /// with an error that [says so](UploadError::is_cancelled), unless the object was stored first.
    pub fn cancel_on(self, signal: impl Future + Send + 'static) -> Self {
        Self { cancel: Box::pin(async { drop(signal.await) }), ..self }
    }

    pub(super) fn new(uploader: Uploader, url: String, source: RequestBody) -> Self {
        let (template, cancel) = (request::Builder::new(), Box::pin(future::pending()));
        Self { uploader, url, source, template, listener: None, cancel }
    }

    async fn run(self) -> Result<Uploaded, UploadError> {
        let runtime = Handle::try_current().map_err(|error| {
            Error::caused_by(ErrorKind::Unsupported, "an upload needs a tokio runtime", error)
        })?;
        let (stop, progress) = (Stop::new(), Progress::new(self.listener));
        let session = Session::new(self.uploader, self.url, self.template, progress, stop.clone())?;
        let _guard = CancelOnDrop(stop.clone());
        let cancel = async {
            self.cancel.await;
            stop.cancel();
            future::pending().await
        };
        // A task of its own, so that it can clean up after this future is dropped.
        let task = async { runtime.spawn(transfer::run(Arc::new(session), self.source)).await };
        race(cancel, task).await.unwrap_or_else(|ended| match ended.try_into_panic() {
            Ok(payload) => panic::resume_unwind(payload),
            Err(_) => Err(Error::new(ErrorKind::Cancelled, "the runtime shut down").into()),
        })
    }
}

impl IntoFuture for Upload {
    type Output = Result<Uploaded, UploadError>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.run())
    }
}

impl fmt::Debug for Upload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upload").field("source", &self.source).finish_non_exhaustive()
    }
}

struct CancelOnDrop(Stop);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
