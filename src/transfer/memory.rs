//! The memory that the parts of streams hold.

use std::sync::{
    Arc, Mutex, PoisonError,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use crate::runtime::Notify;

/// What the clones of an `Uploader` or a `Downloader` hold together.
#[derive(Default)]
pub(super) struct Memory {
    held: Mutex<u64>,
    freed: Notify,
}

/// What one transfer holds.
pub(crate) struct MemoryAccount {
    memory: Arc<Memory>,
    limit: u64,
    parts: AtomicU64,
}

/// The bytes of one part, until this is dropped. It grows as they come, so that a part which is
/// nearly empty does not take the room of a full one.
pub(crate) struct MemoryLease {
    account: Arc<MemoryAccount>,
    bytes: AtomicU64,
}

impl MemoryAccount {
    pub(super) fn new(memory: Arc<Memory>, limit: u64) -> Arc<Self> {
        Arc::new(Self { memory, limit, parts: AtomicU64::new(0) })
    }

    pub(crate) fn open_lease(self: &Arc<Self>) -> MemoryLease {
        self.parts.fetch_add(1, Relaxed);
        MemoryLease { account: Arc::clone(self), bytes: AtomicU64::new(0) }
    }
}

impl MemoryLease {
    pub(crate) async fn grow(&self, bytes: u64) {
        loop {
            let freed = self.account.memory.freed.notified();
            if self.try_grow(bytes) {
                return;
            }
            freed.await;
        }
    }

    /// Gives back all but `bytes`.
    pub(crate) fn shrink_to(&self, bytes: u64) {
        let memory: &Memory = &self.account.memory;
        let freed: u64 = self.bytes.fetch_min(bytes, Relaxed).saturating_sub(bytes);
        *memory.held.lock().unwrap_or_else(PoisonError::into_inner) -= freed;
        memory.freed.notify_waiters();
    }

    /// A transfer may always hold one part. Otherwise a producer that feeds many uploads in turn
    /// could wait for memory that only its own next write would free.
    pub(crate) fn try_grow(&self, bytes: u64) -> bool {
        let MemoryAccount { memory, limit, parts } = &*self.account;
        let mut held = memory.held.lock().unwrap_or_else(PoisonError::into_inner);
        let has_room: bool = parts.load(Relaxed) == 1 || *held + bytes <= *limit;
        if has_room {
            *held += bytes;
            self.bytes.fetch_add(bytes, Relaxed);
        }
        has_room
    }
}

impl Drop for MemoryLease {
    fn drop(&mut self) {
        self.account.parts.fetch_sub(1, Relaxed);
        self.shrink_to(0);
    }
}
