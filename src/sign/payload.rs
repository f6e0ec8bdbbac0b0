use http::{HeaderMap, HeaderValue};

use super::headers::{self, Present};
use crate::{
    crypto::{hex, sha256},
    error::{Error, ErrorKind},
};

/// How the layer covers a request's body with its signature.
///
/// Set it [for the layer](crate::SigV4Layer::with_payload), or for one request as an extension. A
/// [`Checksum`](crate::Checksum) is a separate setting.
///
/// ```
/// use tower_sigv4::Payload;
///
/// let request = http::Request::put("https://example.com/bucket/key")
///     .extension(Payload::Unsigned)
///     .body("hello")?;
/// # Ok::<(), http::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Payload {
    /// Take the first row that fits.
    ///
    /// | Request | Mode |
    /// |---|---|
    /// | has `x-amz-content-sha256` | sign that value and leave the body alone |
    /// | has `content-type: application/vnd.amazon.eventstream` | `Events` |
    /// | to VPC Lattice | `Unsigned` |
    /// | S3 `PUT` of a known length above 1 MiB | `Chunked`, or `Hashed` on R2, Alibaba OSS and Google Cloud Storage |
    /// | S3 `PUT` of unknown length | `Hashed` if it ends within 1 MiB, else an error |
    /// | any other | `Hashed` |
    #[default]
    Auto,
    /// Read the body into memory, up to a [limit](crate::SigV4Layer::with_hashing_limit), and sign
    /// its SHA-256.
    Hashed,
    /// Sign `UNSIGNED-PAYLOAD`, and leave the body to TLS. With a checksum the body goes in
    /// unsigned chunks with a trailer, and needs a known length.
    Unsigned,
    /// Stream the body to S3 in chunks with chained signatures. It needs a known length.
    Chunked,
    /// Sign each [event stream](crate::event_stream) message of the body as it passes, and add the
    /// closing message.
    Events,
    /// Sign this SHA-256 of the body, and leave the body alone.
    Digest([u8; 32]),
}

/// What [`Signer::sign`](crate::Signer::sign) signs in place of the body.
///
/// ```
/// use tower_sigv4::PayloadHash;
///
/// assert_eq!(PayloadHash::of(""), PayloadHash::EMPTY);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PayloadHash(pub(super) HeaderValue);

impl PayloadHash {
    /// The SHA-256 of no bytes, for a request without a body.
    pub const EMPTY: Self = Self(HeaderValue::from_static(
        "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
    ));

    /// `UNSIGNED-PAYLOAD`: the signature does not cover the body.
    pub const UNSIGNED: Self = Self(HeaderValue::from_static("UNSIGNED-PAYLOAD"));

    /// The body is an event stream, signed by an [`EventSigner`](crate::event_stream::EventSigner).
    pub const EVENTS: Self = Self(HeaderValue::from_static("STREAMING-AWS4-HMAC-SHA256-EVENTS"));

    pub(super) const UNSIGNED_CHUNKS: Self =
        Self(HeaderValue::from_static("STREAMING-UNSIGNED-PAYLOAD-TRAILER"));

    /// Hashes a body.
    pub fn of(body: impl AsRef<[u8]>) -> Self {
        match body.as_ref() {
            [] => Self::EMPTY,
            body => Self::from_digest(sha256(body)),
        }
    }

    /// Takes a SHA-256 that you already have.
    pub fn from_digest(digest: [u8; 32]) -> Self {
        let mut text = Vec::with_capacity(64);
        hex::push(&mut text, &digest);
        Self(headers::value(text))
    }

    /// Reads the value that the caller put in `x-amz-content-sha256`.
    ///
    /// Signed chunks are an error: their chain began with another request's signature.
    #[inline]
    pub(crate) fn from_headers(map: &HeaderMap, present: Present) -> Result<Option<Self>, Error> {
        let value = if present.payload_hash { map.get(headers::CONTENT_SHA256) } else { None };
        let Some(value) = value else { return Ok(None) };
        let text = value.as_bytes().trim_ascii();
        if text.starts_with(b"STREAMING-AWS4-") && !text.ends_with(b"-EVENTS") {
            return Err(Self::already_framed());
        }
        Ok(Some(Self(value.clone())))
    }

    pub(crate) fn already_framed() -> Error {
        Error::new(
            ErrorKind::AlreadySigned,
            "`x-amz-content-sha256` says that the body is already framed; sign the original request",
        )
    }

    pub(crate) fn is_unsigned_chunks(&self) -> bool {
        self.as_bytes() == Self::UNSIGNED_CHUNKS.as_bytes()
    }

    /// Whether a server can work this value out from the body.
    pub(super) fn is_digest(&self) -> bool {
        self.0.len() == 64
    }

    #[inline]
    pub(super) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes().trim_ascii()
    }
}
