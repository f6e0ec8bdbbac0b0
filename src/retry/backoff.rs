//! How long to wait before a retry. The figures are those of the SDKs' standard mode.

use std::{num::IntErrorKind, time::Duration};

use http::{HeaderMap, header};
use httpdate::parse_http_date;

use crate::{clock::Backoff, runtime::random_fraction};

const MAX_DELAY: Duration = Duration::from_secs(20);
/// How much `x-amz-retry-after` may add to a delay.
const MAX_EXTENSION: Duration = Duration::from_secs(5);

/// A random delay of up to `first`, doubled for each retry so far, or what the server asks for.
pub(super) fn delay(first: Duration, attempts_made: u32, headers: Option<&HeaderMap>) -> Duration {
    let backoff = Backoff { first, factor: 2, max: MAX_DELAY, jitter: 1.0 };
    let random: Duration = backoff.delay(attempts_made, random_fraction());
    let Some(headers) = headers else { return random };
    let extended =
        amz_retry_after(headers).unwrap_or_default().clamp(random, random + MAX_EXTENSION);
    extended.max(retry_after(headers).unwrap_or_default().min(MAX_DELAY))
}

/// Seconds or a date: RFC 9110, section 10.2.3.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| headers.get(name)?.to_str().ok().map(str::trim);
    let asked = text(header::RETRY_AFTER)?;
    match asked.parse::<u64>() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(error) if *error.kind() == IntErrorKind::PosOverflow => Some(Duration::MAX),
        Err(_) => {
            // The date is by the server's clock, which ours may not agree with.
            let now = parse_http_date(text(header::DATE)?).ok()?;
            parse_http_date(asked).ok()?.duration_since(now).ok()
        }
    }
}

fn amz_retry_after(headers: &HeaderMap) -> Option<Duration> {
    let millis = headers.get("x-amz-retry-after")?.to_str().ok()?.trim().parse().ok()?;
    Some(Duration::from_millis(millis))
}
