//! When to ask the provider again about credentials that it gave.

use std::time::{Duration, SystemTime};

use super::Credentials;
use crate::{clock::random_part, runtime::Instant};

/// How often to ask again for credentials that never expire, which may still be rotated.
const RECHECK: Duration = Duration::from_secs(15 * 60);
/// The earliest that a refresh starts before expiry. Providers have nothing newer before then.
const MAX_MARGIN: Duration = Duration::from_secs(15 * 60);
/// The most time set aside for a request to reach the server before its credentials expire.
const MAX_TRANSIT: Duration = Duration::from_secs(5);

pub(super) struct Lease {
    pub(super) credentials: Credentials,
    /// The number of the provider's call that gave them.
    pub(super) attempt: u64,
    /// When they arrived, if they looked expired then. That may be the clock's fault, so a server
    /// must judge.
    pub(super) arrived_expired: Option<SystemTime>,
    /// A refresh is due by whichever clock gets there first. The wall clock can be set back, and
    /// the monotonic one stops while the machine sleeps.
    refresh_at: (Option<SystemTime>, Option<Instant>),
    good_until: Option<SystemTime>,
}

impl Lease {
    /// Credentials that never change.
    pub(super) fn permanent(credentials: Credentials) -> Self {
        let refresh_at = (None, None);
        let good_until = None;
        Self { credentials, attempt: 0, arrived_expired: None, refresh_at, good_until }
    }

    /// Credentials that a provider has just returned, in place of `previous`.
    pub(super) fn new(
        credentials: Credentials,
        attempt: u64,
        previous: Option<&Self>,
        now: SystemTime,
    ) -> Self {
        let expiry = credentials.expires_at();
        let (refresh_at, good_until) = match expiry {
            None => (now.checked_add(RECHECK), None),
            Some(expiry) => {
                let lifetime = expiry.duration_since(now).unwrap_or_default();
                let before = |margin: Duration| Some(expiry.checked_sub(margin).unwrap_or(expiry));
                let ours = (
                    before(jitter((lifetime / 3).min(MAX_MARGIN))),
                    before((lifetime / 100).min(MAX_TRANSIT)),
                );
                // Repeated credentials keep the margins of their whole life.
                match previous.filter(|previous| previous.credentials.expires_at() == Some(expiry))
                {
                    Some(same) => (ours.0.min(same.refresh_at.0), ours.1.min(same.good_until)),
                    None => ours,
                }
            }
        };
        let wait = refresh_at.map(|at| at.duration_since(now).unwrap_or_default());
        Self {
            credentials,
            attempt,
            arrived_expired: expiry.filter(|&expiry| expiry <= now).map(|_| now),
            refresh_at: (refresh_at, wait.and_then(|wait| Instant::now().checked_add(wait))),
            good_until,
        }
    }

    #[inline]
    pub(super) fn is_due(&self, now: SystemTime) -> bool {
        let (wall, monotonic) = self.refresh_at;
        wall.is_some_and(|at| now >= at) || monotonic.is_some_and(|at| Instant::now() >= at)
    }

    /// Whether, by our clock, a request would arrive before they expire.
    pub(super) fn is_good(&self, now: SystemTime) -> bool {
        self.good_until.is_none_or(|until| now < until)
    }
}

/// Between three quarters of `duration` and all of it, so that a fleet does not act in step.
pub(super) fn jitter(duration: Duration) -> Duration {
    duration - random_part(duration / 4)
}
