//! What an `Uploader`'s clones share: how many requests may be under way, and how much memory their
//! parts may hold.
//!
//! A request waits here for a [`Permit`]. Three things can hold it back: the fixed limit, the
//! `window` that the store's pushing back narrows, and the `link`, whose speed decides how much may
//! sit in its buffers. `memory` is the limit on parts.

mod link;
mod window;

use std::{
    collections::BTreeMap,
    future::poll_fn,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    task::{Poll, Waker},
    time::Duration,
};

pub(super) use self::{
    link::{MOST_BUFFERED, Traffic},
    window::Feedback,
};
use self::{
    link::{SMALL, Uplink},
    window::Window,
};
use crate::runtime::Instant;

#[derive(Default)]
pub(super) struct Limiter(Mutex<Requests>);

/// One upload's place in the queue, and the limits of the `Uploader` that made it.
pub(super) struct LimiterHandle {
    limiter: Arc<Limiter>,
    request_limit: usize,
    stall_timeout: Duration,
    pace: Pace,
    /// The round of its latest request.
    round: AtomicU64,
}

/// When a large request makes room for the next one on a link whose speed does not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    /// When it has ended.
    Cautious,
    /// When the client has taken all of its body. This is for a user who has asked for a number of
    /// parts at once, since a proxy that swallows whole parts would fool it.
    Eager,
}

/// What a request asks of the store and the link.
#[derive(Clone, Copy)]
pub(super) enum Load {
    /// No data. It passes a narrow window, so that a slow completion holds up no part, and no part
    /// holds up an abort.
    Control,
    /// This many bytes of data.
    Data(u64),
}

/// The right to have one request under way, or a place in the queue for it.
pub(super) struct Permit<'a> {
    handle: &'a LimiterHandle,
    load: Load,
    turn: Turn,
    /// How much of the body the client has taken.
    position: u64,
    /// The room that it has made by [`Pace::Eager`].
    assumed_sent: u64,
}

/// Uploads take turns: each has one request in a round, so a large one cannot starve the others.
/// Within a round, requests go in the order in which they came.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    round: u64,
    arrival: u64,
}

struct Waiter {
    load: Load,
    request_limit: usize,
    stall_timeout: Duration,
    overdue_at: Option<Instant>,
    waker: Option<Waker>,
}

#[derive(Default)]
struct Requests {
    /// One for each [`Load::queue`], so that a request waits only behind those of its own kind.
    queues: [BTreeMap<Turn, Waiter>; 3],
    round: u64,
    arrivals: u64,
    under_way: usize,
    /// Of any upload.
    last_progress: Option<Instant>,
    window: Window,
    link: Uplink,
}

impl LimiterHandle {
    pub(super) fn new(
        limiter: Arc<Limiter>,
        request_limit: usize,
        stall_timeout: Duration,
        pace: Pace,
    ) -> Self {
        Self { limiter, request_limit, stall_timeout, pace, round: AtomicU64::new(0) }
    }

    /// In an outage requests go one at a time, which would keep many uploads from ever making their
    /// last attempt. So from `overdue_at`, this one does not wait for that.
    pub(super) async fn acquire(&self, load: Load, overdue_at: Option<Instant>) -> Permit<'_> {
        // Made first, so that dropping this future leaves the queue.
        let permit = Permit {
            handle: self,
            load,
            turn: self.enqueue(load, overdue_at),
            position: 0,
            assumed_sent: 0,
        };
        poll_fn(|cx| match self.lock().queues[load.queue()].get_mut(&permit.turn) {
            Some(waiter) => {
                waiter.waker = Some(cx.waker().clone());
                Poll::Pending
            }
            None => Poll::Ready(()),
        })
        .await;
        permit
    }

    pub(super) fn note_progress(&self) {
        self.lock().last_progress = Some(Instant::now());
    }

    /// When any upload last made progress.
    pub(super) fn last_progress(&self) -> Option<Instant> {
        self.lock().last_progress
    }

    fn enqueue(&self, load: Load, overdue_at: Option<Instant>) -> Turn {
        let mut requests = self.lock();
        let round = self.round.load(Relaxed).max(requests.round) + 1;
        self.round.store(round, Relaxed);
        requests.arrivals += 1;
        let turn = Turn { round, arrival: requests.arrivals };
        let Self { request_limit, stall_timeout, .. } = *self;
        let waiter = Waiter { load, request_limit, stall_timeout, overdue_at, waker: None };
        requests.queues[load.queue()].insert(turn, waiter);
        requests.admit();
        turn
    }

    fn lock(&self) -> MutexGuard<'_, Requests> {
        self.limiter.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Permit<'_> {
    /// Notes how much of the body the client has taken, and returns what the link is doing.
    pub(super) fn advance(&mut self, position: u64) -> Traffic {
        let mut requests = self.handle.lock();
        requests.link.advance(self.position, position);
        if let Load::Data(len) = self.load
            && self.handle.pace == Pace::Eager
            && self.position < len
            && len <= position
        {
            self.assumed_sent = requests.link.assume_sent(len);
        }
        self.position = position;
        requests.admit();
        requests.link.traffic()
    }

    /// Ends the request, and adapts the limits to how it went.
    pub(super) fn release(self, feedback: Feedback) {
        let Load::Data(len) = self.load else { return };
        let mut requests = self.handle.lock();
        requests.window.adapt(feedback);
        match feedback {
            Feedback::Success => requests.link.confirm(len),
            Feedback::LinkSilent => requests.link.forget_speed(),
            _ => {}
        }
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut requests = self.handle.lock();
        let was_waiting = requests.queues[self.load.queue()].remove(&self.turn).is_some();
        if !was_waiting {
            requests.under_way -= 1;
            requests.window.under_way -= usize::from(matches!(self.load, Load::Data(_)));
            requests.link.leave(self.load.weight(), self.assumed_sent, self.position);
        }
        requests.admit();
    }
}

impl Requests {
    /// Lets through all that may go, in their turns.
    fn admit(&mut self) {
        while let Some((turn, queue)) = self.next_admitted()
            && let Some(waiter) = self.queues[queue].remove(&turn)
        {
            self.round = self.round.max(turn.round);
            self.under_way += 1;
            self.window.under_way += usize::from(matches!(waiter.load, Load::Data(_)));
            self.link.enter(waiter.load.weight());
            if let Some(waker) = waiter.waker {
                waker.wake();
            }
        }
    }

    fn next_admitted(&self) -> Option<(Turn, usize)> {
        let firsts = self.queues.iter().filter_map(BTreeMap::first_key_value);
        let admitted = firsts.filter(|(_, waiter)| self.has_room_for(waiter));
        admitted.map(|(turn, waiter)| (*turn, waiter.load.queue())).min()
    }

    fn has_room_for(&self, waiter: &Waiter) -> bool {
        let is_overdue = self.window.is_in_outage()
            && waiter.overdue_at.is_some_and(|time| time <= Instant::now());
        let fits = (matches!(waiter.load, Load::Control) || self.window.has_room())
            && self.link.has_room_for(waiter.load.weight(), waiter.stall_timeout);
        self.under_way < waiter.request_limit && (fits || is_overdue)
    }
}

impl Load {
    fn queue(self) -> usize {
        match self {
            Self::Control => 0,
            Self::Data(..=SMALL) => 1,
            Self::Data(_) => 2,
        }
    }

    fn weight(self) -> u64 {
        match self {
            Self::Control => 0,
            Self::Data(len) => link::weight(len),
        }
    }
}
