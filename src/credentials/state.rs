//! What the cache knows, and what a caller should do about it.
//!
//! Our clock decides only when to ask the provider. Credentials that the provider has just returned
//! are used even if they look expired, since our clock may be wrong. The server decides, and its
//! response corrects the clock.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{Credentials, lease::Lease};
use crate::{
    clock::{Backoff, seconds_between},
    error::Error,
    runtime::{Executor, Instant, random_fraction},
};

/// The delay between calls to a provider that fails, or that has nothing newer.
const BACKOFF: Backoff = Backoff {
    first: Duration::from_millis(100),
    factor: 2,
    max: Duration::from_secs(30),
    jitter: 0.25,
};
/// The longest delay while there are no unexpired credentials to sign with.
const MAX_BACKOFF_WITH_NONE: Duration = Duration::from_secs(5);
/// The longest delay while requests are waiting, and the provider works but has nothing newer.
const MAX_BACKOFF_WAITING: Duration = Duration::from_secs(1);
/// The back-off starts again from its first delay when the last failure is this old.
const FORGET_AFTER: Duration = Duration::from_secs(60);
/// A caller with no credentials keeps waiting until the provider has failed this many times in a
/// row, and then gets the provider's error.
const FAILURES_TO_WAIT_THROUGH: u32 = 3;
/// Invalidations are rate-limited, so that a flood of error responses does not become a flood of
/// calls to the provider. This many take effect at once, and after them one in each interval.
const INVALIDATION_BURST: u32 = 3;
const INVALIDATION_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct CacheState {
    pub(super) lease: Option<Arc<Lease>>,
    /// How many calls to the provider have begun.
    attempts: u64,
    pub(super) running: Option<Running>,
    setback: Option<Setback>,
    /// The number of the first call that began after the latest invalidation. Credentials from an
    /// earlier call count as invalidated.
    pub(super) valid_from: u64,
    /// An invalidation was asked for, and has not taken effect yet because of the rate limit.
    is_invalidated: bool,
    /// When a full `INVALIDATION_BURST` will be allowed again.
    allowance_whole_at: Option<Instant>,
}

/// The call to the provider that is in flight.
#[derive(Clone)]
pub(super) struct Running {
    pub(super) attempt: u64,
    pub(super) executor: Executor,
    pub(super) began: Instant,
}

/// The latest calls in a row that failed or returned nothing newer, which set the back-off.
struct Setback {
    count: u32,
    at: Instant,
    delay: Duration,
    /// `None` if the provider returned credentials.
    cause: Option<Error>,
}

/// What the cache has for one caller. The variants are the cases under "Refreshing" in
/// docs/credentials.md, and `CacheState::usability` chooses among them.
///
/// In every case but `Fresh` the provider is called, unless a call is in flight or the cache is
/// backing off.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Usability {
    /// No refresh is due.
    Fresh,
    /// They are still good, and are used while a refresh runs in the background.
    RefreshDue,
    /// The provider has given none yet.
    Missing,
    /// They have expired, or could on their way to the server.
    Expired,
    /// They are older than an invalidation.
    Invalidated,
    /// They look expired, but the provider has just returned them. Our clock may be to blame, so
    /// the server decides.
    LookExpired,
    /// They are marked `with_use_past_expiry`, and the provider is failing or has nothing newer.
    UsedPastExpiry,
}

impl Usability {
    /// Whether a request is signed with them now. If not, it waits for the provider.
    pub(super) fn is_usable(self) -> bool {
        match self {
            Self::Fresh | Self::RefreshDue | Self::LookExpired | Self::UsedPastExpiry => true,
            Self::Missing | Self::Expired | Self::Invalidated => false,
        }
    }
}

/// What must be waited for before the provider can be called again.
pub(super) enum Next {
    Nothing,
    Running(Running),
    /// If `give_up` is set, a caller with no credentials fails with it instead of waiting.
    Backoff {
        until: Instant,
        give_up: Option<Error>,
    },
}

impl CacheState {
    pub(super) fn with_lease(lease: Option<Arc<Lease>>) -> Self {
        Self { lease, ..Self::default() }
    }

    /// The lease that requests may use without consulting the rest of the state, until it is due.
    pub(super) fn settled(&self) -> Option<Arc<Lease>> {
        self.lease.clone().filter(|lease| !self.is_invalidated && lease.attempt >= self.valid_from)
    }

    pub(super) fn invalidate(&mut self) {
        // An earlier invalidation covers this one too, if no call has begun since.
        self.is_invalidated |= self.valid_from <= self.attempts;
    }

    /// Forgets an old failure, and applies a pending invalidation if the rate limit now allows it.
    pub(super) fn catch_up(&mut self) {
        let now = Instant::now();
        if self.running.is_none() {
            self.setback.take_if(|setback| now - setback.at > FORGET_AFTER);
        }
        // A token bucket, kept as the time at which it is full again. Each invalidation moves that
        // time on by one interval.
        let whole_at = self.allowance_whole_at.map_or(now, |at| at.max(now));
        if self.is_invalidated && whole_at - now <= INVALIDATION_INTERVAL * (INVALIDATION_BURST - 1)
        {
            tracing::debug!("discarded the cached credentials");
            self.allowance_whole_at = Some(whole_at + INVALIDATION_INTERVAL);
            self.is_invalidated = false;
            self.valid_from = self.attempts + 1;
            if let Some(setback) = &mut self.setback {
                setback.delay = Duration::ZERO;
            }
        }
    }

    /// Decides whether a caller may use the cached credentials.
    ///
    /// The caller needs them to come from call number `valid_from` or a later one. A provider that
    /// has not answered within `timeout` counts as failing.
    pub(super) fn usability(
        &self,
        now: SystemTime,
        valid_from: u64,
        timeout: Duration,
    ) -> Usability {
        let Some(lease) = &self.lease else { return Usability::Missing };
        if lease.attempt >= valid_from && lease.is_good(now) {
            // An invalidation that came after this caller still asks for a refresh.
            return if lease.is_due(now) || lease.attempt < self.valid_from {
                Usability::RefreshDue
            } else {
                Usability::Fresh
            };
        }
        // These are used even if they were invalidated, since there is nothing else to sign with.
        if lease.credentials.is_usable_past_expiry() && self.is_provider_failing(timeout) {
            return Usability::UsedPastExpiry;
        }
        if lease.attempt < valid_from {
            return Usability::Invalidated;
        }
        if !self.has_provider_nothing_newer() {
            return Usability::Expired;
        }
        if lease.credentials.is_usable_past_expiry() {
            return Usability::UsedPastExpiry;
        }
        match lease.arrived_expired {
            // After a sleep or a jump of the clock, the provider has to be asked again.
            Some(at) if seconds_between(at, now).unsigned_abs() <= FORGET_AFTER.as_secs() => {
                Usability::LookExpired
            }
            _ => Usability::Expired,
        }
    }

    /// The credentials to use when a caller's wait has timed out, if they may be used past their
    /// expiry. The timeout shows that the provider is failing.
    pub(super) fn last_resort(&self) -> Option<&Arc<Lease>> {
        self.lease.as_ref().filter(|lease| lease.credentials.is_usable_past_expiry())
    }

    fn is_provider_failing(&self, timeout: Duration) -> bool {
        self.cause().is_some()
            || self.running.as_ref().is_some_and(|running| running.began.elapsed() >= timeout)
    }

    /// Whether the latest call succeeded, but left credentials that are already due for a refresh.
    fn has_provider_nothing_newer(&self) -> bool {
        self.setback.as_ref().is_some_and(|setback| setback.cause.is_none())
    }

    /// Whether the provider may be called now. The back-off is cut short when the credentials have
    /// expired, and more so when requests are waiting for new ones.
    pub(super) fn next(&self, now: SystemTime, usability: Usability) -> Next {
        if let Some(running) = &self.running {
            return Next::Running(running.clone());
        }
        let Some(Setback { count, at, delay, cause }) = &self.setback else { return Next::Nothing };
        let limit: Duration = match &self.lease {
            _ if !usability.is_usable() && cause.is_none() => MAX_BACKOFF_WAITING,
            Some(lease) if usability.is_usable() && lease.is_good(now) => BACKOFF.max,
            _ => MAX_BACKOFF_WITH_NONE,
        };
        let until = *at + limit.min(*delay);
        if Instant::now() >= until {
            return Next::Nothing;
        }
        let give_up = cause.clone().filter(|cause| {
            *count >= FAILURES_TO_WAIT_THROUGH || cause.is_permanent_provider_failure()
        });
        Next::Backoff { until, give_up }
    }

    /// Why the latest call failed, if it did.
    pub(super) fn cause(&self) -> Option<&Error> {
        self.setback.as_ref()?.cause.as_ref()
    }

    pub(super) fn begin(&mut self, executor: Executor) -> Running {
        self.attempts += 1;
        let running = Running { attempt: self.attempts, executor, began: Instant::now() };
        self.running.insert(running).clone()
    }

    /// Lets another call begin, if `attempt` is still the one in flight.
    pub(super) fn release(&mut self, attempt: u64) {
        self.running.take_if(|running| running.attempt == attempt);
    }

    /// Stores the result of call `attempt`. The back-off grows if the call failed, or if its
    /// credentials are already due for a refresh.
    pub(super) fn record(
        &mut self,
        attempt: u64,
        result: Result<Credentials, Error>,
        now: SystemTime,
    ) {
        self.release(attempt);
        // A call that was abandoned can still end after a later one has begun. Its result is stale.
        if attempt < self.attempts {
            return;
        }
        let cause: Option<Error> = match result {
            Ok(credentials) => {
                self.store(credentials, attempt, now);
                None
            }
            Err(error) => Some(error),
        };
        let count: u32 = self.setback.take().map_or(0, |setback| setback.count).saturating_add(1);
        if cause.is_some() || self.lease.as_ref().is_some_and(|lease| lease.is_due(now)) {
            self.setback = Some(Setback {
                count,
                at: Instant::now(),
                delay: BACKOFF.delay(count, random_fraction()),
                cause,
            });
        }
    }

    fn store(&mut self, credentials: Credentials, attempt: u64, now: SystemTime) {
        let lease = Lease::new(credentials, attempt, self.lease.as_deref(), now);
        if lease.arrived_expired.is_some() {
            tracing::warn!(credentials = ?lease.credentials, "the provider's credentials look expired");
        }
        // Credentials that look expired are a last resort, and never replace good ones.
        let has_good = self
            .lease
            .as_ref()
            .is_some_and(|old| old.attempt >= self.valid_from && old.is_good(now));
        if !(lease.arrived_expired.is_some() && has_good) {
            self.lease = Some(Arc::new(lease));
        }
    }
}
