//! How many requests with data a host gets at once.

use std::time::Duration;

/// The largest request that counts as small.
const SMALL: u64 = 64 * 1024;
/// The most successes that it takes to earn one more request.
const MAX_SUCCESSES_TO_WIDEN: u32 = 64;
/// How many it takes at first after a stall, which is too costly to risk again soon.
const SUCCESSES_TO_WIDEN_AFTER_STALL: u32 = 4;

/// How a request ended, as far as the window cares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Success,
    /// The store asked for fewer requests.
    Throttled,
    /// No response came. A store that is full may also just hang up.
    NoResponse,
    /// The request went silent, and was given up.
    Stalled,
    /// It was dropped, or failed in a way that says nothing about load.
    Other,
}

/// A host's limits on the requests in flight. There is one for what the store accepts, and one for
/// what the network link carries. A request starts only when both have room.
#[derive(Debug, Default)]
pub(super) struct Windows {
    /// Narrowed when the store pushes back, which it does to requests of any size.
    store: Window,
    /// Narrowed by stalls. Small requests have the first and large ones the second, so that a large
    /// request that hangs never holds up small ones.
    link: [(Window, Delays); 2],
}

/// A limit on the requests in flight, which adapts as TCP's congestion window does.
///
/// It starts with no limit. When the store pushes back, it shrinks to the requests that are still
/// in flight, since those are the ones that the store took. Successes then widen it by one request
/// at a time.
#[derive(Debug)]
struct Window {
    in_flight: usize,
    width: usize,
    trend: Trend,
    /// How many successes earn one more request. It rises each time that one more was too many.
    successes_to_widen: u32,
    successes: u32,
    /// How often it has narrowed.
    narrowings: u64,
    /// The bytes of all requests that have succeeded.
    delivered: u64,
}

/// The window's latest change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trend {
    Widened,
    Narrowed,
    /// Even a lone request got no response, so their number was not the trouble.
    Outage,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Tickets {
    store: Ticket,
    link: Ticket,
}

/// A request's place in a window, and what the window had seen when the request began.
#[derive(Clone, Copy, Debug)]
struct Ticket {
    size: u64,
    narrowings: u64,
    delivered: u64,
}

/// How slow a host's recent requests were. The stall timer allows for the same again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Delays {
    /// From the start of a request until the client took its first bytes.
    pub(super) connect: Duration,
    /// The longest that a request was silent.
    pub(super) silence: Duration,
}

impl Windows {
    pub(super) fn has_room(&self, size: u64) -> bool {
        self.store.has_room() && self.link[class_of(size)].0.has_room()
    }

    /// Whether failures have left room for only one request, so that the host may be out of reach.
    pub(super) fn is_down_to_one(&self, size: u64) -> bool {
        self.store.width == 1 || self.link[class_of(size)].0.width == 1
    }

    pub(super) fn large_in_flight(&self) -> usize {
        self.link[1].0.in_flight
    }

    pub(super) fn delays(&mut self, size: u64) -> &mut Delays {
        &mut self.link[class_of(size)].1
    }

    pub(super) fn enter(&mut self, size: u64) -> Tickets {
        Tickets { store: self.store.enter(size), link: self.link[class_of(size)].0.enter(size) }
    }

    pub(super) fn leave(&mut self, tickets: Tickets, outcome: Outcome) {
        let (of_store, of_link) = match outcome {
            Outcome::Throttled | Outcome::NoResponse => (outcome, Outcome::Other),
            Outcome::Stalled => (Outcome::Other, outcome),
            Outcome::Success | Outcome::Other => (outcome, outcome),
        };
        self.store.leave(tickets.store, of_store);
        self.link[class_of(tickets.link.size)].0.leave(tickets.link, of_link);
    }
}

/// Which of the link's windows a request of this size uses.
pub(super) fn class_of(size: u64) -> usize {
    usize::from(size > SMALL)
}

impl Window {
    fn has_room(&self) -> bool {
        self.in_flight < self.width
    }

    fn enter(&mut self, size: u64) -> Ticket {
        self.in_flight += 1;
        Ticket { size, narrowings: self.narrowings, delivered: self.delivered }
    }

    fn leave(&mut self, ticket: Ticket, outcome: Outcome) {
        let was_full: bool = !self.has_room();
        self.in_flight -= 1;
        match outcome {
            Outcome::Success => {
                self.delivered += ticket.size.max(1);
                // Only a request that ran in a full window of this width has put it to the test.
                if self.trend == Trend::Outage || (was_full && ticket.narrowings == self.narrowings)
                {
                    self.widen();
                }
            }
            // Others carried as much in the same time, so the trouble was this connection's alone.
            Outcome::Stalled if self.delivered - ticket.delivered >= ticket.size.max(1) => {}
            // It was alone, so fewer requests would not help. Narrowing would only hold up others.
            Outcome::Stalled if self.in_flight == 0 => {}
            // The link may be too slow to share, and any one request can finish if it has it alone.
            Outcome::Stalled => {
                self.narrow(1);
                self.successes_to_widen = SUCCESSES_TO_WIDEN_AFTER_STALL;
            }
            Outcome::NoResponse if self.in_flight == 0 => {
                self.narrow(1);
                self.trend = Trend::Outage;
                // Each success then adds one, which doubles the width with every round of requests.
                self.successes_to_widen = 1;
            }
            Outcome::NoResponse | Outcome::Throttled => self.narrow(self.in_flight),
            Outcome::Other => {}
        }
    }

    fn widen(&mut self) {
        self.successes += 1;
        if self.successes >= self.successes_to_widen {
            self.width += 1;
            self.trend = Trend::Widened;
            self.successes_to_widen = self.successes_to_widen.div_ceil(2);
            self.successes = 0;
        }
    }

    fn narrow(&mut self, width: usize) {
        if self.trend == Trend::Widened {
            self.successes_to_widen = (self.successes_to_widen * 4).min(MAX_SUCCESSES_TO_WIDEN);
        }
        self.width = self.width.min(width).max(1);
        self.trend = Trend::Narrowed;
        self.successes = 0;
        self.narrowings += 1;
    }
}

impl Default for Window {
    fn default() -> Self {
        Self {
            in_flight: 0,
            width: usize::MAX,
            trend: Trend::Widened,
            successes_to_widen: 1,
            successes: 0,
            narrowings: 0,
            delivered: 0,
        }
    }
}

impl Delays {
    /// Takes in one request's delays. Older ones fade by a quarter with each.
    pub(super) fn add(&mut self, latest: Self) {
        self.connect = latest.connect.max(self.connect / 4 * 3);
        self.silence = latest.silence.max(self.silence / 4 * 3);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::{Outcome::*, *};

    /// Starts 8 requests. Each outcome ends the oldest, and with `refill` new ones take the room.
    fn width_after(steps: &[(Outcome, usize, bool)]) -> usize {
        let mut window = Window::default();
        let mut tickets: VecDeque<Ticket> = (0..8).map(|_| window.enter(100)).collect();
        for &(outcome, times, refill) in steps {
            for _ in 0..times {
                window.leave(tickets.pop_front().unwrap(), outcome);
                while (refill || tickets.is_empty()) && window.has_room() && tickets.len() < 8 {
                    tickets.push_back(window.enter(100));
                }
            }
        }
        window.width
    }

    #[test]
    fn the_width_follows_the_outcomes() {
        let full = usize::MAX;
        for (steps, width) in [
            (&[(Success, 20, true), (Other, 20, true)][..], full),
            (&[(Throttled, 5, false)], 3),
            (&[(NoResponse, 5, false)], 3),
            // The three that the store took do not count, and then it takes four successes.
            (&[(Throttled, 5, false), (Success, 6, true)], 3),
            (&[(Throttled, 5, false), (Success, 7, true)], 4),
            (&[(Stalled, 1, false)], 1),
            (&[(Other, 7, false), (Stalled, 3, false)], full),
            (&[(Success, 1, false), (Stalled, 7, false)], full),
            (&[(Stalled, 8, false), (Success, 3, true)], 1),
            (&[(Stalled, 8, false), (Success, 4, true)], 2),
            (&[(NoResponse, 20, false)], 1),
            (&[(NoResponse, 20, false), (Success, 7, true)], 8),
        ] {
            assert_eq!(width_after(steps), width, "{steps:?}");
        }
    }

    #[test]
    fn small_successes_do_not_show_that_a_large_request_could_have_finished() {
        let mut window = Window::default();
        let (large, small, _third) = (window.enter(1000), window.enter(999), window.enter(1));
        window.leave(small, Success);
        window.leave(large, Stalled);
        assert_eq!(window.width, 1);
    }

    #[test]
    fn a_stall_holds_up_only_requests_of_its_size_and_throttling_holds_up_all() {
        for (outcome, has_room_for_small) in [(Stalled, true), (Throttled, false)] {
            let mut windows = Windows::default();
            let (first, _second) = (windows.enter(SMALL + 1), windows.enter(SMALL + 1));
            windows.leave(first, outcome);
            assert!(!windows.has_room(SMALL + 1) && windows.has_room(SMALL) == has_room_for_small);
        }
    }

    #[test]
    fn a_long_delay_fades() {
        let both = |seconds| {
            let time = Duration::from_secs(seconds);
            Delays { connect: time, silence: time }
        };
        let mut delays = Delays::default();
        for (latest, expected) in [(64, 64), (1, 48), (1, 36), (40, 40)] {
            delays.add(both(latest));
            assert_eq!(delays, both(expected));
        }
    }
}
