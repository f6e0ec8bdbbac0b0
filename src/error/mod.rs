//! The crate's error.

pub(crate) mod client;
mod retry_record;
pub(crate) mod signed_url;

use std::{borrow::Cow, error::Error as StdError, fmt, io, iter, sync::Arc};

pub(crate) use retry_record::RetryRecord;

/// Any error, boxed, as tower services return it.
///
/// The layer's own failures downcast to [`Error`]. Those of the inner service keep their type,
/// and lose only the query of a URL that they show, since it may hold a signature.
pub type BoxError = Box<dyn StdError + Send + Sync>;

/// A failure to sign a request, to produce its body or to [send](crate::SendExt::send) it.
///
/// `Display` prints one level and [`source`](StdError::source) leads to the rest. Match on
/// [`kind`](Self::kind), not on the text.
///
/// ```
/// use tower_sigv4::{ErrorKind, Signer};
///
/// let error = Signer::new("s3", "us east").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::InvalidScope);
/// ```
#[derive(Clone)]
pub struct Error(Arc<ErrorInner>);

#[derive(Clone)]
struct ErrorInner {
    kind: ErrorKind,
    message: Cow<'static, str>,
    source: Option<Arc<dyn StdError + Send + Sync>>,
    /// Zero if they were not counted.
    attempts: u32,
}

/// What an [`Error`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The service or region would break a header or the credential scope.
    InvalidScope,
    /// The host name does not tell the service and region.
    UnknownHost,
    /// The chunk size is outside 8 KiB to 16 MiB.
    InvalidChunkSize,
    /// A presigned URL's lifetime is outside 1 second to 7 days.
    InvalidLifetime,
    /// The time is before 1970 or after 9999.
    InvalidTime,
    /// The settings do not go together, such as a checksum on an event stream.
    Unsupported,

    /// A key or token is missing, empty or malformed.
    InvalidCredentials,
    /// The credential provider failed or panicked.
    CredentialsUnavailable,
    /// The credential provider did not return in time.
    CredentialsTimeout,
    /// The credentials are past their expiry, so a presigned URL or form would never work.
    CredentialsExpired,
    /// A derived key was used for another date, region, service or algorithm.
    KeyOutOfScope,
    /// A signature is malformed or does not verify.
    InvalidSignature,

    /// Neither the URI nor a header names a host.
    MissingHost,
    /// The request cannot be sent, for example because of its port or number of headers.
    InvalidRequest,
    /// The body is already framed and signed for another request.
    AlreadySigned,
    /// The client would send the request to another path than the one it was given.
    PathChanged,
    /// The POST policy is not a JSON object with a `conditions` array.
    InvalidPolicy,

    /// The declared lengths are malformed or disagree with each other.
    ConflictingLength,
    /// The payload mode needs the body's length, and none is declared.
    LengthRequired,
    /// The body is shorter or longer than declared.
    BodyLength,
    /// The body or an event is larger than the limit on what is held in memory.
    BodyTooLarge,
    /// The body returned an error of its own.
    BodyFailed,
    /// An event stream message is malformed or cut short.
    InvalidEvent,
    /// A file could not be opened or read.
    FileUnreadable,
    /// A range is reversed, or runs past the end of its file or object.
    InvalidRange,
    /// A file changed while it was read.
    FileChanged,

    /// No connection was made, so the request was not sent.
    Connect,
    /// The response did not come in time.
    Timeout,
    /// The client, or a layer around it, failed in another way. The request may have arrived.
    Transport,

    /// A successful response lacks what it must have.
    InvalidResponse,
    /// The store, or the caller of a download, has another checksum than the data's own.
    ChecksumMismatch,
    /// The upload or download was cancelled.
    Cancelled,

    /// A profile file, a variable or a setting has a mistake.
    InvalidConfig,
    /// No source of credentials is configured.
    NoCredentials,
    /// The configured source of credentials failed.
    CredentialSourceFailed,
    /// No region is configured.
    NoRegion,

    /// The upload to resume is gone, or does not fit this source or checksum.
    CannotResume,

    /// The server's response to a `ServiceRequest` or a transfer is no success. `Error::refusal` has what it said.
    Refused,

    /// The object was replaced or deleted while it was downloaded.
    ObjectChanged,
    /// A download had to be verified, and the store gave no checksum that could do it.
    Unverifiable,
    /// A download's file could not be created or written.
    FileUnwritable,
}

impl Error {
    /// Returns what the error is about.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns whether time ran out: for a response, a connection or credentials.
    pub fn is_timeout(&self) -> bool {
        matches!(self.kind(), ErrorKind::Timeout | ErrorKind::CredentialsTimeout)
            || (self.is_connect() && causes(self).any(client::is_timeout))
    }

    /// Returns whether no connection was made, so that the server cannot have seen the request.
    pub fn is_connect(&self) -> bool {
        self.kind() == ErrorKind::Connect
    }

    /// Returns how many attempts the retry layer made, the first included.
    ///
    /// It is `None` if the request never reached that layer, or if the error is not from the `send`
    /// of a `ServiceRequest` or of [`SendExt`](crate::SendExt).
    pub fn attempts(&self) -> Option<u32> {
        Some(self.0.attempts).filter(|&attempts| attempts > 0)
    }

    /// Finds this crate's error in `error` or its chain of sources.
    ///
    /// A body that fails during an upload reaches you inside the HTTP client's error, where a
    /// plain downcast does not see it.
    pub fn find<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a Self> {
        causes(error).find_map(<dyn StdError>::downcast_ref)
    }

    /// Takes whatever a stack failed with.
    #[cold]
    pub(crate) fn of_client(error: impl Into<BoxError>) -> Self {
        match error.into().downcast::<Self>() {
            Ok(ours) => *ours,
            Err(error) => {
                let (kind, message) = client::classify(&*error);
                Self::caused_by(kind, message, error)
            }
        }
    }

    /// Whether a provider's failure is not retryable, or was already retried by the provider.
    pub(crate) fn is_permanent_provider_failure(&self) -> bool {
        use ErrorKind::{CredentialSourceFailed, InvalidConfig, NoCredentials};
        (self.source().and_then(Self::find)).is_some_and(|cause| {
            matches!(cause.kind(), InvalidConfig | NoCredentials | CredentialSourceFailed)
        })
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Self {
        Self(Arc::new(ErrorInner { kind, message: message.into(), source: None, attempts: 0 }))
    }

    #[cold]
    pub(crate) fn caused_by(
        kind: ErrorKind,
        message: impl Into<Cow<'static, str>>,
        source: impl Into<BoxError>,
    ) -> Self {
        let source = Some(signed_url::hide_in(source.into()).into());
        Self(Arc::new(ErrorInner { kind, message: message.into(), source, attempts: 0 }))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Error");
        debug.field("kind", &self.0.kind).field("message", &self.0.message);
        if let Some(source) = &self.0.source {
            debug.field("source", source);
        }
        debug.finish()
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}

/// An error and all below it.
pub(crate) fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    // The source of an `io::Error` is not what it wraps, but the source of that.
    iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
        Some(wrapper) => wrapper.get_ref().map(|inner| inner as _),
        None => error.source(),
    })
}
