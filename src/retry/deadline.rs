use std::time::Duration;

use crate::{
    error::{Error, ErrorKind},
    runtime::{Instant, timeout},
};

/// When an attempt's time is up.
#[derive(Clone, Copy)]
pub(super) struct Deadline {
    // Not one instant, which a long timeout would overflow.
    began: Instant,
    limit: Duration,
}

impl Deadline {
    pub(super) fn after(limit: Duration) -> Self {
        Self { began: Instant::now(), limit }
    }

    pub(super) fn remaining(self) -> Duration {
        self.limit.saturating_sub(self.began.elapsed())
    }
}

/// Waits for `future` until the deadline, if there is one. `awaited` names it in the error.
pub(super) async fn within<F: Future>(
    deadline: Option<Deadline>,
    awaited: &str,
    future: F,
) -> Result<F::Output, Error> {
    let Some(deadline) = deadline else { return Ok(future.await) };
    timeout(deadline.remaining(), future).await.map_err(|_| {
        let message = format!("the attempt had no {awaited} within {:?}", deadline.limit);
        Error::new(ErrorKind::Timeout, message)
    })
}
