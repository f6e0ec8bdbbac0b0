//! Telling a request that has stalled from one that is slow, by its own bytes alone.
//!
//! All that can be seen of a body is how much the client has taken. It takes megabytes into its
//! buffers at once, and nothing while they drain, so on a slow link a healthy request is silent for
//! minutes. The time to drain them therefore comes on top of the stall timeout.

use std::time::Duration;

use super::window::Delays;

/// The speed that buffers are assumed to drain at, in bytes a second, until a request shows its own.
const SLOW_LINK: f64 = 32_000.0;
/// The most stall timeouts that this assumption may add.
const MAX_ASSUMED_TIMEOUTS: u32 = 2;
/// A request's own speed counts as no less than this, so that one stray packet cannot buy it days.
const MIN_OWN_SPEED: f64 = 1000.0;
/// Bytes that are taken within this long of the first ones have only filled the buffers.
const BUFFER_FILL_TIME: Duration = Duration::from_secs(1);
/// A request may be this many times slower than the host's recent ones, since the window may have
/// doubled since then.
const MARGIN: u32 = 3;
/// How long a retry in an outage may take to connect. TCP would try again ever more rarely, and so
/// notice the network's return too late.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// What can be seen of a request at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    /// The bytes of its body that the client has taken.
    pub(crate) sent: u64,
    /// The bytes of the response's body that have come.
    pub(crate) received: u64,
    /// Whether it waits for our own side, such as for credentials or the disk. That is no stall.
    pub(crate) is_held_up: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// Nothing shows whether the network works.
    Quiet,
    /// Bytes have crossed the network.
    Moved,
    /// The client has taken nothing for this long, so it has no connection.
    NotConnected(Duration),
    Stalled,
}

#[derive(Debug)]
pub(super) struct StallTimer {
    timeout: Duration,
    recent: Delays,
    has_connect_timeout: bool,
    phase: Phase,
    traffic: Traffic,
    /// The time since its bytes last moved.
    silence: Duration,
    /// The longest delays of this request so far.
    delays: Delays,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// A client takes no body until it has a connection.
    Connecting,
    /// The client has been taking bytes for this long, and may only be filling its buffers.
    Filling(Duration),
    /// The buffers are full, and hold `buffered` bytes. The client now takes bytes only as fast as
    /// others leave, so those that it has taken since, over `time`, give the connection's speed.
    Draining { buffered: u64, time: Duration },
}

impl StallTimer {
    /// `recent` has the delays of the latest requests to the same host.
    pub(super) fn new(timeout: Duration, recent: Delays, has_connect_timeout: bool) -> Self {
        Self {
            timeout,
            recent,
            has_connect_timeout,
            phase: Phase::Connecting,
            traffic: Traffic::default(),
            silence: Duration::ZERO,
            delays: Delays::default(),
        }
    }

    /// Takes in the `traffic` so far, when `elapsed` has passed since the last call.
    pub(super) fn observe(&mut self, elapsed: Duration, traffic: Traffic) -> Verdict {
        let has_sent: bool = traffic.sent > self.traffic.sent;
        let has_moved: bool = traffic.received > self.traffic.received
            || (has_sent && matches!(self.phase, Phase::Draining { .. }));
        self.traffic = Traffic { sent: traffic.sent.max(self.traffic.sent), ..traffic };
        self.silence += elapsed;
        self.delays.silence = self.delays.silence.max(self.silence);
        self.phase = match self.phase {
            Phase::Connecting if has_sent => {
                self.delays.connect = self.silence;
                Phase::Filling(Duration::ZERO)
            }
            Phase::Filling(time) if time + elapsed < BUFFER_FILL_TIME => {
                Phase::Filling(time + elapsed)
            }
            Phase::Filling(_) => Phase::Draining { buffered: traffic.sent, time: Duration::ZERO },
            Phase::Draining { buffered, time } if has_sent => {
                Phase::Draining { buffered, time: time + self.silence }
            }
            phase => phase,
        };
        if has_sent || has_moved || traffic.is_held_up {
            self.silence = Duration::ZERO;
        }

        let connect_timeout: Duration = CONNECT_TIMEOUT.max(self.recent.connect * MARGIN);
        if has_moved {
            Verdict::Moved
        } else if self.silence >= self.timeout.saturating_add(self.drain_time()) {
            Verdict::Stalled
        } else if self.has_connect_timeout
            && !self.is_connected()
            && self.silence >= connect_timeout
        {
            Verdict::NotConnected(connect_timeout)
        } else {
            Verdict::Quiet
        }
    }

    /// Whether it had a connection for long enough that bytes have probably left unseen.
    pub(super) fn has_lasted(&self) -> bool {
        matches!(self.phase, Phase::Draining { .. })
    }

    /// What the host's next requests should allow for, now that this one has succeeded.
    pub(super) fn delays(&self) -> Delays {
        self.delays
    }

    /// The same after a stall. The buffers may have needed longer than they got, so the next request
    /// gets more, up to a limit.
    pub(super) fn delays_after_stall(&self) -> Delays {
        Delays { silence: self.drain_time().min(self.timeout.saturating_mul(5)), ..self.delays }
    }

    pub(super) fn is_connected(&self) -> bool {
        self.traffic.sent > 0 || self.traffic.received > 0
    }

    /// How long the bytes in the client's buffers may need to leave.
    fn drain_time(&self) -> Duration {
        let sent: u64 = self.traffic.sent;
        if sent == 0 || self.traffic.received > 0 {
            return Duration::ZERO;
        }
        let assumed: Duration = Duration::from_secs_f64(sent as f64 / SLOW_LINK)
            .min(self.timeout.saturating_mul(MAX_ASSUMED_TIMEOUTS));
        let expected: Duration = match self.phase {
            Phase::Draining { buffered, time } if sent > buffered => {
                let speed: f64 = (sent - buffered) as f64 / time.as_secs_f64().max(0.001);
                // Twice the time, since connections do not share a link evenly.
                let own = Duration::from_secs_f64(2.0 * buffered as f64 / speed.max(MIN_OWN_SPEED));
                // The system enlarges buffers as it goes, which looks like speed. So the request's own
                // speed is trusted only once it has moved as much again as the buffers took.
                if sent >= 2 * buffered { own } else { own.max(assumed) }
            }
            _ => assumed,
        };
        expected.max(self.recent.silence * MARGIN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: u64 = 1_000_000;
    const SECOND: Duration = Duration::from_secs(1);

    /// The second in which a request is given up, if its traffic in each second is as given.
    fn end(mut timer: StallTimer, traffic: impl Fn(u64) -> Traffic) -> (u64, Verdict) {
        let verdicts = (1..).map(|second| (second, timer.observe(SECOND, traffic(second))));
        let mut ends =
            verdicts.filter(|(_, verdict)| !matches!(verdict, Verdict::Quiet | Verdict::Moved));
        ends.next().unwrap()
    }

    fn timer(silence: u64) -> StallTimer {
        let recent = Delays { silence: Duration::from_secs(silence), ..Delays::default() };
        StallTimer::new(60 * SECOND, recent, false)
    }

    #[test]
    fn buffers_get_time_to_drain() {
        // What the buffers take at once, the speed after that and for how long, the host's recent
        // silence, and how long the request may then be silent. Nothing moves in the second after
        // the buffers fill, so 100 seconds' bytes have taken 101, and the times are 1% longer.
        for (buffered, speed, seconds, recent, silence) in [
            (1000, 0, 0, 0, 61),
            (320_000, 0, 0, 0, 70),
            (8 * MB, 0, 0, 0, 180),
            (8 * MB, 0, 0, 262, 60 + 3 * 262),
            (4 * MB, 2000, 100, 0, 60 + 4040),
            (4 * MB, 1, 100, 0, 60 + 8000),
            (4 * MB, MB, 100, 0, 60 + 9),
            (4 * MB, MB, 2, 0, 180),
        ] {
            let sent = |second: u64| buffered + speed * second.saturating_sub(2).min(seconds);
            let last_moved = if seconds == 0 { 1 } else { 2 + seconds };
            let traffic = |second| Traffic { sent: sent(second), ..Traffic::default() };
            let expected = (last_moved + silence, Verdict::Stalled);
            assert_eq!(end(timer(recent), traffic), expected, "{buffered} then {speed}");
        }
    }

    #[test]
    fn a_response_that_moves_or_a_wait_for_our_own_side_is_no_stall() {
        let dripping = |second: u64| Traffic {
            sent: MB,
            received: second.min(500) / 50 + 1,
            is_held_up: false,
        };
        assert_eq!(end(timer(0), dripping), (560, Verdict::Stalled));
        let held_up = |second| Traffic { is_held_up: second <= 500, ..Traffic::default() };
        assert_eq!(end(timer(0), held_up), (560, Verdict::Stalled));
    }

    #[test]
    fn a_connection_gets_four_seconds_or_three_times_what_others_needed() {
        for (recent, limit) in [(0, 4), (5, 15)] {
            let recent = Delays { connect: recent * SECOND, ..Delays::default() };
            let timer = StallTimer::new(60 * SECOND, recent, true);
            let expected = (limit.into(), Verdict::NotConnected(limit * SECOND));
            assert_eq!(end(timer, |_| Traffic::default()), expected);
        }
    }

    #[test]
    fn each_stall_gives_the_next_request_longer_up_to_a_limit() {
        let mut recent = Delays::default();
        for limit in [180, 420, 960, 960] {
            let mut timer = StallTimer::new(60 * SECOND, recent, false);
            let traffic = Traffic { sent: 8 * MB, ..Traffic::default() };
            let seconds = (0..).find(|_| timer.observe(SECOND, traffic) == Verdict::Stalled);
            assert_eq!(seconds, Some(limit));
            recent.add(timer.delays_after_stall());
        }
    }
}
