//! Finding the part or range that takes far longer than its siblings.
//!
//! About one request in a thousand to S3 takes seconds where the rest take a tenth of one, and it
//! would set the time of the whole transfer. Another try on another connection is usually quick.

use std::{
    collections::VecDeque,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::race;
use crate::runtime::{self, Instant, Notify};

/// How many of the latest siblings set the norm.
const RECENT: usize = 16;
/// A straggler has taken this many times as long as the norm,
const FACTOR: u32 = 3;
/// and at least this much longer, below which a second try would not be the quicker one.
const MIN_LEAD: Duration = Duration::from_millis(500);
/// Second tries may add one byte for this many that have been delivered,
const BYTES_PER_EXTRA_BYTE: u64 = 20;
/// or else this many requests.
const FREE_TRIES: u32 = 2;

/// The requests of one transfer that carry its data.
#[derive(Default)]
pub(crate) struct Siblings {
    record: Mutex<Record>,
    changed: Notify,
}

/// One attempt among its siblings, until it is dropped.
pub(crate) struct Sibling<'a> {
    siblings: &'a Siblings,
    size: u64,
    began: Instant,
}

#[derive(Default)]
struct Record {
    /// The size and duration of the latest successes.
    recent: VecDeque<(u64, Duration)>,
    /// The latest moment at which one of the successes began.
    latest_start: Option<Instant>,
    in_flight: usize,
    delivered: u64,
    extra_bytes: u64,
    extra_tries: u32,
}

impl Siblings {
    pub(crate) fn begin(&self, size: u64) -> Sibling<'_> {
        self.lock().in_flight += 1;
        Sibling { siblings: self, size, began: Instant::now() }
    }

    fn lock(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sibling<'_> {
    /// Completes when this attempt is a straggler, and the budget has paid for a second try.
    pub(crate) async fn straggles(&self) {
        loop {
            let changed = self.siblings.changed.notified();
            let due: Option<Instant> = self.siblings.lock().due(self.size, self.began);
            match due {
                Some(due) if due > Instant::now() => race(changed, runtime::sleep_until(due)).await,
                Some(_) if self.siblings.lock().pay(self.size) => return,
                _ => changed.await,
            }
        }
    }

    pub(crate) fn note_success(&self) {
        self.siblings.lock().add(self.size, self.began, Instant::now());
    }
}

impl Drop for Sibling<'_> {
    fn drop(&mut self) {
        self.siblings.lock().in_flight -= 1;
        self.siblings.changed.notify_waiters();
    }
}

impl Record {
    fn add(&mut self, size: u64, began: Instant, now: Instant) {
        if self.recent.len() == RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back((size, now - began));
        self.latest_start = self.latest_start.max(Some(began));
        self.delivered += size;
    }

    /// When an attempt that `began` then becomes a straggler, as far as its siblings tell so far.
    fn due(&self, size: u64, began: Instant) -> Option<Instant> {
        // If the store has become slow for all, many are late and none is overtaken.
        let is_overtaken: bool = self.latest_start > Some(began);
        if !is_overtaken && self.in_flight > FREE_TRIES as usize {
            return None;
        }
        // A short last part says nothing about the others.
        let similar = self.recent.iter().filter(|(other, _)| *other >= size / 2);
        let mut times: Vec<Duration> = similar.map(|&(_, time)| time).collect();
        times.sort_unstable();
        let median: Duration = *times.get(times.len() / 2).filter(|_| times.len() >= 2)?;
        began.checked_add((median * FACTOR).max(median + MIN_LEAD))
    }

    /// Takes a second try of `size` bytes from the budget, if that has room.
    fn pay(&mut self, size: u64) -> bool {
        let has_room: bool = self.extra_tries < FREE_TRIES
            || self.extra_bytes + size <= self.delivered / BYTES_PER_EXTRA_BYTE;
        if has_room {
            self.extra_tries += 1;
            self.extra_bytes += size;
        }
        has_room
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_straggler_is_far_slower_than_siblings_of_its_size() {
        let millis = Duration::from_millis;
        // The siblings' sizes and times, whether one began later, how many are in flight, and when
        // a request of 100 bytes is due.
        for (done, is_overtaken, in_flight, due) in [
            (&[][..], false, 1, None),
            (&[(100, 400)], true, 1, None),
            (&[(100, 400), (1, 5), (1, 5)], true, 1, None),
            (&[(100, 400), (100, 300), (100, 9000)], true, 24, Some(1200)),
            (&[(100, 400), (100, 300), (100, 9000)], false, 24, None),
            (&[(100, 400), (100, 300), (100, 9000)], false, 2, Some(1200)),
            (&[(100, 10), (100, 10)], true, 1, Some(510)),
        ] {
            let began = Instant::now();
            let start = if is_overtaken { began + millis(1) } else { began };
            let mut record = Record { in_flight, ..Record::default() };
            done.iter().for_each(|&(size, time)| record.add(size, start, start + millis(time)));
            assert_eq!(record.due(100, began), due.map(|due| began + millis(due)), "{done:?}");
        }
    }

    #[test]
    fn second_tries_cost_two_parts_or_a_twentieth() {
        for (parts, tries) in [(0, 2), (59, 2), (60, 3), (1000, 50)] {
            let mut record = Record { delivered: parts * 100, ..Record::default() };
            assert_eq!((0..).take_while(|_| record.pay(100)).count(), tries, "{parts}");
        }
    }
}
