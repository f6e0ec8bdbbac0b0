//! How long a transfer has waited for the network or the store, and when it gives up.

use std::time::Duration;

use crate::runtime::Instant;

/// Whoever waits looks at the clock at least this often.
pub(super) const TICK: Duration = Duration::from_secs(1);
/// How often an attempt may show progress and still fail, with no success in between, before such
/// progress stops counting. Otherwise a proxy that cuts every request after a minute would keep a
/// transfer going for ever.
const MAX_FALSE_STARTS: u32 = 10;
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// The time from one look at the clock to the next, less any in which the process was frozen.
///
/// A longer gap than two ticks means that the process did not run, as in a paused container or a
/// Lambda function. It could not try the network then, so the time does not count against it.
pub(super) fn running_time(from: Instant, to: Instant) -> Duration {
    to.saturating_duration_since(from).min(2 * TICK)
}

#[derive(Debug)]
pub(super) struct RetryDeadline {
    limit: Duration,
    /// `None` unless something has failed since the last progress.
    waited: Option<Duration>,
    last_tick: Instant,
    false_starts: u32,
    last_false_start: Option<Instant>,
    last_logged: Option<Instant>,
}

impl RetryDeadline {
    pub(super) fn new(limit: Duration, now: Instant) -> Self {
        Self {
            limit,
            waited: None,
            last_tick: now,
            false_starts: 0,
            last_false_start: None,
            last_logged: None,
        }
    }

    /// Starts the clock, unless it runs already. The failure took `silence` to show.
    pub(super) fn start(&mut self, silence: Duration, now: Instant) {
        self.tick(now);
        self.waited.get_or_insert(silence);
    }

    pub(super) fn tick(&mut self, now: Instant) {
        let elapsed: Duration = running_time(self.last_tick, now);
        self.waited = self.waited.map(|waited| waited + elapsed);
        self.last_tick = now;
    }

    /// How much longer the transfer may wait, or `None` if it is not waiting.
    pub(super) fn time_left(&self) -> Option<Duration> {
        self.waited.map(|waited| self.limit.saturating_sub(waited))
    }

    pub(super) fn is_over(&self) -> bool {
        self.time_left() == Some(Duration::ZERO)
    }

    /// A step of the transfer is done, and will not have to be done again.
    pub(super) fn note_success(&mut self) {
        self.false_starts = 0;
        self.waited = None;
    }

    /// The network works, though the attempt that shows it may still fail.
    pub(super) fn note_progress(&mut self) {
        if self.false_starts < MAX_FALSE_STARTS {
            self.waited = None;
        }
    }

    /// Counts a false start: an attempt that showed progress and then failed. Attempts that were in
    /// flight together count as one, since one fault probably ended them all.
    pub(super) fn note_false_start(&mut self, began: Instant, now: Instant) {
        if self.last_false_start.is_none_or(|last| last <= began) {
            self.false_starts += 1;
            self.last_false_start = Some(now);
        }
    }

    /// Returns how long the transfer has waited, if it is time to say so again.
    pub(super) fn take_log_turn(&mut self, now: Instant) -> Option<Duration> {
        if self.last_logged.is_some_and(|last| now - last < LOG_INTERVAL) {
            return None;
        }
        self.last_logged = Some(now);
        self.waited
    }
}

#[cfg(test)]
mod tests {
    use self::Event::*;
    use super::*;

    #[test]
    fn only_time_without_progress_counts() {
        let false_starts = |count| [Progress, Runs(1), FalseStart(1), Fails(0)].repeat(count);
        for (events, left) in [
            (vec![Runs(500)], None),
            (vec![Runs(500), Fails(0), Runs(100), Fails(0)], Some(200)),
            (vec![Fails(60), Runs(100)], Some(140)),
            (vec![Fails(0), Runs(301)], Some(0)),
            (vec![Fails(0), Runs(100), Frozen(1000), Runs(3)], Some(195)),
            (vec![Fails(0), Runs(301), Progress], None),
            ([false_starts(9), vec![Runs(5), Progress]].concat(), None),
            ([false_starts(10), vec![Runs(5), Progress]].concat(), Some(295)),
            ([false_starts(10), vec![Success, Fails(0), Progress]].concat(), None),
            // Twenty parts are cut at once.
            ([vec![Runs(1)], vec![FalseStart(1); 20], vec![Fails(0), Progress]].concat(), None),
        ] {
            let seconds = Duration::from_secs;
            let mut now = Instant::now();
            let mut deadline = RetryDeadline::new(seconds(300), now);
            for &event in &events {
                match event {
                    Runs(time) => (0..time).for_each(|_| {
                        now += TICK;
                        deadline.tick(now);
                    }),
                    Frozen(time) => {
                        now += seconds(time);
                        deadline.tick(now);
                    }
                    Fails(silence) => deadline.start(seconds(silence), now),
                    FalseStart(time) => deadline.note_false_start(now - seconds(time), now),
                    Progress => deadline.note_progress(),
                    Success => deadline.note_success(),
                }
            }
            assert_eq!(deadline.time_left(), left.map(seconds), "{events:?}");
        }
    }

    /// Each number is seconds.
    #[derive(Clone, Copy, Debug)]
    enum Event {
        Runs(u64),
        Frozen(u64),
        Fails(u64),
        FalseStart(u64),
        Progress,
        Success,
    }
}
