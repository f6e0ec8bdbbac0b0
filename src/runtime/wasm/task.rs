//! Background tasks.
//!
//! In a Cloudflare Worker, a timer or a `fetch` belongs to the request that made it, and never
//! completes once that request has ended. Two things follow:
//!
//! - A task can stop at any `await` without being dropped. So it keeps a heartbeat.
//! - One request must not wake another's future, which would go on as a part of the first request
//!   and stop with it. So whoever waits for a task polls, on a timer of their own.

use std::{
    pin::pin,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use wasm_bindgen_futures::spawn_local;

use super::{
    BoxFuture,
    time::{Instant, sleep, timeout},
};
use crate::{error::Error, runtime::TaskFailure};

const POLL_INTERVAL: Duration = Duration::from_millis(4);
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(50);
/// Well above one second, to which a browser slows the timers of a hidden tab.
const STOPPED_AFTER: Duration = Duration::from_secs(3);

/// Now and then lets the host's event loop turn, without which no timer fires.
#[cfg(feature = "retry")]
pub(crate) async fn consume_budget() {
    use std::cell::Cell;

    /// The calls between two yields, as in tokio.
    const BUDGET: u32 = 128;
    thread_local!(static SPENT: Cell<u32> = const { Cell::new(0) });
    SPENT.set((SPENT.get() + 1) % BUDGET);
    if SPENT.get() == 0 {
        sleep(Duration::ZERO).await;
    }
}

/// Runs `future`. A panic cannot be caught on this target.
pub(crate) async fn isolate<T>(future: BoxFuture<T>) -> Result<T, TaskFailure> {
    Ok(future.await)
}

/// Runs `future`. The host's event loop is always there.
pub(crate) async fn with_runtime<T>(future: impl Future<Output = T>) -> Result<T, Error> {
    Ok(future.await)
}

/// On this target there is no runtime to keep.
pub(crate) struct KeptRuntime;

impl KeptRuntime {
    pub(crate) fn new() -> Self {
        Self
    }

    pub(crate) fn executor(&self) -> Option<Executor> {
        Some(Executor { last_heartbeat: Arc::new(Mutex::new(Instant::now())) })
    }
}

/// Where one background task runs: in a Worker, the request that spawns it.
#[derive(Clone)]
pub(crate) struct Executor {
    last_heartbeat: Arc<Mutex<Instant>>,
}

impl Executor {
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + 'static) {
        let executor = self.clone();
        spawn_local(async move {
            let mut task = pin!(task);
            let mut is_done = false;
            while !is_done {
                is_done = timeout(HEARTBEAT_INTERVAL, task.as_mut()).await.is_ok();
                *executor.last_heartbeat.lock().unwrap_or_else(PoisonError::into_inner) =
                    Instant::now();
            }
        });
    }

    /// Whether it is known to have stopped.
    pub(crate) fn has_stopped(&self) -> bool {
        self.last_heartbeat().elapsed() > STOPPED_AFTER
    }

    /// Whether its task has a heartbeat within `limit`.
    pub(crate) async fn responds_within(&self, limit: Duration) -> bool {
        let before = self.last_heartbeat();
        let has_responded = || self.last_heartbeat() != before;
        // Timers fire in order however late they are, so a live task's comes before this one.
        let _ = timeout(limit.max(2 * HEARTBEAT_INTERVAL), poll_until(has_responded)).await;
        has_responded()
    }

    fn last_heartbeat(&self) -> Instant {
        *self.last_heartbeat.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The part of tokio's `Notify` that the crate uses, without a waker.
pub(crate) struct Notify {
    count: AtomicUsize,
}

impl Notify {
    pub(crate) fn new() -> Self {
        Self { count: AtomicUsize::new(0) }
    }

    pub(crate) fn notify_waiters(&self) {
        self.count.fetch_add(1, Ordering::Relaxed);
    }

    /// Ends at the first notification after this call, even one before the first poll.
    pub(crate) fn notified(&self) -> impl Future<Output = ()> {
        let before = self.count.load(Ordering::Relaxed);
        poll_until(move || self.count.load(Ordering::Relaxed) != before)
    }
}

async fn poll_until(condition: impl Fn() -> bool) {
    while !condition() {
        sleep(POLL_INTERVAL).await;
    }
}
