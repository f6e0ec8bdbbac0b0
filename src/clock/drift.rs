//! Correcting the clock from the `Date` of a server's responses.
//!
//! When an error response's `Date` is far from our time, requests are signed with the server's time
//! at once. That is safe, because a wrong correction costs only one failed request, whose response
//! corrects it again. A presigned URL gets no such second chance, so it uses a correction only after
//! a request that was signed with it has succeeded.

use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use arc_swap::ArcSwapOption;
use http::{HeaderMap, StatusCode, header};

use super::Clock;
use crate::runtime::{self, Instant};

/// Seconds of drift that need no correction. AWS accepts five minutes, and S3 fifteen.
const TOLERANCE: i64 = 4 * 60;
/// Offsets this close are the same, since a `Date` has whole seconds and takes time to arrive.
const RESOLUTION: i64 = 2;
/// A `Date` further off than this is believed only when the next error response agrees with it.
const FAR: i64 = 7 * 24 * 60 * 60;
/// A `Date` outside the years 2000 to 2200 is never believed.
const SANE: Range<i64> = 946_684_800..7_258_118_400;

/// A response extension: the server refused a request that was signed with the wrong time.
///
/// The layer has corrected its clock, so sending the request again will help.
///
/// ```
/// fn should_resend<B>(response: &http::Response<B>) -> bool {
///     response.extensions().get::<tower_sigv4::ClockSkew>().is_some()
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClockSkew {
    offset: i64,
}

impl ClockSkew {
    /// Returns the seconds that the layer now adds to the local clock.
    ///
    /// It is negative when the local clock is ahead, and zero when it has been put right.
    pub fn offset_seconds(&self) -> i64 {
        self.offset
    }
}

/// The local clock plus what servers have shown about it. Clones share a correction.
#[derive(Clone)]
pub(crate) struct ServerClock {
    local: Arc<dyn Clock>,
    /// `None` while no response has disagreed with the local clock.
    evidence: Arc<ArcSwapOption<Evidence>>,
    corrects: bool,
}

#[derive(Clone, Copy, Default)]
struct Evidence {
    /// The correction that requests are signed with.
    latest: Option<Correction>,
    /// The last one with which a request succeeded. Presigned URLs are signed with this one.
    accepted: Option<Correction>,
    /// The offset of a `Date` that was more than [`FAR`] off, kept to compare the next one with.
    far: Option<i64>,
}

#[derive(Clone, Copy, PartialEq)]
struct Correction {
    offset: i64,
    server_time: SystemTime,
    seen: Instant,
}

/// One look at the clock.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    local: SystemTime,
    pub(crate) corrected: SystemTime,
    /// Whether a correction is still in doubt, so that a success is worth looking at.
    is_unconfirmed: bool,
}

impl ServerClock {
    pub(crate) fn new() -> Self {
        Self { local: Arc::new(runtime::now), evidence: Arc::default(), corrects: true }
    }

    pub(crate) fn with_local(self, local: impl Clock) -> Self {
        Self { local: Arc::new(local), evidence: Arc::default(), ..self }
    }

    pub(crate) fn with_correction(self) -> Self {
        Self { corrects: true, evidence: Arc::default(), ..self }
    }

    pub(crate) fn without_correction(self) -> Self {
        Self { corrects: false, evidence: Arc::default(), ..self }
    }

    /// The time to sign a request with.
    pub(crate) fn now(&self) -> SystemTime {
        self.read().corrected
    }

    /// The time to sign with when no response will come back.
    pub(crate) fn accepted_now(&self) -> SystemTime {
        let local = self.local.now();
        self.evidence().accepted.map_or(local, |accepted| accepted.apply(local))
    }

    #[inline]
    pub(crate) fn read(&self) -> Reading {
        let local = self.local.now();
        match self.evidence.load().as_deref() {
            None => Reading { local, corrected: local, is_unconfirmed: false },
            Some(Evidence { latest, accepted, far }) => Reading {
                local,
                corrected: latest.map_or(local, |latest| latest.apply(local)),
                is_unconfirmed: latest != accepted || far.is_some(),
            },
        }
    }

    /// Corrects the clock from the response to a request that was signed at `sent`, with credentials
    /// that end at `expiry`.
    #[inline]
    pub(crate) fn observe(
        &self,
        sent: Reading,
        expiry: Option<SystemTime>,
        status: StatusCode,
        headers: &HeaderMap,
    ) -> Option<ClockSkew> {
        let looked_expired = expiry.is_some_and(|expiry| expiry <= sent.corrected);
        match status.as_u16() {
            400 | 401 | 403 if self.corrects => self.refused(sent, expiry, date_of(headers)?),
            200..300 | 304 if self.corrects && (sent.is_unconfirmed || looked_expired) => {
                self.accepted(sent, expiry, date_of(headers));
                None
            }
            _ => None,
        }
    }

    /// Takes the time from an error response, if its `date` shows that our time was wrong.
    fn refused(
        &self,
        sent: Reading,
        expiry: Option<SystemTime>,
        date: SystemTime,
    ) -> Option<ClockSkew> {
        let local = self.local.now();
        let mut evidence = self.evidence();
        if sent.agrees_with(date, local, expiry) {
            return None;
        }
        let correction = Correction::new(local, date);
        let offset = correction.map_or(0, |correction| correction.offset);
        let is_near = |other: i64, within: i64| (offset - other).abs() <= within;
        let is_believed = is_near(0, FAR)
            || evidence.accepted.is_some_and(|accepted| is_near(accepted.offset, FAR))
            || evidence.far.is_some_and(|far| is_near(far, TOLERANCE));
        if is_believed {
            tracing::warn!(
                offset_seconds = offset,
                "a server's time differs; correcting the clock"
            );
            evidence.latest = correction;
        }
        self.remember(Evidence { far: (!is_near(0, FAR)).then_some(offset), ..evidence });
        is_believed.then_some(ClockSkew { offset })
    }

    /// Confirms the latest correction, if the request that succeeded was signed with it.
    fn accepted(&self, sent: Reading, expiry: Option<SystemTime>, date: Option<SystemTime>) {
        let local = self.local.now();
        let mut evidence = self.evidence();
        let latest_offset = evidence.latest.map_or(0, |latest| latest.offset);
        match date.filter(|&date| !sent.agrees_with(date, local, expiry)) {
            // The server accepted a time that is far from its own, so it does not check times. Its
            // success confirms nothing, and its `Date` is only a new guess.
            Some(date) => evidence.latest = Correction::new(local, date),
            None if (seconds_between(sent.local, sent.corrected) - latest_offset).abs()
                <= RESOLUTION =>
            {
                evidence.accepted = evidence.latest;
            }
            None => {}
        }
        self.remember(Evidence { far: None, ..evidence });
    }

    fn evidence(&self) -> Evidence {
        self.evidence.load().as_deref().copied().unwrap_or_default()
    }

    fn remember(&self, evidence: Evidence) {
        let is_any = evidence.latest.or(evidence.accepted).is_some() || evidence.far.is_some();
        self.evidence.store(is_any.then(|| Arc::new(evidence)));
    }
}

impl Reading {
    /// Whether a server's `date`, seen when the local clock shows `local`, fits this reading.
    ///
    /// However small the difference, it matters when the two disagree on whether the credentials
    /// have expired: the cache goes by our clock.
    fn agrees_with(&self, date: SystemTime, local: SystemTime, expiry: Option<SystemTime>) -> bool {
        // The server may have written `Date` at any moment of a long upload.
        let duration = seconds_between(self.local, local).max(0);
        let gap = seconds_between(self.corrected, date);
        let is_within = |slack: i64| (-slack..=duration.saturating_add(slack)).contains(&gap);
        let disputes_expiry = expiry.is_some_and(|end| (end <= self.corrected) != (end <= date));
        is_within(if disputes_expiry { RESOLUTION } else { TOLERANCE })
    }
}

impl Correction {
    /// `None` if the local clock needs none.
    fn new(local: SystemTime, server_time: SystemTime) -> Option<Self> {
        let offset = seconds_between(local, server_time);
        (offset.abs() > RESOLUTION).then(|| Self { offset, server_time, seen: Instant::now() })
    }

    fn apply(&self, local: SystemTime) -> SystemTime {
        // Someone may have put the local clock right since, and the offset would then make it wrong.
        // To notice that without a failed request, work out the server's time from the monotonic
        // clock, and leave the offset out if the local clock is now close to it.
        let behind = seconds_between(local, self.server_time + self.seen.elapsed());
        if behind.abs() <= (self.offset.abs() / 2).min(TOLERANCE / 2) {
            return local;
        }
        let offset = Duration::from_secs(self.offset.unsigned_abs());
        if self.offset > 0 { local.checked_add(offset) } else { local.checked_sub(offset) }
            .unwrap_or(local)
    }
}

/// When the server wrote a response. One from a cache does not tell the time.
pub(crate) fn date_of(headers: &HeaderMap) -> Option<SystemTime> {
    let text = headers.get(header::DATE).filter(|_| !headers.contains_key(header::AGE))?;
    let date = httpdate::parse_http_date(text.to_str().ok()?).ok()?;
    SANE.contains(&seconds_between(UNIX_EPOCH, date)).then_some(date)
}

pub(crate) fn seconds_between(from: SystemTime, to: SystemTime) -> i64 {
    // The cap is so far below `i64::MAX` that callers can subtract results without overflow.
    let whole = |duration: Duration| duration.as_secs().min(1 << 60) as i64;
    to.duration_since(from).map_or_else(|behind| -whole(behind.duration()), whole)
}
