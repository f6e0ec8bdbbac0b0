//! Which failures are retryable, as in the SDKs' standard mode. Nothing here has a side effect.

use std::time::Duration;

use http::{HeaderMap, response::Parts};

use super::{backoff, modeled};
use crate::{
    clock::{ClockSkew, date_of, seconds_between},
    error::{Error, ErrorKind},
    middleware::SignedWith,
    refusal::Refusal,
    sign::{self, Family, Signer},
};

/// Every service but S3 refuses a signature that is older than this many seconds.
const SIGNATURE_LIFE: i64 = 5 * 60;

/// From `ThrottledRetryableChecker` in botocore's `retries/standard.py`.
const THROTTLING_CODES: [&str; 14] = [
    "BandwidthLimitExceeded",
    "EC2ThrottledException",
    "LimitExceededException",
    "PriorRequestNotComplete",
    "ProvisionedThroughputExceededException",
    "RequestLimitExceeded",
    "RequestThrottled",
    "RequestThrottledException",
    "SlowDown",
    "ThrottledException",
    "Throttling",
    "ThrottlingException",
    "TooManyRequestsException",
    "TransactionInProgressException",
];

/// These are transient with any status.
const TRANSIENT_CODES: [&str; 6] = [
    // From botocore's `TransientRetryableChecker`.
    "RequestTimeout",
    "RequestTimeoutException",
    // STS's and S3's.
    "IDPCommunicationError",
    "InternalError",
    // Their services' models mark them as retryable. `modeled` has the codes with other meanings too.
    "ReplicatedWriteConflictException",
    "RetryableConflictException",
];

/// Why a failure may not happen again. Any other failure is permanent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Retryable {
    /// The service asks for fewer requests.
    Throttled,
    /// The connection or the server failed.
    Transient,
    /// The signature's time was refused, and the next one's will be right.
    WrongTime,
    /// The token has expired. A retry helps only if `expire_credentials` says so.
    Expired,
}

impl Retryable {
    pub(crate) fn of_error(kind: ErrorKind) -> Option<Self> {
        use ErrorKind::{Connect, CredentialsTimeout, Timeout, Transport};
        matches!(kind, Connect | Timeout | Transport | CredentialsTimeout)
            .then_some(Self::Transient)
    }

    pub(crate) fn of_refusal(refusal: &Refusal, head: &Parts) -> Option<Self> {
        let code = refusal.code().unwrap_or_default();
        Some(match refusal.status().as_u16() {
            _ if matches!(code, "ExpiredToken" | "ExpiredTokenException") => Self::Expired,
            429 => Self::Throttled,
            _ if THROTTLING_CODES.contains(&code) => Self::Throttled,
            500 | 502..=504 => Self::Transient,
            _ if TRANSIENT_CODES.contains(&code) => Self::Transient,
            _ if refusal.is_for_time() || has_skew(head) => Self::WrongTime,
            // A response to `HEAD` has no body and so no code. Only its `Date` shows that the
            // signature was too old when it arrived.
            403 if code.is_empty() && is_out_of_date(head) => Self::WrongTime,
            _ => return None,
        })
    }

    /// Asks the service's model about an error that [`of_refusal`](Self::of_refusal) finds permanent.
    pub(super) fn of_modeled(refusal: &Refusal, signing_name: &str) -> Option<Self> {
        modeled::is_retryable(signing_name, refusal.code()?).then_some(Self::Transient)
    }

    /// How long to wait after that many attempts, of which the last one's response had `headers`.
    pub(crate) fn delay(self, attempts_made: u32, headers: Option<&HeaderMap>) -> Duration {
        match self {
            Self::Throttled => backoff::delay(Duration::from_secs(1), attempts_made, headers),
            Self::Transient => backoff::delay(Duration::from_millis(50), attempts_made, headers),
            Self::WrongTime | Self::Expired => Duration::ZERO,
        }
    }

    /// What a retry takes from the budget.
    pub(super) fn cost(self) -> u32 {
        match self {
            Self::Throttled => 5,
            Self::Transient => 14,
            Self::WrongTime | Self::Expired => 0,
        }
    }

    /// Whether the response came from AWS's gateway, so that the user's code behind it has not run.
    pub(super) fn is_from_gateway(self, refusal: &Refusal, head: &Parts) -> bool {
        match self {
            Self::Throttled => refusal.status() == 429,
            Self::Transient => false,
            Self::WrongTime => refusal.is_for_time() || (has_skew(head) && is_out_of_date(head)),
            Self::Expired => refusal.status().is_client_error(),
        }
    }
}

impl Refusal {
    /// Returns whether the same request may succeed later, by the rules of
    /// [`RetryLayer`](crate::RetryLayer). Whether it is safe to run twice is yours to judge.
    pub fn is_retryable(&self) -> bool {
        match self.judgement {
            Some(judgement) => judgement.is_retryable,
            None => self.retryable().is_some(),
        }
    }

    /// Returns whether the service asks for fewer requests: with 429, or with a code such as
    /// `SlowDown` or `ThrottlingException`.
    pub fn is_throttling(&self) -> bool {
        self.retryable() == Some(Retryable::Throttled)
    }

    fn retryable(&self) -> Option<Retryable> {
        Retryable::of_refusal(self, &http::Response::new(()).into_parts().0)
    }
}

impl Error {
    /// Returns whether the same request may succeed later: after a failed connection, a timeout or
    /// a [retryable response](Refusal::is_retryable).
    ///
    /// It is true also when the attempts have run out. The request may have been carried out, so
    /// whether it is safe to run twice is yours to judge.
    pub fn is_retryable(&self) -> bool {
        Retryable::of_error(self.kind()).is_some()
            || self.refusal().is_some_and(Refusal::is_retryable)
    }

    /// Returns whether the service [asks for fewer requests](Refusal::is_throttling).
    pub fn is_throttling(&self) -> bool {
        self.refusal().is_some_and(Refusal::is_throttling)
    }
}

fn has_skew(head: &Parts) -> bool {
    head.extensions.get::<ClockSkew>().is_some()
}

fn is_out_of_date(head: &Parts) -> bool {
    (head.extensions.get::<SignedWith>().zip(date_of(&head.headers)))
        .is_some_and(|(signed, date)| seconds_between(signed.time, date).abs() > SIGNATURE_LIFE)
}

/// A request's host and signing name.
pub(super) struct Destination<'a> {
    host: &'a str,
    path: &'a str,
    /// What the request was signed with, if a signing layer has said.
    signer: Option<&'a Signer>,
    host_signer: Option<Signer>,
}

impl<'a> Destination<'a> {
    pub(super) fn new(host: &'a str, path: &'a str, signer: Option<&'a Signer>) -> Self {
        Self { host, path, signer, host_signer: sign::with_scope_of(host, Signer::for_scope).ok() }
    }

    /// Whether it is the user's own code that responds, which may do harm if it runs twice.
    pub(super) fn runs_user_code(&self) -> bool {
        match self.service() {
            "execute-api" | "vpc-lattice-svcs" => true,
            // These two also sign for AWS's own API, whose host has the name as a label.
            name @ ("lambda" | "appsync") => {
                let is_named = |label: &str| label.trim_end_matches("-fips") == name;
                match self.host_signer {
                    Some(_) => !self.host.split('.').any(is_named),
                    // An emulator's host does not tell.
                    None => self.host.contains(".lambda-url.") || !is_lambda_api(self.path),
                }
            }
            _ => false,
        }
    }

    pub(super) fn is_s3(&self) -> bool {
        self.signer().is_some_and(|signer| signer.family() == Family::S3)
    }

    /// The signing name, or nothing if it is unknown.
    pub(super) fn service(&self) -> &str {
        self.signer().map_or("", Signer::service)
    }

    fn signer(&self) -> Option<&Signer> {
        self.signer.or(self.host_signer.as_ref())
    }
}

/// Whether a path is one of Lambda's own API, as `/2015-03-31/functions/f/invocations` is.
fn is_lambda_api(path: &str) -> bool {
    const RESOURCES: [&str; 5] =
        ["functions", "event-source-mappings", "layers", "tags", "code-signing-configs"];
    let is_date = |text: &str| {
        text.split('-').map(str::len).eq([4, 2, 2])
            && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
    };
    let mut segments = path.split('/').skip(1);
    segments.next().is_some_and(is_date)
        && segments.next().is_some_and(|it| RESOURCES.contains(&it))
}
