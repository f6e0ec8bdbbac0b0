//! Holding the store to the checksums that were sent.

use http::HeaderMap;

use crate::{
    error::{Error, ErrorKind},
    middleware::SigningReport,
    sign::Checksum,
};

/// The checksum of a part, or of an object in one `PutObject`.
#[derive(Clone)]
pub(super) struct DataChecksum {
    pub(super) algorithm: Checksum,
    pub(super) ours: String,
    /// The value in the store's response. `CompleteMultipartUpload` must repeat it, even if it is in
    /// a form that cannot be compared with ours.
    pub(super) theirs: Option<String>,
}

impl DataChecksum {
    /// The one that went with a request's body, once the response's `headers` agree with it.
    pub(super) fn verify(
        report: &SigningReport,
        headers: &HeaderMap,
    ) -> Result<Option<Self>, Error> {
        let Some((algorithm, ours)) = report.body().and_then(|body| body.checksum.get()) else {
            return Ok(None);
        };
        let ours = ours.to_str().unwrap_or_default().to_owned();
        compare(*algorithm, &ours, in_headers(*algorithm, headers))?;
        let theirs = headers.get(algorithm.header_name()).and_then(|value| value.to_str().ok());
        Ok(Some(Self { algorithm: *algorithm, ours, theirs: theirs.map(str::to_owned) }))
    }
}

/// Text of another length is no checksum of this kind, and tells nothing about the data.
pub(super) fn in_headers(algorithm: Checksum, headers: &HeaderMap) -> Option<&str> {
    let text = headers.get(algorithm.header_name())?.to_str().ok()?;
    Some(text).filter(|text| text.len() == algorithm.value_len())
}

/// Whether this is a checksum of the parts' checksums, which ends in `-` and their number. A store
/// that ignores `FULL_OBJECT` gives one.
pub(super) fn is_composite(value: &str) -> bool {
    value.rsplit_once('-').is_some_and(|(_, count)| count.parse::<u32>().is_ok())
}

pub(super) fn compare(algorithm: Checksum, ours: &str, theirs: Option<&str>) -> Result<(), Error> {
    let Some(theirs) = theirs.filter(|&theirs| theirs != ours) else { return Ok(()) };
    let message =
        format!("the store has the {algorithm} {theirs:?} for data whose own is {ours:?}");
    Err(Error::new(ErrorKind::ChecksumMismatch, message))
}

/// The XML element that holds a checksum.
pub(super) fn element(algorithm: Checksum) -> String {
    format!("Checksum{}", algorithm.to_string().to_ascii_uppercase())
}
