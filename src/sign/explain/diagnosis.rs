use std::fmt;

use super::parts::{CanonicalParts, MASK, show, show_header, show_query};

/// Why a server refused a signature, as far as its response shows.
///
/// [`Explanation::diagnose`](crate::Explanation::diagnose) makes it, and `Display` says it in
/// words. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Diagnosis {
    /// The server saw something other than what was signed.
    #[non_exhaustive]
    Differs {
        /// The first part that differs.
        part: SignedPart,
        /// What was signed, or `None` for a header that was not.
        signed: Option<String>,
        /// What the server saw, or `None` for a header that it did not.
        received: Option<String>,
    },
    /// The server saw exactly what was signed, so the secret is the likely cause.
    #[non_exhaustive]
    Identical {
        /// The body had signatures of its own, so it may have been damaged on the way instead.
        streamed: bool,
    },
    /// The response holds no canonical request to compare with.
    NotEchoed,
}

/// A part of the canonical request or of the string to sign.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SignedPart {
    /// The HTTP method.
    Method,
    /// The path, normalised and escaped.
    Path,
    /// The query, sorted and escaped.
    Query,
    /// The header with this lower-case name.
    Header(String),
    /// The list of signed headers.
    SignedHeaders,
    /// The body's SHA-256, or the marker in its place.
    PayloadHash,
    /// The signing algorithm.
    Algorithm,
    /// The time of signing.
    Time,
    /// The date, region and service.
    Scope,
}

impl Diagnosis {
    /// Masks secrets that the server's echo has in a place where none belongs.
    pub(super) fn without(mut self, secrets: &[String]) -> Self {
        if let Self::Differs { received: Some(received), .. } = &mut self {
            for secret in secrets {
                *received = received.replace(secret, MASK);
            }
        }
        self
    }
}

pub(super) fn compare_requests(
    ours: &CanonicalParts<'_>,
    theirs: &CanonicalParts<'_>,
    sensitive: &[String],
) -> Option<Diagnosis> {
    let header = || {
        let names = ours.headers.keys().chain(theirs.headers.keys());
        let name =
            names.filter(|&name| ours.headers.get(name) != theirs.headers.get(name)).min()?;
        let value = |parts: &CanonicalParts<'_>| {
            Some(show_header(name, parts.headers.get(name)?, sensitive))
        };
        let part = SignedPart::Header(show(name));
        Some(Diagnosis::Differs { part, signed: value(ours), received: value(theirs) })
    };
    differs(SignedPart::Method, ours.method, theirs.method, show)
        .or_else(|| differs(SignedPart::Path, ours.path, theirs.path, show))
        .or_else(|| differs(SignedPart::Query, ours.query, theirs.query, show_query))
        .or_else(header)
        .or_else(|| {
            differs(SignedPart::SignedHeaders, ours.signed_headers, theirs.signed_headers, show)
        })
        .or_else(|| differs(SignedPart::PayloadHash, ours.payload_hash, theirs.payload_hash, show))
}

/// Compares the lines of two strings to sign that the canonical request does not decide.
pub(super) fn compare_scopes(ours: &str, theirs: &[u8]) -> Option<Diagnosis> {
    let theirs: Vec<&[u8]> = theirs.split(|&byte| byte == b'\n').collect();
    // A longer one is a chunk's or an event's, not the request's.
    if theirs.len() != 4 {
        return None;
    }
    let parts = [SignedPart::Algorithm, SignedPart::Time, SignedPart::Scope];
    let mut lines = parts.into_iter().zip(ours.lines().zip(theirs));
    lines.find_map(|(part, (ours, theirs))| differs(part, ours.as_bytes(), theirs, show))
}

fn differs(
    part: SignedPart,
    ours: &[u8],
    theirs: &[u8],
    show: fn(&[u8]) -> String,
) -> Option<Diagnosis> {
    (ours != theirs).then(|| Diagnosis::Differs {
        part,
        signed: Some(show(ours)),
        received: Some(show(theirs)),
    })
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Differs { part, signed, received } => {
                let [signed, received] =
                    [signed, received].map(|side| side.as_deref().unwrap_or("(absent)"));
                write!(
                    f,
                    "the server saw a different {part}\n  signed:   {signed}\n  received: {received}"
                )
            }
            Self::Identical { streamed } => {
                f.write_str("the server saw exactly what was signed, so the secret access key is the likely cause")?;
                f.write_str(if *streamed { ", unless the body was damaged on the way" } else { "" })
            }
            Self::NotEchoed => {
                f.write_str("the server's answer holds no canonical request to compare with")
            }
        }
    }
}

impl fmt::Display for SignedPart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Method => "method",
            Self::Path => "path",
            Self::Query => "query",
            Self::Header(name) => return write!(f, "`{name}` header"),
            Self::SignedHeaders => "list of signed headers",
            Self::PayloadHash => "payload hash",
            Self::Algorithm => "algorithm",
            Self::Time => "time",
            Self::Scope => "credential scope",
        })
    }
}
