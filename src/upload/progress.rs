use std::sync::{Arc, Mutex, PoisonError};

pub(super) type ProgressListener = Box<dyn FnMut(u64) + Send>;

/// An upload's total, and who wants to hear of it. The lock keeps what they hear in order.
#[derive(Clone)]
pub(super) struct Progress(Option<Arc<Mutex<(u64, ProgressListener)>>>);

impl Progress {
    pub(super) fn new(listener: Option<ProgressListener>) -> Self {
        Self(listener.map(|listener| Arc::new(Mutex::new((0, listener)))))
    }

    pub(super) fn add(&self, bytes: u64) {
        if let Some(shared) = self.0.as_ref().filter(|_| bytes > 0) {
            let (total, listener) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
            *total += bytes;
            listener(*total);
        }
    }

    /// The listener runs in the client's task, where a panic looks like a broken connection.
    pub(super) fn has_panicked(&self) -> bool {
        self.0.as_ref().is_some_and(|shared| shared.is_poisoned())
    }
}
