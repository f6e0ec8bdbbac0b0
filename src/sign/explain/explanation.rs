use std::fmt;

use zeroize::Zeroizing;

use super::{Diagnosis, diagnosis, echo::Echo, parts::CanonicalParts};
use crate::sign::canonical::CanonicalHeader;

/// What a signature was computed from.
///
/// Ask for it with [`Signer::with_explanations`](crate::Signer::with_explanations). `Display` and
/// `Debug` mask the session token, S3's customer-provided keys and headers marked as sensitive.
///
/// ```
/// use tower_sigv4::Explanation;
///
/// fn report(response: &http::Response<bytes::Bytes>) {
///     if let Some(explanation) = response.extensions().get::<Explanation>() {
///         eprintln!("{explanation}\n{}", explanation.diagnose(response.body()));
///     }
/// }
/// ```
#[derive(Clone)]
pub struct Explanation {
    canonical_request: Zeroizing<Vec<u8>>,
    string_to_sign: String,
    signed_headers: String,
    sensitive: Vec<String>,
}

impl Explanation {
    /// Returns the exact canonical request. It holds the session token, so do not log it.
    ///
    /// It is bytes because a header's value need not be text.
    pub fn canonical_request(&self) -> &[u8] {
        &self.canonical_request
    }

    /// Returns the string to sign.
    pub fn string_to_sign(&self) -> &str {
        &self.string_to_sign
    }

    /// Returns the names of the signed headers, joined by `;`.
    pub fn signed_headers(&self) -> &str {
        &self.signed_headers
    }

    /// Compares what was signed with what a server says it received.
    ///
    /// `error_body` is the error response's body. S3's XML echoes the canonical request, and so does
    /// the message of most other AWS services, in JSON, XML or plain text.
    pub fn diagnose(&self, error_body: impl AsRef<[u8]>) -> Diagnosis {
        let echo = Echo::find(error_body.as_ref());
        let ours = CanonicalParts::parse(&self.canonical_request);
        let Some((ours, theirs)) =
            ours.zip(echo.canonical_request.as_deref().and_then(CanonicalParts::parse))
        else {
            return Diagnosis::NotEchoed;
        };
        diagnosis::compare_requests(&ours, &theirs, &self.sensitive)
            .or_else(|| diagnosis::compare_scopes(&self.string_to_sign, &echo.string_to_sign?))
            .unwrap_or_else(|| Diagnosis::Identical { streamed: ours.is_streamed() })
            .without(&ours.secrets(&self.sensitive))
    }

    pub(in crate::sign) fn new(
        canonical: &[u8],
        string_to_sign: &[u8],
        headers: &[CanonicalHeader<'_>],
    ) -> Self {
        let mut names: Vec<&str> = headers.iter().map(|field| field.name).collect();
        names.dedup();
        let sensitive = headers.iter().filter(|field| field.is_sensitive);
        Self {
            canonical_request: Zeroizing::new(canonical.to_vec()),
            string_to_sign: String::from_utf8_lossy(string_to_sign).into_owned(),
            signed_headers: names.join(";"),
            sensitive: sensitive.map(|field| field.name.to_owned()).collect(),
        }
    }

    fn masked_request(&self) -> String {
        let parts = CanonicalParts::parse(&self.canonical_request);
        parts.map(|parts| parts.masked(&self.sensitive)).unwrap_or_default()
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let request = self.masked_request();
        let string_to_sign = &self.string_to_sign;
        write!(f, "Canonical request:\n{request}\n\nString to sign:\n{string_to_sign}")
    }
}

impl fmt::Debug for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Explanation")
            .field("canonical_request", &self.masked_request())
            .field("string_to_sign", &self.string_to_sign)
            .finish_non_exhaustive()
    }
}
