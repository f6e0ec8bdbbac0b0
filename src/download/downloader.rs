use std::{fmt, time::Duration};

use super::download::Download;
use crate::{
    error::{Error, ErrorKind},
    middleware::HttpClient,
    transfer::{BandwidthLimit, Settings},
};

const PART_SIZES: std::ops::RangeInclusive<u64> = 64 * 1024..=5 * 1024 * 1024 * 1024;

/// Downloads S3 objects of any size, in parallel ranges, and verifies their checksums.
///
/// A download waits out an outage, goes on from the last byte of a response that is cut off, and
/// never mixes two versions of an object. Clones share their limits on requests and memory, so make
/// one for a store and clone it.
///
/// ```
/// use tower_sigv4::{Downloader, ServiceClient};
///
/// async fn restore(s3: ServiceClient) -> anyhow::Result<()> {
///     let url = s3.object_url("my-bucket", "backup.tar")?;
///     let object = Downloader::new(s3).download(url).to_file("restored.tar").await?;
///     println!("{} bytes, verified by {:?}", object.size(), object.verified_by());
///     Ok(())
/// }
/// ```
#[derive(Clone)]
pub struct Downloader {
    settings: Settings,
}

impl Downloader {
    /// Makes a downloader that sends through `client`: a `ServiceClient`, or a hyper or reqwest client
    /// inside a [`SigV4Layer`](crate::SigV4Layer). Presigned URLs need no layer.
    ///
    /// The stack may have a [`RetryLayer`](crate::RetryLayer), which leaves the downloader's requests
    /// to the downloader. It must not decompress responses.
    pub fn new<R>(client: impl HttpClient<R>) -> Self {
        Self { settings: Settings::new(client.erase()) }
    }

    /// Prepares to download the object at `url`.
    ///
    /// The URL must end in the key, which [`escape_object_key`](crate::escape_object_key) puts in. It
    /// may have a query, such as `?versionId=…`, or be presigned.
    pub fn download(&self, url: impl fmt::Display) -> Download {
        Download::new(self.settings.clone(), url.to_string())
    }

    /// Sets how many bytes each request asks for. By default a stream's ranges have 8 MiB, and a
    /// file's 8 to 64 MiB.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Unsupported`] outside 64 KiB to 5 GiB.
    pub fn with_part_size(mut self, bytes: u64) -> Result<Self, Error> {
        if !PART_SIZES.contains(&bytes) {
            let message = format!("a download's parts have 64 KiB to 5 GiB, not {bytes} bytes");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        self.settings.part_size = Some(bytes);
        Ok(self)
    }

    /// Sets the most ranges of one download that are fetched at once. Zero counts as one.
    ///
    /// The default is 20, or 16 for a stream, which holds them in memory. Fewer are fetched after a
    /// stall, or while the store throttles.
    #[must_use]
    pub fn with_concurrency(mut self, parts: usize) -> Self {
        self.settings.concurrency = Some(parts.clamp(1, 10_000));
        self
    }

    /// Sets the most requests that this downloader and its clones have in flight, to all hosts
    /// together. By default each host gets up to 64. It is never less than one, or than
    /// [`with_concurrency`](Self::with_concurrency) asks for.
    #[must_use]
    pub fn with_request_limit(mut self, requests: usize) -> Self {
        self.settings.request_limit = Some(requests);
        self
    }

    /// Sets the most bytes that streams read ahead, for this downloader and its clones together. The
    /// default is 512 MiB. Downloads to files do not count.
    ///
    /// Each stream may always hold one range, so that none waits for another's reader.
    #[must_use]
    pub fn with_memory_limit(mut self, bytes: u64) -> Self {
        self.settings.memory_limit = bytes;
        self
    }

    /// Holds this downloader to a rate, together with all others that have a clone of `limit`.
    #[must_use]
    pub fn with_bandwidth_limit(mut self, limit: BandwidthLimit) -> Self {
        self.settings.bandwidth = Some(limit);
        self
    }

    /// Sets how long a download may make no progress at all before it fails. The default is 5 minutes.
    ///
    /// That long it waits out an outage or throttling: no response, a stall, 502, 503, 504 or 429. A
    /// host that has never responded to this downloader or its clones gets only five attempts, so a
    /// mistyped URL fails within seconds. Time in which the process was frozen does not count.
    #[must_use]
    pub fn with_retry_for(mut self, time: Duration) -> Self {
        self.settings.retry_for = time;
        self
    }

    /// Sets the most times in a row that a request may fail, whatever the failure. Zero counts as one.
    /// The count begins again whenever bytes have come.
    ///
    /// By default an outage is [waited out](Self::with_retry_for), and any other retryable failure
    /// gets five attempts within about 15 seconds.
    #[must_use]
    pub fn with_attempts(mut self, attempts: u32) -> Self {
        self.settings.attempts = Some(attempts);
        self
    }

    /// Sets how long a request may receive nothing before the rest of it is asked for again. The
    /// default is 60 seconds. Waiting for the reader, the disk or a turn does not count.
    #[must_use]
    pub fn with_stall_timeout(mut self, timeout: Duration) -> Self {
        self.settings.stall_timeout = timeout;
        self
    }
}

impl fmt::Debug for Downloader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings.debug_as("Downloader", f)
    }
}
