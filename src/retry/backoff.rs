//! How long to wait before a retry. The figures are those of the SDKs' standard mode.

use std::time::Duration;

use http::HeaderMap;

use crate::clock::random_part;

const MAX_DELAY: Duration = Duration::from_secs(20);
/// How much `x-amz-retry-after` may add to a delay.
const MAX_EXTENSION: Duration = Duration::from_secs(5);

/// A random delay of up to `first`, doubled for each retry so far, or what the server asks for.
pub(super) fn delay(first: Duration, attempts_made: u32, headers: Option<&HeaderMap>) -> Duration {
    // Sixteen doublings are far past the cap, and cannot overflow.
    let doublings = attempts_made.saturating_sub(1).min(16);
    let random = random_part((first * (1 << doublings)).min(MAX_DELAY));
    let Some(headers) = headers else { return random };
    amz_retry_after(headers).map_or(random, |asked| asked.clamp(random, random + MAX_EXTENSION))
}

fn amz_retry_after(headers: &HeaderMap) -> Option<Duration> {
    let millis = headers.get("x-amz-retry-after")?.to_str().ok()?.trim().parse().ok()?;
    Some(Duration::from_millis(millis))
}
