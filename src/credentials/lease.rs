//! How long cached credentials are used, and when to ask for the next ones.

use std::{
    hash::{BuildHasher, RandomState},
    time::{Duration, SystemTime},
};

use super::Credentials;
use crate::{clock::ServerClock, error::Error};

/// How often to ask again for credentials that never expire, which may still be rotated.
const RECHECK: Duration = Duration::from_secs(15 * 60);
/// The earliest that a refresh starts before expiry. Providers have nothing newer before then.
const MAX_MARGIN: Duration = Duration::from_secs(15 * 60);
/// The most time set aside for a request to reach the server before its credentials expire.
const MAX_TRANSIT: Duration = Duration::from_secs(5);

pub(crate) struct Lease {
    pub(crate) credentials: Credentials,
    refresh_at: Option<SystemTime>,
    usable_until: Option<SystemTime>,
    /// They looked expired as they arrived, which may be the clock's fault.
    arrived_expired: bool,
}

impl Lease {
    /// Credentials that never change.
    pub(super) fn permanent(credentials: Credentials) -> Self {
        Self { credentials, refresh_at: None, usable_until: None, arrived_expired: false }
    }

    /// Credentials that a provider has just returned, in place of `previous`.
    pub(super) fn new(
        credentials: Credentials,
        previous: Option<&Self>,
        clock: &ServerClock,
    ) -> Result<Self, Error> {
        let now = clock.now();
        let Some(expiry) = credentials.expires_at() else {
            return Ok(Self {
                refresh_at: now.checked_add(RECHECK),
                ..Self::permanent(credentials)
            });
        };
        let same = previous.filter(|previous| previous.credentials.expires_at() == Some(expiry));
        let arrived_expired = same.map_or(expiry <= now, |same| same.arrived_expired);
        // Credentials that look expired are a last resort, and never replace good ones.
        let has_good =
            previous.is_some_and(|previous| previous.usable_until.is_none_or(|until| now < until));
        if has_good || !(arrived_expired && clock.doubts(expiry, now)) {
            credentials.check_expiry(now)?;
        }
        // Credentials that look expired get the margins of the shortest session that AWS issues.
        let lifetime = expiry.duration_since(now).unwrap_or(Duration::from_secs(15 * 60));
        let before_expiry = |margin: Duration| Some(expiry.checked_sub(margin).unwrap_or(expiry));
        Ok(Self {
            credentials,
            refresh_at: match same {
                Some(same) => same.refresh_at,
                None => before_expiry(jitter((lifetime / 3).min(MAX_MARGIN))),
            },
            usable_until: before_expiry((lifetime / 100).min(MAX_TRANSIT)),
            arrived_expired,
        })
    }

    pub(super) fn is_due(&self, now: SystemTime) -> bool {
        self.refresh_at.is_some_and(|refresh_at| now >= refresh_at)
    }

    pub(super) fn is_usable(&self, now: SystemTime, clock: &ServerClock) -> bool {
        self.usable_until
            .is_none_or(|until| now < until || (self.arrived_expired && clock.doubts(until, now)))
    }
}

/// Between three quarters of `duration` and all of it, so that a fleet does not act in step.
pub(super) fn jitter(duration: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) as u8;
    duration - duration / 1024 * u32::from(random)
}
