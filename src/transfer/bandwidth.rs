//! Holding transfers to a number of bytes a second.

use std::{
    fmt,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::time::Sleep;

use crate::runtime::{self, Instant};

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
pub struct BandwidthLimit(Arc<Mutex<Schedule>>);

struct Schedule {
    rate: u64,
    /// The bytes that have been given out use up all the time until then.
    booked_until: Instant,
}

/// Lets one request's bytes through at the limit's pace.
pub(crate) struct Pacer {
    limit: BandwidthLimit,
    booking: Option<Booking>,
}

struct Booking {
    len: usize,
    /// The rate at which it was made.
    rate: u64,
    due: Pin<Box<Sleep>>,
}

impl BandwidthLimit {
    /// Makes a limit of this many bytes a second. Zero counts as one, and `u64::MAX` is no limit.
    pub fn new(bytes_per_second: u64) -> Self {
        let (rate, booked_until) = (bytes_per_second.max(1), Instant::now());
        Self(Arc::new(Mutex::new(Schedule { rate, booked_until })))
    }

    /// Changes the rate, also for the transfers that are running.
    pub fn set_rate(&self, bytes_per_second: u64) {
        self.schedule().set_rate(bytes_per_second.max(1), Instant::now());
    }

    /// Returns the rate in bytes a second.
    pub fn rate(&self) -> u64 {
        self.schedule().rate
    }

    /// How many large requests one host may have in flight.
    pub(super) fn large_requests(&self) -> usize {
        (self.rate() / RATE_PER_REQUEST).max(MIN_REQUESTS).try_into().unwrap_or(usize::MAX)
    }

    fn schedule(&self) -> MutexGuard<'_, Schedule> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for BandwidthLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BandwidthLimit").field("rate", &self.rate()).finish()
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

    /// After a large change, what is booked at the old rate no longer holds up new bookings.
    fn set_rate(&mut self, rate: u64, now: Instant) {
        if is_far_above(rate, self.rate) || is_far_above(self.rate, rate) {
            self.booked_until = now;
        }
        self.rate = rate;
    }
}

fn is_far_above(rate: u64, other: u64) -> bool {
    rate / 2 > other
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
            // A piece that was booked at a far higher rate would be a burst, so it is booked again.
            let is_valid = |booking: &Booking| !is_far_above(booking.rate, schedule.rate);
            if let Some(booking) = self.booking.take().filter(is_valid) {
                return Poll::Ready(booking.len.min(wanted));
            }
            let now = Instant::now();
            let (len, due) = schedule.book(wanted, now);
            if due <= now {
                return Poll::Ready(len);
            }
            let due = Box::pin(runtime::sleep_until(due));
            self.booking = Some(Booking { len, rate: schedule.rate, due });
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
        let mut schedule = Schedule { rate: 1000, booked_until: start };
        // When and how much is wanted, and how much may go when.
        for (now, wanted, len, due) in
            [(0, 500, 20, 20), (0, 5, 5, 25), (30, 500, 20, 45), (9000, 500, 20, 8970)]
        {
            assert_eq!(schedule.book(wanted, start + millis(now)), (len, start + millis(due)));
        }
    }

    #[test]
    fn a_low_rate_allows_few_requests() {
        for (rate, requests) in [(1, 2), (191_999, 2), (640_000, 10)] {
            assert_eq!(BandwidthLimit::new(rate).large_requests(), requests);
        }
    }
}
