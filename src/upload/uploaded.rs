use http::HeaderMap;

use crate::sign::Checksum;

/// An object that has been stored.
#[derive(Clone, Debug)]
pub struct Uploaded {
    pub(super) etag: Option<String>,
    pub(super) version_id: Option<String>,
    pub(super) size: u64,
    pub(super) checksum: Option<(Checksum, String)>,
}

impl Uploaded {
    /// Returns the ETag as the store gave it, quotes and all.
    pub fn etag(&self) -> Option<&str> {
        self.etag.as_deref()
    }

    /// Returns the version's ID, if the bucket keeps versions.
    pub fn version_id(&self) -> Option<&str> {
        self.version_id.as_deref()
    }

    /// Returns the object's size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Returns the checksum that was asked for, in base64.
    ///
    /// A CRC is the whole object's. The SHA sum of an object in parts is the store's sum of their
    /// sums, if it gave one.
    pub fn checksum(&self) -> Option<(Checksum, &str)> {
        self.checksum.as_ref().map(|(algorithm, value)| (*algorithm, value.as_str()))
    }

    pub(super) fn new(
        headers: &HeaderMap,
        size: u64,
        checksum: Option<(Checksum, String)>,
    ) -> Self {
        let text = |name: &str| Some(headers.get(name)?.to_str().ok()?.to_owned());
        Self { etag: text("etag"), version_id: text("x-amz-version-id"), size, checksum }
    }
}
