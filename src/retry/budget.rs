use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const CAPACITY: u32 = 500;

/// What a layer's retries draw on, so that they do not deepen an outage.
#[derive(Debug, Default)]
pub(super) struct RetryBudget {
    spent: AtomicU32,
}

impl RetryBudget {
    pub(super) fn withdraw(&self, cost: u32) -> bool {
        let spend = |spent: u32| Some(spent + cost).filter(|&spent| spent <= CAPACITY);
        self.spent.fetch_update(Relaxed, Relaxed, spend).is_ok()
    }

    pub(super) fn refund(&self, amount: u32) {
        // A full budget is the usual case, and is not written to.
        let refund = |spent: u32| (spent > 0).then(|| spent.saturating_sub(amount));
        let _ = self.spent.fetch_update(Relaxed, Relaxed, refund);
    }
}
