//! How fast the link to the store is, and so how many requests it can carry at once.
//!
//! The client takes megabytes of a body before any have left the machine, and then takes no more
//! until its buffers drain. With too many requests on a slow link, that lasts so long that each looks
//! stalled. So no more may be buffered than the link can carry within the stall timeout.

use std::time::Duration;

use crate::runtime::Instant;

/// What one connection usually buffers: up to 4 MiB in Linux's socket, and the rest in hyper and TLS.
const BUFFERED: u64 = 4864 * 1024;
/// Only a byte that is followed by this many is taken to have left, since a buffer that fills at
/// once would pass for a fast link. A nearby proxy's socket adds up to 6 MiB to the usual.
pub(crate) const MOST_BUFFERED: u64 = 12 * 1024 * 1024;
/// A body up to this size is too small to crowd a link, or to tell its speed.
pub(super) const SMALL: u64 = 64 * 1024;
/// The slowest link that is told from a dead one, in bytes a second.
const SLOWEST: f64 = 32_000.0;
/// The seconds over which the speed is averaged. The short mean notices a link that slows down, and
/// the long one a slow link whose bytes are confirmed in lumps.
const SPANS: [f64; 2] = [5.0, 120.0];

pub(super) struct Uplink {
    /// What the requests under way can buffer.
    reserved: u64,
    /// The part of that which is assumed to have left.
    assumed_sent: u64,
    /// What they may be buffering now.
    buffered: u64,
    /// All that the client has ever taken.
    taken: u64,
    last_moved: Option<Instant>,
    means: [Mean; 2],
    updated: Instant,
}

/// What the link is doing, for a request that wonders whether it has stalled.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    /// All that the client has ever taken, of any request.
    pub(crate) taken: u64,
    /// When it last took any.
    pub(crate) last_moved: Option<Instant>,
    pub(crate) buffered: u64,
    /// How long a buffered megabyte may take to leave.
    pub(crate) time_per_megabyte: Duration,
}

/// Bytes that have left, and the time that the link was busy. Both fade with age.
#[derive(Clone, Copy, Default)]
struct Mean {
    bytes: f64,
    seconds: f64,
}

/// How much of the link's buffers a body of `len` bytes fills, if that matters.
pub(super) fn weight(len: u64) -> u64 {
    if len > SMALL { len.min(BUFFERED) } else { 0 }
}

impl Uplink {
    /// A link of unknown speed takes one large request.
    pub(super) fn has_room_for(&self, weight: u64, stall_timeout: Duration) -> bool {
        let room = BUFFERED.max((self.speed() * stall_timeout.as_secs_f64()) as u64);
        weight == 0 || self.reserved - self.assumed_sent + weight <= room
    }

    pub(super) fn enter(&mut self, weight: u64) {
        if weight > 0 {
            self.age();
            self.reserved += weight;
        }
    }

    /// The client has taken more of one body.
    pub(super) fn advance(&mut self, from: u64, to: u64) {
        if to == from {
            return;
        }
        self.last_moved = Some(Instant::now());
        let newly_buffered = to.min(MOST_BUFFERED) - from.min(MOST_BUFFERED);
        self.taken += to - from;
        self.buffered += newly_buffered;
        self.deliver(to - from - newly_buffered);
    }

    /// The store has all of a body of `len` bytes.
    pub(super) fn confirm(&mut self, len: u64) {
        if len > SMALL {
            self.deliver(len.min(MOST_BUFFERED));
        }
    }

    /// These bytes are known to have left.
    fn deliver(&mut self, bytes: u64) {
        if bytes > 0 {
            self.age();
            self.means.iter_mut().for_each(|mean| mean.bytes += bytes as f64);
        }
    }

    /// The client has taken all of a body of `len` bytes. Returns how much room that frees: its
    /// weight, if it is more than buffers usually hold.
    pub(super) fn assume_sent(&mut self, len: u64) -> u64 {
        let freed = if len > BUFFERED { BUFFERED } else { 0 };
        self.assumed_sent += freed;
        freed
    }

    pub(super) fn leave(&mut self, weight: u64, assumed_sent: u64, position: u64) {
        self.assumed_sent -= assumed_sent;
        if weight > 0 {
            self.age();
            self.reserved -= weight;
        }
        self.buffered -= position.min(MOST_BUFFERED);
    }

    pub(super) fn forget_speed(&mut self) {
        self.means = Default::default();
    }

    pub(super) fn traffic(&self) -> Traffic {
        // Half, since connections do not share a link evenly.
        let speed = (self.speed() / 2.0).max(SLOWEST);
        Traffic {
            taken: self.taken,
            last_moved: self.last_moved,
            buffered: self.buffered,
            time_per_megabyte: Duration::from_secs_f64(1e6 / speed),
        }
    }

    /// In bytes a second.
    fn speed(&self) -> f64 {
        let [short, long] = self.means.map(|mean| mean.bytes / mean.seconds.max(0.001));
        short.min(long)
    }

    /// Brings the means up to now. Time with nothing to send says nothing about the link.
    fn age(&mut self) {
        let now = Instant::now();
        let busy = if self.reserved > 0 { (now - self.updated).as_secs_f64() } else { 0.0 };
        self.updated = now;
        for (mean, span) in self.means.iter_mut().zip(SPANS) {
            let kept = (-busy / span).exp();
            mean.bytes *= kept;
            mean.seconds = mean.seconds * kept + span * (1.0 - kept);
        }
    }
}

impl Default for Uplink {
    fn default() -> Self {
        Self {
            reserved: 0,
            assumed_sent: 0,
            buffered: 0,
            taken: 0,
            last_moved: None,
            means: Default::default(),
            updated: Instant::now(),
        }
    }
}
