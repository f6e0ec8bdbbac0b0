//! The parts that the store has, and what they add up to.

use std::fmt::Write;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue};
use quick_xml::escape::partial_escape;

use super::checksum::{self, DataChecksum};
use crate::{
    crypto::{hex, md5},
    sign::Checksum,
};

pub(super) struct StoredPart {
    pub(super) number: u32,
    pub(super) len: u64,
    pub(super) etag: String,
    pub(super) checksum: Option<DataChecksum>,
}

pub(super) struct StoredParts {
    /// In order.
    parts: Vec<StoredPart>,
    pub(super) size: u64,
    /// The whole object's.
    pub(super) crc: Option<(Checksum, String)>,
}

impl StoredParts {
    /// `full_object` is the checksum that is to cover the whole object, as only a CRC can.
    pub(super) fn new(mut parts: Vec<StoredPart>, full_object: Option<Checksum>) -> Self {
        parts.sort_unstable_by_key(|part| part.number);
        let crc = full_object.and_then(|algorithm| {
            let pieces = parts.iter().map(|part| Some((&*part.checksum.as_ref()?.ours, part.len)));
            Some((algorithm, algorithm.combine(&pieces.collect::<Option<Vec<_>>>()?)?))
        });
        Self { size: parts.iter().map(|part| part.len).sum(), parts, crc }
    }

    pub(super) fn count(&self) -> u32 {
        self.parts.len() as u32
    }

    /// The body of `CompleteMultipartUpload`.
    pub(super) fn completion_document(&self) -> Bytes {
        let mut xml = "<CompleteMultipartUpload>".to_owned();
        for StoredPart { number, etag, checksum, .. } in &self.parts {
            let etag = partial_escape(etag);
            let _ = write!(xml, "<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag>");
            if let Some(DataChecksum { algorithm, ours, theirs }) = checksum {
                let name = checksum::element(*algorithm);
                let value = partial_escape(theirs.as_ref().unwrap_or(ours));
                let _ = write!(xml, "<{name}>{value}</{name}>");
            }
            xml.push_str("</Part>");
        }
        (xml + "</CompleteMultipartUpload>").into()
    }

    /// The headers with which `CompleteMultipartUpload` has the object's size and CRC checked.
    pub(super) fn completion_headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        if let Some((algorithm, value)) = &self.crc {
            headers
                .extend(HeaderValue::try_from(value).map(|value| (algorithm.header_name(), value)));
            headers.insert("x-amz-checksum-type", HeaderValue::from_static("FULL_OBJECT"));
        }
        headers.insert("x-amz-mp-object-size", self.size.into());
        headers
    }

    /// The ETag that S3 gives an object: the MD5 of its parts' ETags, and their number.
    pub(super) fn etag(&self) -> Option<String> {
        let raw = self.parts.iter().map(|part| hex::decode(part.etag.trim_matches('"').as_bytes()));
        let mut text = Vec::new();
        hex::push(&mut text, &md5(&raw.collect::<Option<Vec<_>>>()?.concat()));
        Some(format!("{}-{}", text.escape_ascii(), self.parts.len()))
    }
}
