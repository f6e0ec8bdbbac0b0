//! When to ask the provider again about credentials that it gave.

use std::time::{Duration, SystemTime};

use super::Credentials;
use crate::runtime::{Instant, random_fraction};

/// How often to ask again for credentials that never expire, which may still be rotated.
const RECHECK: Duration = Duration::from_secs(15 * 60);
/// The earliest that a refresh starts before expiry. Providers have nothing newer before then.
const MAX_MARGIN: Duration = Duration::from_secs(15 * 60);
/// The most time set aside for a request to reach the server before its credentials expire.
const MAX_TRANSIT: Duration = Duration::from_secs(5);

/// One result of the provider, with the times at which to refresh it and to stop using it.
pub(super) struct Lease {
    pub(super) credentials: Credentials,
    /// The number of the provider's call that gave them.
    pub(super) attempt: u64,
    /// When they arrived, if they already looked expired then. Our clock may be wrong, so they are
    /// still tried on a server.
    pub(super) arrived_expired: Option<SystemTime>,
    /// A refresh is due by whichever clock gets there first. The wall clock can be set back, and
    /// the monotonic one stops while the machine sleeps.
    refresh_at: Option<SystemTime>,
    refresh_at_monotonic: Option<Instant>,
    good_until: Option<SystemTime>,
}

impl Lease {
    /// Credentials that never change.
    pub(super) fn permanent(credentials: Credentials) -> Self {
        Self {
            credentials,
            attempt: 0,
            arrived_expired: None,
            refresh_at: None,
            refresh_at_monotonic: None,
            good_until: None,
        }
    }

    /// Credentials that a provider has just returned, in place of `previous`.
    pub(super) fn new(
        credentials: Credentials,
        attempt: u64,
        previous: Option<&Self>,
        now: SystemTime,
    ) -> Self {
        let expiry = credentials.expires_at();
        let mut refresh_at: Option<SystemTime> = now.checked_add(RECHECK);
        let mut good_until: Option<SystemTime> = None;
        if let Some(expiry) = expiry {
            let lifetime: Duration = expiry.duration_since(now).unwrap_or_default();
            let before = |margin: Duration| Some(expiry.checked_sub(margin).unwrap_or(expiry));
            refresh_at = before(jitter((lifetime / 3).min(MAX_MARGIN)));
            good_until = before((lifetime / 100).min(MAX_TRANSIT));
            // A provider may return the same credentials again. Margins from the little that is left
            // of their life would be too short, so keep the earlier times.
            if let Some(same) = previous.filter(|old| old.credentials.expires_at() == Some(expiry))
            {
                refresh_at = refresh_at.min(same.refresh_at);
                good_until = good_until.min(same.good_until);
            }
        }
        let wait = refresh_at.map(|at| at.duration_since(now).unwrap_or_default());
        Self {
            credentials,
            attempt,
            arrived_expired: expiry.filter(|&expiry| expiry <= now).map(|_| now),
            refresh_at,
            refresh_at_monotonic: wait.and_then(|wait| Instant::now().checked_add(wait)),
            good_until,
        }
    }

    #[inline]
    pub(super) fn is_due(&self, now: SystemTime) -> bool {
        self.refresh_at.is_some_and(|at| now >= at)
            || self.refresh_at_monotonic.is_some_and(|at| Instant::now() >= at)
    }

    /// Whether, by our clock, a request would arrive before they expire.
    pub(super) fn is_good(&self, now: SystemTime) -> bool {
        self.good_until.is_none_or(|until| now < until)
    }
}

/// Between three quarters of `duration` and all of it, so that many hosts do not all refresh at once.
fn jitter(duration: Duration) -> Duration {
    duration - (duration / 4).mul_f64(random_fraction())
}
