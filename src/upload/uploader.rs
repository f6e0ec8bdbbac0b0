use std::{fmt, sync::Arc, time::Duration};

use super::{
    error::{LeftOpen, UploadError},
    multipart::abort,
    session::Session,
    settings::UploaderSettings,
    source::{MAX_PART, MIN_PART},
    upload::Upload,
    writer::UploadWriter,
};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::HttpClient,
    transfer::{BandwidthLimit, Progress, RequestOptions},
};

/// Uploads S3 objects of any size, in parallel parts, through your own stack.
///
/// An upload stores the whole object or nothing. It waits out an outage, sends a failed part again
/// alone, and adapts to a slow link or a store that throttles. Clones share their limits on requests
/// and memory, so make one for a store and clone it.
///
/// ```
/// use tower::ServiceBuilder;
/// use tower_sigv4::{BoxError, Checksum, FileBody, SigV4Layer, Uploader};
///
/// async fn back_up(layer: SigV4Layer, http: reqwest::Client) -> Result<(), BoxError> {
///     let uploader = Uploader::new(ServiceBuilder::new().layer(layer).service(http));
///     let url = "https://my-bucket.s3.us-east-1.amazonaws.com/backup.tar";
///     let object = (uploader.upload(url, FileBody::open("backup.tar").await?))
///         .header("x-amz-storage-class", "GLACIER_IR")
///         .checksum(Checksum::Crc64Nvme)
///         .on_progress(|bytes| eprintln!("{bytes} bytes sent"))
///         .await?;
///     println!("stored {} bytes as {:?}", object.size(), object.etag());
///     Ok(())
/// }
/// ```
///
/// Parts are fast because each has a connection of its own. S3 speaks HTTP/1.1 only; for a store
/// that offers HTTP/2, where all requests share one connection, turn that off in the client.
#[derive(Clone)]
pub struct Uploader {
    settings: UploaderSettings,
}

impl Uploader {
    /// Makes an uploader that sends through `client`: a hyper or reqwest client inside a
    /// [`SigV4Layer`](crate::SigV4Layer), whose payload mode and checksum apply.
    ///
    /// The stack may have a [`RetryLayer`](crate::RetryLayer), which leaves the uploader's requests to
    /// the uploader.
    pub fn new<R>(client: impl HttpClient<R>) -> Self {
        Self { settings: UploaderSettings::new(client.erase()) }
    }

    /// Prepares to upload `source` to the object at `url`. Await the result to do it.
    ///
    /// `source` is a [`FileBody`](crate::FileBody), bytes or a string, or a stream of any length
    /// from [`RequestBody::from_stream`], [`RequestBody::from_reader`] or [`RequestBody::wrap`]. A
    /// stream that ends is taken to be whole, so one whose producer fails must end in an error. If
    /// your own code is the producer, [`upload_writer`](Self::upload_writer) is safer.
    ///
    /// The URL must end in the key. Put that in with [`escape_object_key`](crate::escape_object_key).
    pub fn upload(&self, url: impl fmt::Display, source: impl Into<RequestBody>) -> Upload {
        Upload::new(self.settings.clone(), url.to_string(), source.into())
    }

    /// Prepares to upload what you write. [`open`](Upload::open) the result to get the
    /// [`UploadWriter`].
    pub fn upload_writer(&self, url: impl fmt::Display) -> Upload<UploadWriter> {
        Upload::new(self.settings.clone(), url.to_string(), RequestBody::empty())
    }

    /// Aborts the multipart upload of the object at `url` that has this ID, which deletes its parts.
    /// An upload that is already gone counts as aborted.
    ///
    /// Do not abort one whose error said that the object [may be stored](UploadError::may_be_stored).
    /// The store may still be completing it, and Ceph would then lose the object.
    ///
    /// # Errors
    ///
    /// If the URL is not valid, the store refuses, or an outage lasts longer than an upload would
    /// [wait](Self::with_retry_for).
    pub fn abort<Url: fmt::Display, Id: Into<String>>(
        &self,
        url: Url,
        upload_id: Id,
    ) -> impl Future<Output = Result<(), UploadError>> + Send + use<Url, Id> {
        let (options, progress) = (RequestOptions::default(), Progress::new(None));
        let session = Session::new(self.settings.clone(), &url.to_string(), options, progress);
        let id: String = upload_id.into();
        async move {
            abort(&Arc::new(session?), &id)
                .await
                .map_err(|cause| cause.into_error().leaving_open(&id, LeftOpen::Kept))
        }
    }

    /// Sends anything up to this size in one `PUT`, and anything larger in parts of this size, or
    /// of what it takes to stay within 10,000 parts.
    ///
    /// By default 16 MiB go in one `PUT`, and a file's parts have 8 to 64 MiB. A stream's parts are
    /// held in memory, so they start at 8 MiB and double after every 1,024, which makes room for
    /// 7 TiB.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Unsupported`] outside 5 MiB to 5 GiB.
    pub fn with_part_size(mut self, bytes: u64) -> Result<Self, Error> {
        if !(MIN_PART..=MAX_PART).contains(&bytes) {
            let message = format!("S3 takes parts of 5 MiB to 5 GiB, not {bytes} bytes");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        self.settings.transfer.part_size = Some(bytes);
        Ok(self)
    }

    /// Sets the most parts of one upload that are sent at once. Zero counts as one.
    ///
    /// The default is 24, or 16 for a stream, which holds one part more than this in memory. Fewer
    /// are sent after a stall, or while the store throttles.
    #[must_use]
    pub fn with_concurrency(mut self, parts: usize) -> Self {
        self.settings.transfer.concurrency = Some(parts.clamp(1, 10_000));
        self
    }

    /// Sets the most requests that this uploader and its clones have in flight, to all hosts together.
    /// By default each host gets up to 64. It is never less than one, or than
    /// [`with_concurrency`](Self::with_concurrency) asks for.
    #[must_use]
    pub fn with_request_limit(mut self, requests: usize) -> Self {
        self.settings.transfer.request_limit = Some(requests);
        self
    }

    /// Sets the most bytes that the parts of streams and writers hold, for this uploader and its
    /// clones together. The default is 512 MiB. Files and bytes are not buffered, and do not count.
    ///
    /// Each upload may always hold one part, so that none waits for another for ever.
    #[must_use]
    pub fn with_memory_limit(mut self, bytes: u64) -> Self {
        self.settings.transfer.memory_limit = bytes;
        self
    }

    /// Holds this uploader to a rate, together with all others that have a clone of `limit`.
    #[must_use]
    pub fn with_bandwidth_limit(mut self, limit: BandwidthLimit) -> Self {
        self.settings.transfer.bandwidth = Some(limit);
        self
    }

    /// Sets how long an upload may make no progress at all before it fails. The default is 5 minutes.
    ///
    /// That long it waits out an outage or throttling: no response, a stall, 502, 503, 504 or 429. A
    /// host that has never responded to this uploader or its clones gets only five attempts, so a
    /// mistyped URL fails within seconds. Time in which the process was frozen does not count.
    #[must_use]
    pub fn with_retry_for(mut self, time: Duration) -> Self {
        self.settings.transfer.retry_for = time;
        self
    }

    /// Sets the most times that each request is sent, whatever the failure. Zero counts as one.
    ///
    /// By default an outage is [waited out](Self::with_retry_for), and any other retryable failure
    /// gets five attempts within about 15 seconds.
    #[must_use]
    pub fn with_attempts(mut self, attempts: u32) -> Self {
        self.settings.transfer.attempts = Some(attempts);
        self
    }

    /// Sets how long a request may make no progress before it is sent again. The default is 60
    /// seconds.
    ///
    /// Waiting for the source or for a turn does not count. Nor does the time that bytes in the
    /// client's buffers may need to leave over a slow link, which is usually up to twice this.
    #[must_use]
    pub fn with_stall_timeout(mut self, timeout: Duration) -> Self {
        self.settings.transfer.stall_timeout = timeout;
        self
    }
}

impl fmt::Debug for Uploader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings.transfer.debug_as("Uploader", f)
    }
}
