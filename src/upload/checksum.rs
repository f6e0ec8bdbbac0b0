//! Holding the store to the checksums that were sent.

use super::session::Answer;
use crate::{
    error::{Error, ErrorKind},
    sign::Checksum,
};

/// The checksum that went with a `PUT`'s body.
#[derive(Clone)]
pub(super) struct Sent {
    pub(super) algorithm: Checksum,
    pub(super) ours: String,
    /// The store's name for the same, which is what it wants back.
    pub(super) theirs: Option<String>,
}

impl Sent {
    pub(super) fn of(answer: &Answer) -> Result<Option<Self>, Error> {
        let Some((algorithm, ours)) = answer.report.body().and_then(|body| body.checksum.get())
        else {
            return Ok(None);
        };
        let ours = ours.to_str().unwrap_or_default().to_owned();
        let theirs = answer.header(algorithm.header_name().as_str());
        compare(*algorithm, &ours, in_header(*algorithm, answer))?;
        Ok(Some(Self { algorithm: *algorithm, ours, theirs: theirs.map(str::to_owned) }))
    }
}

/// Text of another length is no checksum of this kind, and tells nothing about the data.
pub(super) fn in_header(algorithm: Checksum, answer: &Answer) -> Option<&str> {
    answer
        .header(algorithm.header_name().as_str())
        .filter(|text| text.len() == algorithm.value_len())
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
