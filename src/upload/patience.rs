//! How long an upload has been waiting for the network or the store, and when it gives up.

use std::{ops::Range, time::Duration};

use crate::runtime::Instant;

/// How often bytes may move and then fail, with no success in between, and still count as progress.
/// Otherwise a proxy that cuts every request after a minute would keep an upload going for ever.
const MAX_FAILURES_AFTER_MOVING: u32 = 10;
/// How often the progress of other uploads may restart the clock, with no success of this one's.
const MAX_RESTARTS: u32 = 10;
const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Patience {
    retry_for: Duration,
    last_progress: Instant,
    /// Set by the first failure since `last_progress` that is waited out.
    waiting_since: Option<Instant>,
    /// Time up to here has been discounted, and must not be again for another request.
    discounted_until: Instant,
    failures_after_moving: u32,
    last_failure_after_moving: Option<Instant>,
    /// How often the progress of other uploads has restarted the clock.
    restarts: u32,
    last_logged: Option<Instant>,
    /// Whether there is a store at the upload's URL. Until then, it may just be mistyped.
    pub(super) has_reached_store: bool,
    /// The longest that a successful request took to show its first sign of life.
    pub(super) slowest_start: Duration,
}

impl Patience {
    pub(super) fn new(retry_for: Duration) -> Self {
        let now = Instant::now();
        Self {
            retry_for,
            last_progress: now,
            waiting_since: None,
            discounted_until: now,
            failures_after_moving: 0,
            last_failure_after_moving: None,
            restarts: 0,
            last_logged: None,
            has_reached_store: false,
            slowest_start: Duration::ZERO,
        }
    }

    /// When the patience ends, unless there is progress first. `None` while nothing has failed.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.waiting_since?.checked_add(self.retry_for)
    }

    /// Whether an attempt that `began` then is the last. One that began earlier says nothing about
    /// the network at the deadline.
    pub(super) fn has_ended_by(&self, began: Instant) -> bool {
        self.deadline().is_some_and(|deadline| deadline <= began)
    }

    pub(super) fn succeeded(&mut self) {
        self.failures_after_moving = 0;
        self.restarts = 0;
        self.moved();
    }

    /// Bytes are moving. Returns whether that counts as progress.
    pub(super) fn moved(&mut self) -> bool {
        self.has_reached_store = true;
        let counts = self.failures_after_moving < MAX_FAILURES_AFTER_MOVING;
        if counts {
            self.last_progress = Instant::now();
            self.waiting_since = None;
        }
        counts
    }

    /// An attempt that `began` then has failed after it moved. Those that fail together count once.
    pub(super) fn failed_after_moving(&mut self, began: Instant) {
        if self.last_failure_after_moving.is_none_or(|last| last <= began) {
            self.failures_after_moving += 1;
            self.last_failure_after_moving = Some(Instant::now());
        }
    }

    /// Starts the clock for an attempt that has got nowhere `since` then.
    pub(super) fn start_waiting(&mut self, since: Instant) {
        self.waiting_since.get_or_insert(since.max(self.last_progress));
    }

    /// A request spent this `time` in line, while other uploads made progress. So the outage was
    /// over, and the next one is a new one. But the trouble may also be this upload's alone, so
    /// after a few times only the time in line is left out.
    pub(super) fn discount_queue_time(&mut self, time: Range<Instant>) {
        let Some(since) = &mut self.waiting_since else { return };
        if self.restarts < MAX_RESTARTS && time.start.max(*since) < time.end {
            self.restarts += 1;
            *since = time.end;
        }
        *since +=
            time.end.saturating_duration_since(time.start.max(self.discounted_until).max(*since));
        self.discounted_until = self.discounted_until.max(time.end);
    }

    /// Returns how long the upload has waited, if it is time to say so again.
    pub(super) fn take_log_turn(&mut self) -> Option<Duration> {
        if self.last_logged.is_some_and(|last| last.elapsed() < LOG_INTERVAL) {
            return None;
        }
        self.last_logged = Some(Instant::now());
        Some(self.waiting_since.map_or(Duration::ZERO, |since| since.elapsed()))
    }
}
