use std::{
    fmt,
    future::poll_fn,
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use tokio::io::AsyncWrite;

use super::{
    error::UploadError,
    source::{Block, BlockPool, QueueWriter},
    task::UploadTask,
    uploaded::Uploaded,
};
use crate::transfer::panicked;

/// Smaller `Bytes` are copied, which costs less than to keep track of each.
const WORTH_KEEPING: usize = 16 * 1024;

/// An object that is uploaded as it is written, and stored only by [`finish`](Self::finish).
///
/// Nothing else stores it: not `flush`, not `shutdown`, and not a drop, which cancels the upload.
/// So a producer that fails or panics half way never leaves half a backup.
///
/// ```
/// use tokio::io::AsyncWriteExt;
/// use tower_sigv4::{BoxError, Uploader};
///
/// async fn export(uploader: &Uploader, url: &str, rows: &[String]) -> Result<(), BoxError> {
///     let mut writer = uploader.upload_writer(url).header("content-type", "text/csv").open()?;
///     for row in rows {
///         writer.write_all(row.as_bytes()).await?;
///     }
///     writer.finish().await?;
///     Ok(())
/// }
/// ```
///
/// It buffers, so small writes are cheap. A write waits while the [`Uploader`](super::Uploader)'s
/// limits are reached. Once the upload has failed, so does each write, with an [`io::Error`] that
/// holds the [`UploadError`].
#[must_use = "the object is stored only by `finish`"]
pub struct UploadWriter {
    queue: QueueWriter,
    pool: Arc<BlockPool>,
    /// The one that is being filled.
    block: Option<Block>,
    task: UploadTask,
    /// Kept, since the task gives it only once.
    failure: Option<UploadError>,
}

impl UploadWriter {
    /// Writes all of `bytes` without copying them, and holds them until their part is stored. If
    /// this future is dropped, none of them were written.
    ///
    /// # Errors
    ///
    /// The upload's, once it has failed.
    pub async fn write_bytes(&mut self, bytes: impl Into<Bytes>) -> Result<(), UploadError> {
        let mut bytes = bytes.into();
        poll_fn(|cx| self.poll_room(cx)).await?;
        if bytes.len() >= WORTH_KEEPING {
            self.push_block();
            self.queue.push(bytes);
            return Ok(());
        }
        while !bytes.is_empty() {
            bytes.advance(self.copy(&bytes));
        }
        Ok(())
    }

    /// Sends what is left, and stores the object.
    ///
    /// # Errors
    ///
    /// Whatever has ended the upload, now or earlier.
    pub async fn finish(mut self) -> Result<Uploaded, UploadError> {
        self.push_block();
        self.queue.finish();
        poll_fn(|cx| self.poll_end(cx)).await
    }

    /// Cancels the upload, and waits until it has been aborted, which takes seconds at most. Call it
    /// before the program exits, which would cut a drop's abort short.
    ///
    /// # Errors
    ///
    /// Only if parts are left on the store, because the abort failed or they were
    /// [to be kept](super::Upload::keep_parts). The error has their [ID](UploadError::upload_id).
    pub async fn abort(mut self) -> Result<(), UploadError> {
        self.task.cancel();
        match poll_fn(|cx| self.poll_end(cx)).await {
            Err(error) if error.upload_id().is_some() => Err(error),
            _ => Ok(()),
        }
    }

    pub(super) fn new(queue: QueueWriter, pool: Arc<BlockPool>, task: UploadTask) -> Self {
        Self { queue, pool, block: None, task, failure: None }
    }

    /// Returns how much of `data` it took.
    fn copy(&mut self, data: &[u8]) -> usize {
        let block = self.block.get_or_insert_with(|| self.pool.take());
        let len = block.put(data);
        if block.is_full() {
            self.push_block();
        }
        len
    }

    fn push_block(&mut self) {
        if let Some(block) = self.block.take() {
            self.queue.push(block.freeze());
        }
    }

    fn poll_room(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), UploadError>> {
        match ready!(self.queue.poll_room(cx)) {
            Ok(()) => Poll::Ready(Ok(())),
            Err(_) => self.poll_failure(cx),
        }
    }

    /// Before `finish`, an upload stops reading only because it has failed.
    fn poll_failure(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), UploadError>> {
        self.poll_end(cx).map_ok(drop)
    }

    fn poll_end(&mut self, cx: &mut Context<'_>) -> Poll<Result<Uploaded, UploadError>> {
        if let Some(failure) = &self.failure {
            return Poll::Ready(Err(failure.clone()));
        }
        // A panic is not passed on, since an encoder writes again as it is dropped.
        let result =
            ready!(Pin::new(&mut self.task).poll(cx)).unwrap_or_else(|_| Err(panicked().into()));
        self.failure = result.as_ref().err().cloned();
        Poll::Ready(result)
    }
}

impl AsyncWrite for UploadWriter {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.poll_room(cx)).map_err(io::Error::other)?;
        Poll::Ready(Ok(self.copy(data)))
    }

    /// Sends nothing, since S3 takes only whole parts. It fails if the upload has.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.queue.is_reader_gone() {
            return self.poll_failure(cx).map_err(io::Error::other);
        }
        Poll::Ready(Ok(()))
    }

    /// The same as a flush. An encoder shuts its writer down even if it was given too little.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

impl fmt::Debug for UploadWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UploadWriter").field("failure", &self.failure).finish_non_exhaustive()
    }
}
