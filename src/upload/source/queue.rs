//! The few pieces between an `UploadWriter` and its upload's task.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, Waker},
};

use bytes::Bytes;

/// A write waits while this much is queued. It need only keep the task from running dry.
const CAPACITY: usize = 1024 * 1024;

pub(crate) struct QueueWriter(Arc<Mutex<PieceQueue>>);

pub(crate) struct QueueReader(Arc<Mutex<PieceQueue>>);

#[derive(Default)]
struct PieceQueue {
    pieces: VecDeque<Bytes>,
    len: usize,
    /// Only `finish` sets it. A writer that is dropped must not look like the end of the data.
    is_finished: bool,
    is_reader_gone: bool,
    reader: Option<Waker>,
    writer: Option<Waker>,
}

/// The upload has stopped reading.
pub(crate) struct ReaderGone;

pub(crate) fn queue() -> (QueueWriter, QueueReader) {
    let queue = Arc::<Mutex<PieceQueue>>::default();
    (QueueWriter(Arc::clone(&queue)), QueueReader(queue))
}

impl QueueWriter {
    pub(crate) fn is_reader_gone(&self) -> bool {
        lock(&self.0).is_reader_gone
    }

    pub(crate) fn poll_room(&self, cx: &mut Context<'_>) -> Poll<Result<(), ReaderGone>> {
        let mut queue = lock(&self.0);
        if queue.is_reader_gone {
            return Poll::Ready(Err(ReaderGone));
        }
        if queue.len < CAPACITY {
            return Poll::Ready(Ok(()));
        }
        queue.writer = Some(cx.waker().clone());
        Poll::Pending
    }

    pub(crate) fn push(&self, piece: Bytes) {
        let mut queue = lock(&self.0);
        queue.len += piece.len();
        queue.pieces.push_back(piece);
        wake(queue.reader.take(), queue);
    }

    pub(crate) fn finish(&self) {
        let mut queue = lock(&self.0);
        queue.is_finished = true;
        wake(queue.reader.take(), queue);
    }
}

impl QueueReader {
    pub(super) fn poll_next(&self, cx: &mut Context<'_>) -> Poll<Option<Bytes>> {
        let mut queue = lock(&self.0);
        if let Some(piece) = queue.pieces.pop_front() {
            queue.len -= piece.len();
            wake(queue.writer.take(), queue);
            return Poll::Ready(Some(piece));
        }
        if queue.is_finished {
            return Poll::Ready(None);
        }
        queue.reader = Some(cx.waker().clone());
        Poll::Pending
    }
}

impl Drop for QueueReader {
    fn drop(&mut self) {
        let mut queue = lock(&self.0);
        queue.is_reader_gone = true;
        queue.pieces.clear();
        wake(queue.writer.take(), queue);
    }
}

fn lock(queue: &Mutex<PieceQueue>) -> MutexGuard<'_, PieceQueue> {
    queue.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Unlocks first, since the woken task may run at once on another core.
fn wake(waker: Option<Waker>, queue: MutexGuard<'_, PieceQueue>) {
    drop(queue);
    waker.into_iter().for_each(Waker::wake);
}
