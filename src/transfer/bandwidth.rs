//! Holding transfers to a number of bytes a second.

use std::{
    fmt,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::time::Sleep;

use crate::runtime::{self, Instant, Notify};

/// Bytes go in pieces of this much time, so that every request has a turn every few seconds at least.
const PIECES_PER_SECOND: u64 = 50;
/// How much unused time may be made up for at once. A timer cannot wait for less than a millisecond,
/// and a task is not always woken on time.
const BURST: Duration = Duration::from_millis(50);
/// Each large request in flight gets at least this many bytes a second,
const RATE_PER_REQUEST: u64 = 64_000;
/// but this many always go, so that one that hangs does not stop all.
const MIN_REQUESTS: u64 = 2;

/// A limit on the bytes a second of uploads and downloads together.
///
/// Give clones of it to any number of uploaders and downloaders, and [change the rate](Self::set_rate)
/// while they run. At a low rate they send fewer requests at once, so that none of them looks stalled
/// to the store.
///
/// It counts the bytes of bodies, and not those of headers or TLS. No second has more than about a
/// tenth above the rate. A download is slowed by reading slowly, so the system's socket buffers still
/// fill at full speed when a request begins.
///
/// ```
/// use tower_sigv4::BandwidthLimit;
///
/// let limit = BandwidthLimit::new(10_000_000);
/// // For the night:
/// limit.set_rate(u64::MAX);
/// ```
#[derive(Clone)]
pub struct BandwidthLimit(Arc<Shared>);

struct Shared {
    schedule: Mutex<Schedule>,
    /// Held by the first request that waits for a slot, so that they get them in order.
    line: tokio::sync::Mutex<()>,
    changed: Notify,
}

struct Schedule {
    rate: u64,
    /// The bytes that have been given out use up all the time until then.
    booked_until: Instant,
    /// How often the rate has been set.
    changes: u64,
    slots_taken: u64,
}

/// The right to have one large request in flight.
pub(super) struct Slot<'a>(&'a BandwidthLimit);

/// Lets one request's bytes through at the limit's pace.
pub(crate) struct Pacer {
    limit: BandwidthLimit,
    booking: Option<Booking>,
}

struct Booking {
    len: usize,
    changes: u64,
    due: Pin<Box<Sleep>>,
}

impl BandwidthLimit {
    /// Makes a limit of this many bytes a second. Zero counts as one, and `u64::MAX` is no limit.
    pub fn new(bytes_per_second: u64) -> Self {
        let (rate, booked_until) = (bytes_per_second.max(1), Instant::now());
        let schedule = Mutex::new(Schedule { rate, booked_until, changes: 0, slots_taken: 0 });
        Self(Arc::new(Shared {
            schedule,
            line: tokio::sync::Mutex::new(()),
            changed: Notify::new(),
        }))
    }

    /// Changes the rate, also for the transfers that are running.
    pub fn set_rate(&self, bytes_per_second: u64) {
        self.schedule().set_rate(bytes_per_second.max(1), Instant::now());
        self.0.changed.notify_waiters();
    }

    /// Returns the rate in bytes a second.
    pub fn rate(&self) -> u64 {
        self.schedule().rate
    }

    pub(super) async fn slot(&self) -> Slot<'_> {
        let _first = self.0.line.lock().await;
        loop {
            let changed = self.0.changed.notified();
            if self.schedule().take_slot() {
                return Slot(self);
            }
            changed.await;
        }
    }

    fn schedule(&self) -> MutexGuard<'_, Schedule> {
        self.0.schedule.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for BandwidthLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BandwidthLimit").field("rate", &self.rate()).finish()
    }
}

impl Drop for Slot<'_> {
    fn drop(&mut self) {
        self.0.schedule().slots_taken -= 1;
        self.0.0.changed.notify_waiters();
    }
}

impl Schedule {
    /// Books up to `wanted` bytes. Returns how many, and when they may go.
    fn book(&mut self, wanted: usize, now: Instant) -> (usize, Instant) {
        let len: u64 = (wanted as u64).min((self.rate / PIECES_PER_SECOND).max(1));
        let start: Instant = self.booked_until.max(now.checked_sub(BURST).unwrap_or(now));
        self.booked_until = start + Duration::from_secs_f64(len as f64 / self.rate as f64);
        (len as usize, self.booked_until)
    }

    /// What was booked at the old rate is booked again.
    fn set_rate(&mut self, rate: u64, now: Instant) {
        if rate != self.rate {
            *self = Self { rate, booked_until: now, changes: self.changes + 1, ..*self };
        }
    }

    fn take_slot(&mut self) -> bool {
        let has_room: bool = self.slots_taken < (self.rate / RATE_PER_REQUEST).max(MIN_REQUESTS);
        self.slots_taken += u64::from(has_room);
        has_room
    }
}

impl Pacer {
    pub(super) fn new(limit: BandwidthLimit) -> Self {
        Self { limit, booking: None }
    }

    /// Returns how many of `wanted` bytes may go now, which is at least one.
    pub(crate) fn poll_take(&mut self, cx: &mut Context<'_>, wanted: usize) -> Poll<usize> {
        loop {
            if let Some(booking) = &mut self.booking {
                ready!(booking.due.as_mut().poll(cx));
            }
            let mut schedule = self.limit.schedule();
            if let Some(booking) =
                self.booking.take().filter(|booking| booking.changes == schedule.changes)
            {
                return Poll::Ready(booking.len.min(wanted));
            }
            let now = Instant::now();
            let (len, due) = schedule.book(wanted, now);
            if due <= now {
                return Poll::Ready(len);
            }
            let due = Box::pin(runtime::sleep_until(due));
            self.booking = Some(Booking { len, changes: schedule.changes, due });
        }
    }

    /// Whether it is the limit that keeps the request's bytes from moving.
    pub(crate) fn is_waiting(&self) -> bool {
        self.booking.as_ref().is_some_and(|booking| booking.due.deadline() > Instant::now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_are_booked_in_small_pieces_and_idle_time_is_not_saved_up() {
        let millis = Duration::from_millis;
        let start = Instant::now();
        let mut schedule = Schedule { rate: 1000, booked_until: start, changes: 0, slots_taken: 0 };
        // When and how much is wanted, and how much may go when.
        for (now, wanted, len, due) in
            [(0, 500, 20, 20), (0, 5, 5, 25), (30, 500, 20, 45), (9000, 500, 20, 8970)]
        {
            assert_eq!(schedule.book(wanted, start + millis(now)), (len, start + millis(due)));
        }
    }

    #[test]
    fn a_low_rate_has_few_slots() {
        for (rate, slots) in [(1, 2), (191_999, 2), (640_000, 10)] {
            let mut schedule =
                Schedule { rate, booked_until: Instant::now(), changes: 0, slots_taken: 0 };
            assert_eq!((0..).take_while(|_| schedule.take_slot()).count(), slots);
        }
    }
}
