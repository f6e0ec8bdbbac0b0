//! Whether a request is sent again, and when.

use std::time::Duration;

use super::failure::{Action, Effect, Failure};
use crate::clock::Backoff;

/// For failures that are not waited out, unless the user sets a number.
const ATTEMPTS: u32 = 5;

/// Those few attempts are spread over 15 s, so that they outlast a brief fault of the store's.
const RETRY: Backoff = Backoff {
    first: Duration::from_millis(250),
    factor: 4,
    max: Duration::from_secs(10),
    jitter: 0.25,
};
/// The longest delay is short, so that a transfer notices the network's return within seconds.
const WAIT_OUT: Backoff = Backoff {
    first: Duration::from_millis(50),
    factor: 2,
    max: Duration::from_secs(4),
    jitter: 0.5,
};
/// A store that throttles is given more time from the start.
const SLOW_DOWN: Backoff =
    Backoff { first: Duration::from_secs(1), factor: 2, max: Duration::from_secs(8), jitter: 0.5 };

/// The failed attempts at one request so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Retries {
    pub(crate) failures: u32,
    /// Those that count towards [`ATTEMPTS`], which are those that are not waited out.
    counted: u32,
    /// Whether any of them was given up for its silence.
    pub(super) has_stalled: bool,
    /// The most that any of them may have done.
    pub(crate) effect: Effect,
}

/// What else the decision depends on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Circumstances {
    /// The user's limit.
    pub(super) attempts: Option<u32>,
    /// Until the host has responded to something, the URL may just be mistyped.
    pub(super) has_responded: bool,
    /// Until the retry deadline.
    pub(super) time_left: Option<Duration>,
    /// A random number from 0 to 1.
    pub(super) jitter: f64,
}

impl Retries {
    /// Adds a `failure`. Returns how long to wait before the next attempt, or `None` to give up.
    pub(super) fn after(&mut self, failure: &Failure, now: Circumstances) -> Option<Duration> {
        self.failures += 1;
        self.counted += u32::from(failure.action == Action::Retry);
        self.has_stalled |= !failure.silence.is_zero();
        self.effect = self.effect.max(failure.effect);

        let is_spent: bool = match now.attempts {
            Some(attempts) => self.failures >= attempts,
            None if !now.has_responded => self.failures >= ATTEMPTS,
            None => self.counted >= ATTEMPTS,
        };
        let time_left: Option<Duration> = now.time_left.filter(|_| failure.action.is_waited_out());
        // An attempt that began before the deadline says nothing about the network at the deadline.
        let is_out_of_time: bool = failure.was_last && time_left == Some(Duration::ZERO);
        if failure.action == Action::Stop || is_spent || is_out_of_time {
            return None;
        }
        let delay: Duration = self.backoff(failure.action, now.jitter).max(failure.retry_after);
        Some(time_left.map_or(delay, |left| delay.min(left)))
    }

    fn backoff(&self, action: Action, random: f64) -> Duration {
        match action {
            Action::Retry => RETRY.delay(self.counted, random),
            Action::SlowDown => SLOW_DOWN.delay(self.failures, random),
            Action::WaitOut | Action::Stop => WAIT_OUT.delay(self.failures, random),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Action::*, *};
    use crate::error::{Error, ErrorKind};

    const USUAL: Circumstances =
        Circumstances { attempts: None, has_responded: true, time_left: None, jitter: 0.0 };

    fn failure(action: Action) -> Failure {
        Failure { action, ..Failure::new(Error::new(ErrorKind::Transport, ""), Effect::Nothing) }
    }

    /// The delays in milliseconds, until it gives up or has waited eight times.
    fn delays(failure: &Failure, now: Circumstances) -> Vec<u128> {
        let mut retries = Retries::default();
        (0..8).map_while(|_| retries.after(failure, now)).map(|delay| delay.as_millis()).collect()
    }

    #[test]
    fn each_kind_of_failure_has_its_delays() {
        let left =
            |millis| Circumstances { time_left: Some(Duration::from_millis(millis)), ..USUAL };
        for (action, now, expected) in [
            (Stop, USUAL, &[][..]),
            (Retry, USUAL, &[250, 1000, 4000, 10_000]),
            (Retry, Circumstances { jitter: 1.0, ..USUAL }, &[187, 750, 3000, 7500]),
            (Retry, left(0), &[250, 1000, 4000, 10_000]),
            (WaitOut, USUAL, &[50, 100, 200, 400, 800, 1600, 3200, 4000]),
            (WaitOut, left(300), &[50, 100, 200, 300, 300, 300, 300, 300]),
            (WaitOut, Circumstances { has_responded: false, ..USUAL }, &[50, 100, 200, 400]),
            (WaitOut, Circumstances { attempts: Some(3), ..USUAL }, &[50, 100]),
            (WaitOut, Circumstances { attempts: Some(0), ..USUAL }, &[]),
            (SlowDown, USUAL, &[1000, 2000, 4000, 8000, 8000, 8000, 8000, 8000]),
        ] {
            assert_eq!(delays(&failure(action), now), expected, "{action:?} in {now:?}");
        }
        let asking = Failure { retry_after: Duration::from_secs(5), ..failure(Retry) };
        assert_eq!(delays(&asking, USUAL), [5000, 5000, 5000, 10_000]);
        assert_eq!(delays(&Failure { was_last: true, ..failure(WaitOut) }, left(0)), []);
    }
}
