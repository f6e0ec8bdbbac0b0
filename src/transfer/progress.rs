use std::sync::{Arc, Mutex, PoisonError};

pub(crate) type ProgressListener = Box<dyn FnMut(u64) + Send>;

/// A transfer's total, and who wants to hear of it. The lock keeps what they hear in order.
#[derive(Clone)]
pub(crate) struct Progress(Option<Arc<Mutex<Tally>>>);

struct Tally {
    total: u64,
    /// The most that the listener has heard. It never hears less, not even after a restart.
    heard: u64,
    listener: ProgressListener,
}

impl Progress {
    pub(crate) fn new(listener: Option<ProgressListener>) -> Self {
        Self(listener.map(|listener| Arc::new(Mutex::new(Tally { total: 0, heard: 0, listener }))))
    }

    pub(crate) fn add(&self, bytes: u64) {
        let Some(shared) = &self.0 else { return };
        let tally: &mut Tally = &mut shared.lock().unwrap_or_else(PoisonError::into_inner);
        tally.total += bytes;
        if tally.total > tally.heard {
            tally.heard = tally.total;
            (tally.listener)(tally.total);
        }
    }

    /// The same bytes will be counted again from the first.
    pub(crate) fn restart(&self) {
        if let Some(shared) = &self.0 {
            shared.lock().unwrap_or_else(PoisonError::into_inner).total = 0;
        }
    }

    /// The listener runs in the client's task, where a panic looks like a broken connection.
    pub(crate) fn has_panicked(&self) -> bool {
        self.0.as_ref().is_some_and(|shared| shared.is_poisoned())
    }
}
