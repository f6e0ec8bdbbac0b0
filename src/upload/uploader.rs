use std::{fmt, time::Duration};

use super::{
    Upload,
    source::{MAX_PART, MIN_PART},
};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::{HttpClient, Transport},
};

/// Uploads S3 objects of any size, in parallel parts, through your own stack.
///
/// An upload stores the whole object or nothing. A failed part is sent again alone, and whatever
/// ends an upload early also aborts it on the server.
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
    pub(super) transport: Transport,
    pub(super) part_size: Option<u64>,
    pub(super) concurrency: Option<usize>,
    pub(super) attempts: u32,
    pub(super) stall_timeout: Duration,
}

impl Uploader {
    /// Makes an uploader that sends through `client`: a hyper or reqwest client inside a
    /// [`SigV4Layer`](crate::SigV4Layer), whose payload mode and checksum apply.
    ///
    /// The stack may have a [`RetryLayer`](crate::RetryLayer), which leaves the uploader's calls to
    /// the uploader.
    pub fn new<R>(client: impl HttpClient<R>) -> Self {
        Self {
            transport: client.erase(),
            part_size: None,
            concurrency: None,
            attempts: 5,
            stall_timeout: Duration::from_secs(60),
        }
    }

    /// Prepares to upload `source` to the object at `url`. Await the result to do it.
    ///
    /// `source` is a [`FileBody`](crate::FileBody), bytes or a string, or a stream of any length
    /// from [`RequestBody::from_reader`] or [`RequestBody::wrap`]. A stream that ends is taken to
    /// be whole, so one whose producer fails must end in an error.
    ///
    /// The URL must end in the key. Put that in with [`escape_object_key`](crate::escape_object_key).
    pub fn upload(&self, url: impl fmt::Display, source: impl Into<RequestBody>) -> Upload {
        Upload::new(self.clone(), url.to_string(), source.into())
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
    pub fn with_part_size(self, bytes: u64) -> Result<Self, Error> {
        if !(MIN_PART..=MAX_PART).contains(&bytes) {
            let message = format!("S3 takes parts of 5 MiB to 5 GiB, not {bytes} bytes");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(Self { part_size: Some(bytes), ..self })
    }

    /// Sets how many parts of one upload are sent at once. Zero counts as one.
    ///
    /// The default is 24, or 16 for a stream, which holds one part more than this in memory.
    #[must_use]
    pub fn with_concurrency(self, parts: usize) -> Self {
        Self { concurrency: Some(parts.clamp(1, 10_000)), ..self }
    }

    /// Sets the most times that each call is made. The default is 5, and zero counts as one.
    #[must_use]
    pub fn with_attempts(self, attempts: u32) -> Self {
        Self { attempts, ..self }
    }

    /// Sets how long a call may make no progress before it is tried again. The default is 60
    /// seconds. Waiting for the source does not count.
    #[must_use]
    pub fn with_stall_timeout(self, timeout: Duration) -> Self {
        Self { stall_timeout: timeout, ..self }
    }
}

impl fmt::Debug for Uploader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Uploader")
            .field("part_size", &self.part_size)
            .field("concurrency", &self.concurrency)
            .field("attempts", &self.attempts)
            .field("stall_timeout", &self.stall_timeout)
            .finish_non_exhaustive()
    }
}
