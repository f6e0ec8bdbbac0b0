//! Where requests wait for their turn. The clones of an `Uploader` or a `Downloader` share one queue.
//!
//! Three things can hold a request back: the limit on requests, its host's [`Windows`], and a low
//! bandwidth limit.

use std::{
    collections::BTreeMap,
    future::poll_fn,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    task::{Poll, Waker},
};

use super::{
    bandwidth::BandwidthLimit,
    window::{Delays, Outcome, Tickets, Windows, class_of},
};
use crate::runtime::{Instant, Notify};

/// When more hosts than this are known, those that no transfer uses are forgotten.
const MAX_HOSTS: usize = 1024;

/// What a request asks of the store and the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Load {
    /// It cleans up after a transfer that has ended, and may have only seconds. So it goes first.
    CleanUp,
    /// It has no data, and so passes the window.
    Control,
    /// It sends this many bytes.
    Send(u64),
    /// It asks for this many bytes.
    Receive(u64),
}

/// The most requests in flight.
#[derive(Clone, Copy)]
pub(super) enum Limit {
    PerHost(usize),
    Total(usize),
}

#[derive(Default)]
pub(super) struct Queue(Mutex<State>);

/// One transfer's access to the queue.
pub(super) struct HostHandle {
    queue: Arc<Queue>,
    host: Arc<Host>,
    limit: Limit,
    bandwidth: Option<BandwidthLimit>,
    /// The round of its latest request.
    round: AtomicU64,
}

/// What is known of a host and port. Lock `state` only after the queue's, or alone.
#[derive(Default)]
pub(super) struct Host {
    id: u64,
    state: Mutex<HostState>,
    /// Notified when a request gets no response.
    pub(super) failed: Notify,
}

#[derive(Default)]
pub(super) struct HostState {
    pub(super) has_responded: bool,
    /// When a request last succeeded, or its bytes moved.
    pub(super) last_progress: Option<Instant>,
    in_flight: usize,
    windows: Windows,
}

/// The right to have one request in flight, or until then a place in the queue.
pub(super) struct Permit<'a> {
    handle: &'a HostHandle,
    load: Load,
    turn: Turn,
    ticket: Option<Tickets>,
    is_admitted: bool,
    outcome: Outcome,
}

/// Transfers take turns: each has one request in a round, so a large one cannot starve the others.
/// Within a round, requests go in the order in which they came.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    round: u64,
    arrival: u64,
}

/// A request waits only behind those for the same host and the same windows.
type Line = (u64, Option<usize>);

struct Waiter {
    host: Arc<Host>,
    load: Load,
    limit: Limit,
    bandwidth: Option<BandwidthLimit>,
    waker: Option<Waker>,
}

#[derive(Default)]
struct State {
    hosts: BTreeMap<String, Arc<Host>>,
    /// No line is empty.
    lines: BTreeMap<Line, BTreeMap<Turn, Waiter>>,
    /// Requests that have been let through and have not been polled since.
    admitted: BTreeMap<Turn, Option<Tickets>>,
    round: u64,
    arrivals: u64,
    in_flight: usize,
}

impl HostHandle {
    pub(super) fn new(
        queue: Arc<Queue>,
        authority: &str,
        limit: Limit,
        bandwidth: Option<BandwidthLimit>,
    ) -> Self {
        let mut state = queue.lock();
        let host: Arc<Host> = state.hosts.get(authority).cloned().unwrap_or_else(|| {
            if state.hosts.len() >= MAX_HOSTS {
                state.hosts.retain(|_, host| Arc::strong_count(host) > 1);
            }
            let id: u64 = state.next_arrival();
            let host = Arc::new(Host { id, ..Host::default() });
            state.hosts.insert(authority.to_owned(), Arc::clone(&host));
            host
        });
        drop(state);
        Self { queue, host, limit, bandwidth, round: AtomicU64::new(0) }
    }

    pub(super) fn host(&self) -> &Host {
        &self.host
    }

    pub(super) async fn acquire(&self, load: Load) -> Permit<'_> {
        // Made first, so that dropping this future leaves the queue.
        let mut permit: Permit<'_> = self.enqueue(load);
        poll_fn(|cx| {
            let mut state = self.queue.lock();
            if let Some(ticket) = state.admitted.remove(&permit.turn) {
                (permit.ticket, permit.is_admitted) = (ticket, true);
                return Poll::Ready(());
            }
            let line = state.lines.get_mut(&(self.host.id, load.class()));
            let waiter = line.and_then(|line| line.get_mut(&permit.turn));
            waiter.expect("a request waits until it is admitted").waker = Some(cx.waker().clone());
            Poll::Pending
        })
        .await;
        permit
    }

    fn enqueue(&self, load: Load) -> Permit<'_> {
        let mut state = self.queue.lock();
        let round: u64 = self.round.load(Relaxed).max(state.round) + 1;
        self.round.store(round, Relaxed);
        let round: u64 = if load == Load::CleanUp { 0 } else { round };
        let turn = Turn { round, arrival: state.next_arrival() };
        let waiter = Waiter {
            host: Arc::clone(&self.host),
            load,
            limit: self.limit,
            bandwidth: self.bandwidth.clone(),
            waker: None,
        };
        state.lines.entry((self.host.id, load.class())).or_default().insert(turn, waiter);
        state.admit();
        Permit {
            handle: self,
            load,
            turn,
            ticket: None,
            is_admitted: false,
            outcome: Outcome::Other,
        }
    }
}

impl Host {
    pub(super) fn lock(&self) -> MutexGuard<'_, HostState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl HostState {
    /// How slow its recent requests with such a `load` were, and whether it may be out of reach.
    pub(super) fn condition(&mut self, load: Load) -> (Delays, bool) {
        let condition = |size| (*self.windows.delays(size), self.windows.is_down_to_one(size));
        load.size().map(condition).unwrap_or_default()
    }

    pub(super) fn note_progress(&mut self) {
        self.has_responded = true;
        self.last_progress = Some(Instant::now());
    }
}

impl Permit<'_> {
    /// Ends the request, so that the host's next ones can learn from it.
    pub(super) fn release(mut self, outcome: Outcome, delays: Option<Delays>) {
        self.outcome = outcome;
        if let Some((size, delays)) = self.load.size().zip(delays) {
            self.handle.host.lock().windows.delays(size).add(delays);
        }
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let HostHandle { queue, host, .. } = self.handle;
        let mut state = queue.lock();
        let place =
            if self.is_admitted { Some(self.ticket) } else { state.admitted.remove(&self.turn) };
        match place {
            None => drop(state.remove((host.id, self.load.class()), self.turn)),
            Some(ticket) => {
                state.in_flight -= 1;
                let mut host = host.lock();
                host.in_flight -= 1;
                if let Some(tickets) = ticket {
                    host.windows.leave(tickets, self.outcome);
                }
            }
        }
        state.admit();
        drop(state);
        if matches!(self.outcome, Outcome::NoResponse | Outcome::Stalled) {
            host.failed.notify_waiters();
        }
    }
}

impl Queue {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// Lets through all that may go, in their turns.
    fn admit(&mut self) {
        while let Some((turn, line)) = self.next_with_room()
            && let Some(Waiter { host, load, waker, .. }) = self.remove(line, turn)
        {
            self.round = self.round.max(turn.round);
            self.in_flight += 1;
            let mut host = host.lock();
            host.in_flight += 1;
            let ticket = load.size().map(|size| host.windows.enter(size));
            self.admitted.insert(turn, ticket);
            waker.into_iter().for_each(Waker::wake);
        }
    }

    fn next_with_room(&self) -> Option<(Turn, Line)> {
        let firsts = self.lines.iter().filter_map(|(line, waiters)| {
            let (turn, waiter) = waiters.first_key_value()?;
            self.has_room_for(waiter).then_some((*turn, *line))
        });
        firsts.min()
    }

    fn has_room_for(&self, waiter: &Waiter) -> bool {
        let host = waiter.host.lock();
        let is_within_limit: bool = match waiter.limit {
            Limit::Total(limit) => self.in_flight < limit,
            // An abort may exceed our own default, since it has only seconds. It never exceeds the
            // user's limit.
            Limit::PerHost(limit) => host.in_flight < limit || waiter.load == Load::CleanUp,
        };
        let bandwidth = waiter.bandwidth.as_ref().filter(|_| waiter.load.is_large());
        is_within_limit
            && bandwidth.is_none_or(|limit| host.windows.large_in_flight() < limit.large_requests())
            && waiter.load.size().is_none_or(|size| host.windows.has_room(size))
    }

    fn remove(&mut self, line: Line, turn: Turn) -> Option<Waiter> {
        let waiters = self.lines.get_mut(&line)?;
        let waiter: Option<Waiter> = waiters.remove(&turn);
        if waiters.is_empty() {
            self.lines.remove(&line);
        }
        waiter
    }

    fn next_arrival(&mut self) -> u64 {
        self.arrivals += 1;
        self.arrivals
    }
}

impl Load {
    fn size(self) -> Option<u64> {
        match self {
            Self::CleanUp | Self::Control => None,
            Self::Send(size) | Self::Receive(size) => Some(size),
        }
    }

    fn is_large(self) -> bool {
        self.class() > Some(0)
    }

    fn class(self) -> Option<usize> {
        self.size().map(class_of)
    }
}
