//! The headers that signing writes, and ways to write them that cannot panic.

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::{
    credentials::TokenKind,
    error::{Error, ErrorKind},
};

pub(crate) const CONTENT_SHA256: HeaderName = HeaderName::from_static("x-amz-content-sha256");
pub(super) const DATE: HeaderName = HeaderName::from_static("x-amz-date");
pub(super) const DECODED_LENGTH: HeaderName =
    HeaderName::from_static("x-amz-decoded-content-length");
pub(super) const REGION_SET: HeaderName = HeaderName::from_static("x-amz-region-set");
pub(super) const TRAILER: HeaderName = HeaderName::from_static("x-amz-trailer");

/// A `HeaderMap` holds 24,576 names. This leaves room for ours.
const MAX_NAMES: usize = 24_000;

impl TokenKind {
    pub(super) const ALL: [Self; 2] = [Self::Iam, Self::S3Express];

    pub(super) const fn header(self) -> &'static str {
        match self {
            Self::Iam => "x-amz-security-token",
            Self::S3Express => "x-amz-s3session-token",
        }
    }

    pub(super) const fn header_name(self) -> HeaderName {
        match self {
            Self::Iam => const { HeaderName::from_static(Self::Iam.header()) },
            Self::S3Express => const { HeaderName::from_static(Self::S3Express.header()) },
        }
    }

    pub(super) const fn parameter(self) -> &'static str {
        match self {
            Self::Iam => "X-Amz-Security-Token",
            Self::S3Express => "X-Amz-S3session-Token",
        }
    }
}

/// Which of the headers that affect signing a request has. One pass over a few names is cheaper
/// than a lookup for each.
#[derive(Clone, Copy, Default)]
pub(crate) struct Present {
    pub(super) host: bool,
    pub(super) connection: bool,
    pub(crate) content_length: bool,
    pub(crate) content_type: bool,
    pub(crate) payload_hash: bool,
    /// A checksum's value, of any algorithm. S3 refuses a second one.
    pub(crate) checksum: bool,
    /// Any header from an earlier signing.
    pub(crate) signature: bool,
}

impl Present {
    pub(super) fn in_map(map: &HeaderMap) -> Self {
        let mut present = Self::default();
        for name in map.keys().map(HeaderName::as_str) {
            match name {
                "host" => present.host = true,
                "connection" => present.connection = true,
                "content-length" => present.content_length = true,
                "content-type" => present.content_type = true,
                "x-amz-content-sha256" => present.payload_hash = true,
                "x-amz-checksum-algorithm" | "x-amz-checksum-mode" | "x-amz-checksum-type" => {}
                _ if name.starts_with("x-amz-checksum-") => present.checksum = true,
                _ => present.signature |= is_from_signing(name),
            }
        }
        present
    }
}

/// Whether this header belongs to one signature, and so must not survive into the next.
#[inline]
pub(super) fn is_from_signing(name: &str) -> bool {
    matches!(name, "authorization" | "x-amz-date" | "x-amz-region-set")
        || TokenKind::ALL.iter().any(|kind| kind.header() == name)
}

/// Whether a server expects a length with this method even when it is zero.
pub(crate) fn expects_body(method: &Method) -> bool {
    matches!(*method, Method::PUT | Method::POST | Method::PATCH)
}

/// The trimmed items of a comma-separated header.
pub(super) fn list<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let values = headers.get_all(name).into_iter();
    values.flat_map(|value| value.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

pub(super) fn check_room(headers: &HeaderMap) -> Result<(), Error> {
    if headers.keys_len() > MAX_NAMES { Err(too_many()) } else { Ok(()) }
}

#[inline]
pub(crate) fn set(
    headers: &mut HeaderMap,
    name: HeaderName,
    value: HeaderValue,
) -> Result<(), Error> {
    headers.try_insert(name, value).map(drop).map_err(|_| too_many())
}

/// Makes a header value of text that we wrote from checked parts.
#[inline]
pub(super) fn value(text: impl AsRef<[u8]>) -> HeaderValue {
    HeaderValue::from_bytes(text.as_ref()).expect("made of valid header bytes")
}

fn too_many() -> Error {
    Error::new(ErrorKind::InvalidRequest, "the request has too many headers to add a signature's")
}
