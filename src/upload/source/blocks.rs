//! The memory that a stream is read into.
//!
//! Blocks are reused, since fresh memory costs a page fault for every 4 KiB, and an allocator that
//! gets it back on other threads keeps more.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use bytes::Bytes;

const BLOCK: usize = 256 * 1024;
/// The most blocks that are kept for later: as many as one stream uses by default.
const MAX_FREE: usize = 512;

/// Gives the streams of an `Uploader` one pool, which is freed when the last of them ends.
#[derive(Default)]
pub(crate) struct SharedBlocks(Mutex<Weak<BlockPool>>);

#[derive(Default)]
pub(crate) struct BlockPool(Mutex<Vec<Box<[u8]>>>);

/// A buffer that goes back to its pool when it is dropped.
pub(crate) struct Block {
    buffer: Box<[u8]>,
    filled: usize,
    pool: Weak<BlockPool>,
}

impl SharedBlocks {
    pub(crate) fn pool(&self) -> Arc<BlockPool> {
        let mut shared = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let pool = shared.upgrade().unwrap_or_default();
        *shared = Arc::downgrade(&pool);
        pool
    }
}

impl BlockPool {
    pub(crate) fn take(self: &Arc<Self>) -> Block {
        let free = self.0.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let buffer = free.unwrap_or_else(|| vec![0; BLOCK].into());
        Block { buffer, filled: 0, pool: Arc::downgrade(self) }
    }
}

impl Block {
    pub(crate) fn is_full(&self) -> bool {
        self.filled == self.buffer.len()
    }

    /// Copies in as much of `data` as fits, and returns how much that is.
    pub(crate) fn put(&mut self, data: &[u8]) -> usize {
        let len = data.len().min(self.unfilled().len());
        self.unfilled()[..len].copy_from_slice(&data[..len]);
        self.advance(len);
        len
    }

    pub(super) fn unfilled(&mut self) -> &mut [u8] {
        &mut self.buffer[self.filled..]
    }

    pub(super) fn advance(&mut self, len: usize) {
        self.filled += len;
    }

    /// A block that is not full is copied out, so that a part holds no more memory than its size.
    pub(crate) fn freeze(self) -> Bytes {
        if self.is_full() { Bytes::from_owner(self) } else { Bytes::copy_from_slice(self.as_ref()) }
    }
}

impl AsRef<[u8]> for Block {
    fn as_ref(&self) -> &[u8] {
        &self.buffer[..self.filled]
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        let Some(pool) = self.pool.upgrade() else { return };
        let mut free = pool.0.lock().unwrap_or_else(PoisonError::into_inner);
        if free.len() < MAX_FREE {
            free.push(std::mem::take(&mut self.buffer));
        }
    }
}
