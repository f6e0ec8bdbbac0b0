use http::{HeaderMap, HeaderValue, header};

use super::object::{Object, text};
use crate::sign::Checksum;

/// An object that has been downloaded to a file.
#[derive(Clone, Debug)]
pub struct Downloaded {
    pub(super) headers: HeaderMap,
    pub(super) size: u64,
    pub(super) verified_by: Option<(Checksum, String)>,
}

impl Downloaded {
    /// Returns the object's headers, such as its type, its metadata and when it was last modified.
    ///
    /// `content-length` is the [`size`](Self::size), and there is a `content-range` only if a part
    /// of the object was [asked for](crate::Download::range). The store's checksums are left out,
    /// since they may be one range's: see [`verified_by`](Self::verified_by).
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// Returns the ETag as the store gave it, quotes and all.
    pub fn etag(&self) -> Option<&str> {
        text(&self.headers, "etag")
    }

    /// Returns the version's ID, if the bucket keeps versions.
    pub fn version_id(&self) -> Option<&str> {
        text(&self.headers, "x-amz-version-id")
    }

    /// Returns how many bytes were downloaded.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Returns the checksum that the bytes were found to have, in base64, or `None` if the store gave
    /// nothing to verify with. A composite checksum ends in `-` and the number of parts.
    pub fn verified_by(&self) -> Option<(Checksum, &str)> {
        self.verified_by.as_ref().map(|(algorithm, value)| (*algorithm, value.as_str()))
    }

    /// Turns the first range's headers into those of one response with all the wanted bytes.
    pub(super) fn new(object: &Object, verified_by: Option<(Checksum, String)>) -> Self {
        let is_about_that_response = |name: &str| {
            matches!(
                name,
                "connection" | "keep-alive" | "transfer-encoding" | "content-range" | "content-md5"
            ) || name.starts_with("x-amz-checksum-")
        };
        let kept = object.headers.iter().filter(|(name, _)| !is_about_that_response(name.as_str()));
        let mut headers: HeaderMap =
            kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        headers.insert(header::CONTENT_LENGTH, object.len().into());
        if !object.is_all_wanted() {
            let range =
                format!("bytes {}-{}/{}", object.wanted.start, object.wanted.end - 1, object.size);
            headers
                .extend(HeaderValue::try_from(range).map(|range| (header::CONTENT_RANGE, range)));
        }
        Self { headers, size: object.len(), verified_by }
    }
}
