//! What a server said when it refused. `protocols` finds the `summary` of it and `fields` the rest,
//! `redact` keeps secrets out of both, and `advice` says what to do.

mod advice;
mod fields;
mod json;
mod prefix;
mod protocols;
pub(crate) mod redact;
pub(crate) mod xml;

use std::{error::Error as StdError, fmt, pin::pin, time::Duration};

use http::{StatusCode, response::Parts};
use http_body::Body;

pub(crate) use self::prefix::Prefix;
use self::protocols::{ErrorDocument, Summary};
use crate::{
    error::{Error, ErrorKind, causes},
    middleware::{HttpResponse, SignedWith},
    runtime,
};

/// How long to wait for the body of an error response.
pub(crate) const READ_TIMEOUT: Duration = Duration::from_secs(10);

/// A response that is no success, as an error.
///
/// It reads the errors of S3 and of the query, EC2, JSON, REST and CBOR protocols. `Display` adds
/// the fix where one is known. Whatever a server echoes of the request, a `Refusal` holds no
/// session token or customer key.
///
/// ```
/// use tower_sigv4::Refusal;
///
/// async fn find(response: reqwest::Response) -> Result<Option<reqwest::Response>, Refusal> {
///     match Refusal::check(response).await {
///         Err(refusal) if refusal.code() == Some("NoSuchKey") => Ok(None),
///         other => other.map(Some),
///     }
/// }
/// ```
#[derive(Clone)]
pub struct Refusal {
    status: StatusCode,
    summary: Box<Summary>,
    /// Names and texts. They may hold a user's data, so neither `Debug` nor `Display` shows them.
    fields: Vec<(String, String)>,
    pub(crate) judgement: Option<Judgement>,
}

/// An extension of the last response to a request that has failed: what the retry layer made of it.
///
/// If it is dropped, an error response is judged by its status and its code alone.
#[derive(Clone, Copy)]
pub(crate) struct Judgement {
    pub(crate) is_retryable: bool,
    pub(crate) is_budget_empty: bool,
}

impl Refusal {
    /// Returns a successful response of either client as it is, and any other as an error.
    ///
    /// It needs a tokio runtime with its timer on, or on WebAssembly a JavaScript host.
    ///
    /// # Errors
    ///
    /// Unless the status is 2xx or 304. It reads the body for up to ten seconds: 64 KiB of it, or
    /// 16 MiB if it is JSON, since DynamoDB's errors hold items.
    pub async fn check<R: HttpResponse<Body: Body>>(response: R) -> Result<R, Self> {
        let (status, _) = response.head();
        if status.is_success() || status == StatusCode::NOT_MODIFIED {
            return Ok(response);
        }
        let (head, body) = response.into_http().into_parts();
        Err(Self::read(&head, body).await)
    }

    /// Reads a response whose body you already have, whatever its status.
    ///
    /// Use it for the calls that can fail after their 200, such as S3's `CopyObject`: a
    /// [`code`](Self::code) then tells that one did.
    pub fn from_parts(head: &Parts, body: &[u8]) -> Self {
        Self::hiding(token_of(head), head, body)
    }

    /// Returns the response's status.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// Returns the error's code, such as `NoSuchKey`. A response to `HEAD` has none on S3, and nor
    /// has a proxy's page.
    pub fn code(&self) -> Option<&str> {
        self.summary.code.as_deref()
    }

    /// Returns the server's words, on one line and without what they echo of the request.
    pub fn message(&self) -> Option<&str> {
        self.summary.message.as_deref()
    }

    /// Returns the ID that AWS's support asks for.
    pub fn request_id(&self) -> Option<&str> {
        self.summary.request_id.as_deref()
    }

    /// Returns the bucket's region, where S3 names it.
    pub fn region(&self) -> Option<&str> {
        self.summary.region.as_deref()
    }

    /// Returns one of the error's own fields: a member of its JSON object, or a child of its XML
    /// `Error`. A JSON value that is no string comes as JSON. A CBOR error has none.
    ///
    /// Whatever in it looks like a token or a key is replaced by `[hidden]`, and so is a long value
    /// in base64. For the exact bytes, read the body yourself and use
    /// [`from_parts`](Self::from_parts). `Debug` and `Display` show none of these fields.
    ///
    /// ```
    /// # let (head, ()) = http::Response::new(()).into_parts();
    /// # let body = br#"{"CancellationReasons": [{"Code": "None"}, {"Code": "ConditionalCheckFailed"}]}"#;
    /// # let refusal = tower_sigv4::Refusal::from_parts(&head, body);
    /// let reasons = refusal.field("CancellationReasons").unwrap_or("[]");
    /// let reasons: serde_json::Value = serde_json::from_str(reasons)?;
    /// assert_eq!(reasons[1]["Code"], "ConditionalCheckFailed");
    /// # Ok::<(), serde_json::Error>(())
    /// ```
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields.iter().find(|(own, _)| own == name).map(|(_, text)| text.as_str())
    }

    /// As [`from_parts`](Self::from_parts), for a request that had this `token`.
    pub(crate) fn hiding(token: Option<&str>, head: &Parts, body: &[u8]) -> Self {
        let document = ErrorDocument::of(body);
        Self { fields: fields::read(document, token), ..Self::summarize(token, head, document) }
    }

    /// Reads only what deciding on a retry needs, and so has fewer fields to remove secrets from.
    pub(crate) fn without_fields(head: &Parts, body: &[u8]) -> Self {
        Self::summarize(token_of(head), head, ErrorDocument::of(body))
    }

    fn summarize(token: Option<&str>, head: &Parts, document: ErrorDocument<'_>) -> Self {
        let mut summary = protocols::read(&head.headers, document);
        for text in summary.texts_mut() {
            *text = redact::clean(text, token);
        }
        let judgement = head.extensions.get().copied();
        Self { status: head.status, summary: Box::new(summary), fields: Vec::new(), judgement }
    }

    pub(crate) async fn read(head: &Parts, body: impl Body) -> Self {
        // The retry layer leaves one here if it has already given up on the body.
        if let Some(refusal) = head.extensions.get::<Self>() {
            return Self { judgement: head.extensions.get().copied(), ..refusal.clone() };
        }
        let mut prefix = Prefix::new();
        // The body's error is dropped here, so that the future is `Send` whatever its type.
        let body = http_body_util::BodyExt::map_err(body, drop);
        let _ = runtime::timeout(READ_TIMEOUT, prefix.fill_with_error(pin!(body))).await;
        Self::from_parts(head, &prefix.data)
    }

    /// For an error that came after a 200.
    #[cfg(feature = "upload")]
    pub(crate) fn counting_as(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    #[cfg(transfer)]
    pub(crate) fn as_response(&self) -> crate::host::ErrorResponse<'_> {
        crate::host::ErrorResponse {
            status: self.status.as_u16(),
            code: self.code().unwrap_or_default(),
            message: self.message().unwrap_or_default(),
        }
    }

    /// Whether the signature's time is what was refused.
    pub(crate) fn is_for_time(&self) -> bool {
        self.summary.is_for_time()
    }
}

impl fmt::Debug for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Refusal")
            .field("status", &self.status)
            .field("code", &self.code())
            .field("message", &self.message())
            .field("request_id", &self.request_id())
            .field("region", &self.region())
            .finish_non_exhaustive()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the server answered {}", self.status)?;
        for text in [self.code(), self.message()].into_iter().flatten() {
            write!(f, ": {text}")?;
        }
        for (name, value) in [("request ID", self.request_id()), ("region", self.region())] {
            value.map_or(Ok(()), |value| write!(f, " ({name} {value})"))?;
        }
        if self.judgement.is_some_and(|judgement| judgement.is_budget_empty) {
            f.write_str(" (the retry budget is empty)")?;
        }
        advice::suggested_fix(self.status, &self.summary)
            .map_or(Ok(()), |advice| write!(f, "; {advice}"))
    }
}

impl StdError for Refusal {}

impl Error {
    /// Returns what the server said, if the kind is [`ErrorKind::Refused`].
    ///
    /// It is always the response to this request, and never one that a credential source got.
    pub fn refusal(&self) -> Option<&Refusal> {
        if self.kind() != ErrorKind::Refused {
            return None;
        }
        causes(self).find_map(<dyn StdError>::downcast_ref)
    }
}

/// The session token that this response's request had.
fn token_of(head: &Parts) -> Option<&str> {
    let credentials = head.extensions.get::<SignedWith>()?.temporary.as_ref()?;
    credentials.token()?.1.to_str().ok()
}
