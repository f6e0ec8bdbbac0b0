//! The parts that the store has, and what they add up to.

use quick_xml::escape::partial_escape;

use super::checksum::{self, Sent};
use crate::{
    crypto::{hex, md5},
    sign::Checksum,
};

pub(super) struct Part {
    pub(super) number: u32,
    pub(super) len: u64,
    pub(super) etag: String,
    pub(super) checksum: Option<Sent>,
}

pub(super) struct Stored {
    /// In order.
    parts: Vec<Part>,
    pub(super) size: u64,
    /// The whole object's, if the upload's checksum is a CRC.
    pub(super) crc: Option<(Checksum, String)>,
}

impl Stored {
    pub(super) fn new(mut parts: Vec<Part>, checksum: Option<Checksum>) -> Self {
        parts.sort_unstable_by_key(|part| part.number);
        let pieces = parts.iter().map(|part| Some((&*part.checksum.as_ref()?.ours, part.len)));
        let crc = (checksum.zip(pieces.collect::<Option<Vec<_>>>()))
            .and_then(|(algorithm, pieces)| Some((algorithm, algorithm.combine(&pieces)?)));
        Self { size: parts.iter().map(|part| part.len).sum(), parts, crc }
    }

    /// The body of the call that completes the upload.
    pub(super) fn list(&self) -> String {
        let entry = |Part { number, etag, checksum, .. }: &Part| {
            let checksum = checksum.as_ref().map(|sent| {
                let (name, value) =
                    (checksum::element(sent.algorithm), sent.theirs.as_ref().unwrap_or(&sent.ours));
                format!("<{name}>{}</{name}>", partial_escape(value))
            });
            let (etag, checksum) = (partial_escape(etag), checksum.unwrap_or_default());
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag>{checksum}</Part>")
        };
        let entries: String = self.parts.iter().map(entry).collect();
        format!("<CompleteMultipartUpload>{entries}</CompleteMultipartUpload>")
    }

    /// The ETag that S3 gives an object: the MD5 of its parts' ETags, and their number.
    pub(super) fn etag(&self) -> Option<String> {
        let raw = self.parts.iter().map(|part| hex::decode(part.etag.trim_matches('"').as_bytes()));
        let mut text = Vec::new();
        hex::push(&mut text, &md5(&raw.collect::<Option<Vec<_>>>()?.concat()));
        Some(format!("{}-{}", text.escape_ascii(), self.parts.len()))
    }
}
