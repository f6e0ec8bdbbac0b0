use std::task::{Context, Poll};

/// The bytes to hash between two yields: under a millisecond's worth with SHA instructions.
const ALLOWANCE: usize = 1024 * 1024;
/// What a frame costs however small it is, so that a flood of them yields too.
const FRAME_COST: usize = 256;

/// Keeps a body that is always ready from holding its thread.
#[derive(Default)]
pub(super) struct Yielder {
    spent: usize,
}

impl Yielder {
    /// Yields to the executor if the allowance is used up.
    pub(super) fn poll_proceed(&mut self, cx: &Context<'_>) -> Poll<()> {
        if self.spent < ALLOWANCE {
            return Poll::Ready(());
        }
        self.spent = 0;
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// The bytes that may be hashed before the next yield.
    pub(super) fn left(&self) -> usize {
        ALLOWANCE.saturating_sub(self.spent)
    }

    pub(super) fn spend(&mut self, bytes: usize) {
        self.spent = self.spent.saturating_add(bytes);
    }

    pub(super) fn spend_frame(&mut self) {
        self.spend(FRAME_COST);
    }
}
