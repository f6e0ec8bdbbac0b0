//! Exponential back-off with jitter, for retries, transfers and credential refreshes.

use std::time::Duration;

/// A delay that grows with each failure, up to a limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Backoff {
    /// The longest delay after the first failure.
    pub(crate) first: Duration,
    /// Each further failure multiplies the longest delay by this.
    pub(crate) factor: u32,
    pub(crate) max: Duration,
    /// The share of a delay that may be taken off at random, from 0 to 1. It keeps clients that
    /// failed together from all trying again together.
    pub(crate) jitter: f64,
}

impl Backoff {
    /// How long to wait after `failures` failures in a row. `random` is a number from 0 to 1, and
    /// 0 gives the longest delay.
    pub(crate) fn delay(self, failures: u32, random: f64) -> Duration {
        let growth: u32 = self.factor.saturating_pow(failures.saturating_sub(1));
        let longest: Duration = self.first.saturating_mul(growth).min(self.max);
        longest.mul_f64(1.0 - self.jitter * random)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delay_grows_to_its_limit_and_is_shortened_at_random() {
        let (first, max) = (Duration::from_secs(1), Duration::from_secs(20));
        for (factor, jitter, failures, random, millis) in [
            (2, 1.0, 0, 0.0, 1000),
            (2, 1.0, 1, 0.0, 1000),
            (2, 1.0, 5, 0.0, 16_000),
            (2, 1.0, 6, 0.0, 20_000),
            (4, 1.0, 3, 0.0, 16_000),
            (4, 1.0, u32::MAX, 0.0, 20_000),
            (2, 1.0, 3, 1.0, 0),
            (2, 0.25, 3, 1.0, 3000),
            (2, 0.5, 9, 0.5, 15_000),
        ] {
            let backoff = Backoff { first, factor, max, jitter };
            let delay = backoff.delay(failures, random);
            assert_eq!(delay.as_millis(), millis, "{backoff:?}, {failures} failures, {random}");
        }
    }
}
