//! How an error learns what the retry layer did.
//!
//! The retry layer returns its inner service's error as it is, so that users can downcast it. It
//! therefore leaves its count beside the future that `send` is polling, and `send` copies that into
//! the error that it makes.

use std::{cell::Cell, sync::Arc};

use super::Error;

tokio::task_local! {
    static RECORD: Cell<RetryRecord>;
}

#[derive(Clone, Copy, Default)]
pub(crate) struct RetryRecord {
    /// Zero if no retry layer had the request.
    pub(crate) attempts: u32,
    /// There would have been another attempt, if the budget had allowed it.
    pub(crate) is_budget_empty: bool,
}

impl RetryRecord {
    /// Tells the `send` that is polling this future, if there is one.
    #[cfg(feature = "retry")]
    pub(crate) fn publish(self) {
        let _ = RECORD.try_with(|record| record.set(self));
    }

    /// Runs one call, and adds what is published meanwhile to its error.
    pub(crate) fn collect<T>(
        call: impl Future<Output = Result<T, Error>>,
    ) -> impl Future<Output = Result<T, Error>> {
        RECORD.scope(Cell::default(), async {
            call.await.map_err(|error| RECORD.with(Cell::get).add_to(error))
        })
    }

    #[cold]
    pub(crate) fn add_to(self, mut error: Error) -> Error {
        if self.attempts > 0 {
            let inner = Arc::make_mut(&mut error.0);
            inner.attempts = self.attempts;
            if self.is_budget_empty {
                inner.message.to_mut().push_str(
                    "; it was not retried again, since recent failures have emptied the retry \
                     budget; `RetryLayer::with_retry_for` waits out an outage",
                );
            }
        }
        error
    }
}
