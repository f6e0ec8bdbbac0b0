//! Which failures can pass, and how long to wait for that: the SDKs' standard mode.

use std::time::Duration;

use http::{HeaderMap, response::Parts};

use crate::{
    clock::{ClockSkew, date_of, random_part, seconds_between},
    error::ErrorKind,
    middleware::SignedWith,
    refusal::Refusal,
};

const MAX_DELAY: Duration = Duration::from_secs(20);
/// How much a server may add to a delay.
const MAX_EXTENSION: Duration = Duration::from_secs(5);
/// The seconds after which every service but S3 refuses a signature.
const SIGNATURE_LIFE: i64 = 5 * 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Retryable {
    Throttled,
    Transient,
    WrongTime,
    Expired,
}

impl Retryable {
    pub(crate) fn of_error(kind: ErrorKind) -> Option<Self> {
        use ErrorKind::{Connect, CredentialsTimeout, Timeout, Transport};
        matches!(kind, Connect | Timeout | Transport | CredentialsTimeout)
            .then_some(Self::Transient)
    }

    /// Judges a refusal, and has the credentials replaced if it says that they have expired.
    pub(crate) fn of_refusal(refusal: &Refusal, head: &Parts) -> Option<Self> {
        let signed = head.extensions.get::<SignedWith>();
        Some(match (refusal.status().as_u16(), refusal.code().unwrap_or_default()) {
            (_, "ExpiredToken" | "ExpiredTokenException") => {
                // Fixed credentials would only be refused again.
                let (cache, generation) = signed?.cache.as_ref()?;
                cache.invalidate(Some(*generation)).then_some(Self::Expired)?
            }
            (429, _)
            | (
                _,
                "Throttling"
                | "ThrottlingException"
                | "ThrottledException"
                | "RequestThrottled"
                | "RequestThrottledException"
                | "TooManyRequestsException"
                | "ProvisionedThroughputExceededException"
                | "TransactionInProgressException"
                | "RequestLimitExceeded"
                | "BandwidthLimitExceeded"
                | "LimitExceededException"
                | "SlowDown"
                | "PriorRequestNotComplete"
                | "EC2ThrottledException",
            ) => Self::Throttled,
            (500 | 502..=504, _)
            | (
                _,
                "RequestTimeout"
                | "RequestTimeoutException"
                | "InternalError"
                | "IDPCommunicationError",
            ) => Self::Transient,
            _ if refusal.is_for_time() || head.extensions.get::<ClockSkew>().is_some() => {
                Self::WrongTime
            }
            // An answer to `HEAD` has no code to say that the signature aged on its way.
            (403, "") if is_out_of_date(head) => Self::WrongTime,
            _ => return None,
        })
    }

    /// Whether the refusal is the gateway's, so that no code behind it has run.
    pub(super) fn is_from_gateway(self, refusal: &Refusal, head: &Parts) -> bool {
        let is_skewed = || head.extensions.get::<ClockSkew>().is_some() && is_out_of_date(head);
        match self {
            Self::Throttled => refusal.status() == 429,
            Self::Transient => false,
            Self::WrongTime => refusal.is_for_time() || is_skewed(),
            Self::Expired => refusal.status().is_client_error(),
        }
    }

    pub(super) fn cost(self) -> u32 {
        match self {
            Self::Throttled => 5,
            Self::Transient => 14,
            Self::WrongTime | Self::Expired => 0,
        }
    }

    /// How long to wait after attempt number `made`, whose answer had `headers`.
    pub(crate) fn delay(self, made: u32, headers: Option<&HeaderMap>) -> Duration {
        let first = match self {
            Self::Throttled => Duration::from_secs(1),
            Self::Transient => Duration::from_millis(50),
            Self::WrongTime | Self::Expired => return Duration::ZERO,
        };
        let ours = random_part((first * (1 << (made - 1).min(16))).min(MAX_DELAY));
        let asked = headers
            .and_then(|map| map.get("x-amz-retry-after")?.to_str().ok()?.trim().parse().ok());
        asked.map_or(ours, |millis| Duration::from_millis(millis).clamp(ours, ours + MAX_EXTENSION))
    }
}

fn is_out_of_date(head: &Parts) -> bool {
    (head.extensions.get::<SignedWith>().zip(date_of(&head.headers)))
        .is_some_and(|(signed, date)| seconds_between(signed.time, date).abs() > SIGNATURE_LIFE)
}
