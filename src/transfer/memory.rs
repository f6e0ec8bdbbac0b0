//! The memory that the parts of streams hold.

use std::sync::{
    Arc, Mutex, PoisonError,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use crate::runtime::Notify;

#[derive(Default)]
pub(crate) struct Memory {
    leased: Mutex<u64>,
    freed: Notify,
}

/// What one upload holds.
pub(crate) struct MemoryAccount {
    memory: Arc<Memory>,
    limit: u64,
    /// Changed only under the lock of `memory`.
    parts: AtomicU64,
}

/// The room for one part, until this is dropped.
pub(crate) struct MemoryLease {
    account: Arc<MemoryAccount>,
    bytes: u64,
}

impl MemoryAccount {
    pub(crate) fn new(memory: Arc<Memory>, limit: u64) -> Arc<Self> {
        Arc::new(Self { memory, limit, parts: AtomicU64::new(0) })
    }

    pub(crate) async fn lease(self: &Arc<Self>, bytes: u64) -> MemoryLease {
        loop {
            let freed = self.memory.freed.notified();
            if let Some(lease) = self.try_lease(bytes) {
                return lease;
            }
            freed.await;
        }
    }

    /// An upload may always hold one part. Otherwise a producer that feeds many uploads in turn
    /// could wait for memory that only its own next write would free.
    pub(crate) fn try_lease(self: &Arc<Self>, bytes: u64) -> Option<MemoryLease> {
        let mut leased = self.memory.leased.lock().unwrap_or_else(PoisonError::into_inner);
        if self.parts.load(Relaxed) > 0 && *leased + bytes > self.limit {
            return None;
        }
        *leased += bytes;
        self.parts.fetch_add(1, Relaxed);
        Some(MemoryLease { account: Arc::clone(self), bytes })
    }
}

impl Drop for MemoryLease {
    fn drop(&mut self) {
        let MemoryAccount { memory, parts, .. } = &*self.account;
        let mut leased = memory.leased.lock().unwrap_or_else(PoisonError::into_inner);
        *leased -= self.bytes;
        parts.fetch_sub(1, Relaxed);
        drop(leased);
        memory.freed.notify_waiters();
    }
}
