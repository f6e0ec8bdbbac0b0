use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use arc_swap::ArcSwapOption;
use http::{HeaderMap, StatusCode, header};
use tokio::time::Instant;

use super::Clock;

/// Seconds of drift that need no correction. AWS accepts five minutes, and S3 fifteen.
const TOLERANCE: i64 = 4 * 60;
/// A `Date` further than this from the local clock is taken for nonsense.
const MAX_OFFSET: i64 = 7 * 24 * 60 * 60;
/// How long a server's `Date` vouches for the clock.
const VOUCHES_FOR: Duration = Duration::from_secs(15 * 60);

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

/// The local clock plus what servers have shown about it. Clones learn together.
#[derive(Clone)]
pub(crate) struct ServerClock {
    local: Arc<dyn Clock>,
    evidence: Arc<ArcSwapOption<Evidence>>,
    corrects: bool,
}

/// What the latest refusal showed.
struct Evidence {
    offset: i64,
    server_time: SystemTime,
    seen: Instant,
}

/// One look at the clock.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    local: SystemTime,
    pub(crate) corrected: SystemTime,
}

impl ServerClock {
    pub(crate) fn new() -> Self {
        Self { local: Arc::new(SystemTime::now), evidence: Arc::default(), corrects: true }
    }

    pub(crate) fn with_local(self, local: impl Clock) -> Self {
        Self { local: Arc::new(local), evidence: Arc::default(), ..self }
    }

    pub(crate) fn with_correction(self, corrects: bool) -> Self {
        Self { corrects, evidence: Arc::default(), ..self }
    }

    pub(crate) fn now(&self) -> SystemTime {
        self.read().corrected
    }

    #[inline]
    pub(crate) fn read(&self) -> Reading {
        let local = self.local.now();
        let corrected = match self.evidence.load().as_deref() {
            Some(evidence) if evidence.offset != 0 => self.correct(local, evidence),
            _ => local,
        };
        Reading { local, corrected }
    }

    fn correct(&self, local: SystemTime, evidence: &Evidence) -> SystemTime {
        // The monotonic clock carries the server's time forward, which shows that the local clock
        // was put right before a request has to fail for it.
        let server_time = evidence.server_time + evidence.seen.elapsed();
        if seconds_between(local, server_time).abs() <= TOLERANCE / 2 {
            tracing::info!("the local clock was put right; dropping the correction");
            self.evidence.store(None);
            return local;
        }
        let offset = Duration::from_secs(evidence.offset.unsigned_abs());
        let shifted =
            if evidence.offset > 0 { local.checked_add(offset) } else { local.checked_sub(offset) };
        shifted.unwrap_or(local)
    }

    /// Whether `expiry` may only look past because of drift that no server has shown us yet.
    ///
    /// Without this doubt, a clock that is ahead by more than the credentials' lifetime would stop
    /// every request, and with them the response that corrects it.
    pub(crate) fn doubts(&self, expiry: SystemTime, now: SystemTime) -> bool {
        self.corrects
            && (TOLERANCE..MAX_OFFSET).contains(&seconds_between(expiry, now))
            && self.evidence.load().as_deref().is_none_or(|last| last.seen.elapsed() > VOUCHES_FOR)
    }

    /// Learns from the response to a request that was signed at `sent`.
    pub(crate) fn observe(
        &self,
        sent: Reading,
        status: StatusCode,
        headers: &HeaderMap,
    ) -> Option<ClockSkew> {
        let refused = matches!(status.as_u16(), 400 | 401 | 403);
        if !self.corrects || !refused || headers.contains_key(header::AGE) {
            return None;
        }
        let date = httpdate::parse_http_date(headers.get(header::DATE)?.to_str().ok()?).ok()?;
        let local = self.local.now();
        let offset = seconds_between(local, date);
        if offset.abs() > MAX_OFFSET {
            return None;
        }
        let remember = |offset: i64| {
            let evidence = Evidence { offset, server_time: date, seen: Instant::now() };
            self.evidence.store(Some(Arc::new(evidence)));
        };

        // The server may have written `Date` at any moment of a long upload.
        let duration = seconds_between(sent.local, local).max(0);
        let plausible = -TOLERANCE..=duration.saturating_add(TOLERANCE);
        if plausible.contains(&seconds_between(sent.corrected, date)) {
            if self.evidence.load().as_deref().is_none_or(|last| last.offset == 0) {
                remember(0);
            }
            return None;
        }
        let offset = if offset.abs() <= TOLERANCE / 2 { 0 } else { offset };
        tracing::warn!(offset_seconds = offset, "a server's time differs; correcting the clock");
        remember(offset);
        Some(ClockSkew { offset })
    }
}

fn seconds_between(from: SystemTime, to: SystemTime) -> i64 {
    let whole = |duration: Duration| i64::try_from(duration.as_secs()).unwrap_or(i64::MAX);
    to.duration_since(from).map_or_else(|behind| -whole(behind.duration()), whole)
}
