use http::HeaderMap;

use crate::sign::Checksum;

/// An object that has been stored.
#[derive(Clone, Debug)]
pub struct Uploaded {
    pub(super) etag: Option<String>,
    pub(super) version_id: Option<String>,
    pub(super) size: u64,
    pub(super) checksum: Option<(Checksum, String)>,
    pub(super) is_checksum_confirmed: bool,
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
    /// sums, if it gave one. Not every store keeps a checksum: see
    /// [`is_checksum_confirmed`](Self::is_checksum_confirmed).
    pub fn checksum(&self) -> Option<(Checksum, &str)> {
        self.checksum.as_ref().map(|(algorithm, value)| (*algorithm, value.as_str()))
    }

    /// Returns whether the store reported the same [`checksum`](Self::checksum) for the object.
    ///
    /// If not, the store may have ignored it, as Ceph 16 does. The data was still protected by its
    /// signature or by TLS, but keep the checksum yourself if you want to verify a download.
    pub fn is_checksum_confirmed(&self) -> bool {
        self.is_checksum_confirmed
    }

    /// The object that a response's `headers` describe, and whose `checksum` we know.
    pub(super) fn new(
        headers: &HeaderMap,
        size: u64,
        checksum: Option<(Checksum, String)>,
    ) -> Self {
        let text = |name: &str| Some(headers.get(name)?.to_str().ok()?.to_owned());
        let is_checksum_confirmed: bool = checksum.as_ref().is_some_and(|(algorithm, ours)| {
            headers.get(algorithm.header_name()).is_some_and(|theirs| theirs == ours)
        });
        let (etag, version_id) = (text("etag"), text("x-amz-version-id"));
        Self { etag, version_id, size, checksum, is_checksum_confirmed }
    }
}
