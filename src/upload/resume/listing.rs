//! `ListParts`.

use std::{collections::BTreeMap, mem, ops::RangeInclusive, sync::Arc};

use crate::{
    error::{Error, ErrorKind},
    refusal::xml::Xml,
    sign::Checksum,
    transfer::Cause,
    upload::{
        multipart::ChecksumType,
        send::{S3Request, send},
        session::Session,
        source::MAX_PARTS,
    },
};

/// The most text that is taken of all pages together. A listing of 10,000 parts has under 4 MiB.
const MAX_TEXT: usize = 16 * 1024 * 1024;

/// What the store has of an upload.
#[derive(Default)]
pub(in crate::upload) struct Listing {
    /// By number. SeaweedFS lists a part that was sent twice, twice.
    parts: BTreeMap<u32, Vec<ListedPart>>,
    /// The checksum that the upload was created with. Only AWS names it.
    pub(super) algorithm: Option<String>,
    pub(super) checksum_type: ChecksumType,
    /// The checksum that the signing layer adds by itself.
    pub(super) layers_checksum: Option<Checksum>,
}

#[derive(Default)]
pub(in crate::upload) struct ListedPart {
    pub(super) number: u32,
    /// Supabase lists none.
    pub(super) size: Option<u64>,
    pub(super) etag: String,
    pub(super) checksums: Vec<(Checksum, String)>,
}

impl Listing {
    pub(super) async fn fetch(session: &Arc<Session>, id: &str) -> Result<Self, Cause> {
        let mut listing = Self::default();
        let mut text: usize = 0;
        loop {
            let marker = listing.last_number();
            let page = send(session, &S3Request::list_parts(id, marker))
                .await
                .map_err(|failed| failed.cause)?;
            text +=
                page.document.elements().map(|(path, text)| path.len() + text.len()).sum::<usize>();
            if text > MAX_TEXT {
                let message =
                    "the store's list of parts is longer than 16 MiB, so it must repeat itself";
                return Err(Error::new(ErrorKind::InvalidResponse, message).into());
            }
            listing.layers_checksum = page.report.layers_checksum();
            listing.add_page(&page.document);
            if page.document.text("IsTruncated") != Some("true") {
                return Ok(listing);
            }
            if listing.last_number() == marker {
                let message = "the store's list of parts is truncated, but has no further page";
                return Err(Error::new(ErrorKind::InvalidResponse, message).into());
            }
        }
    }

    /// Zero if there are no parts.
    pub(in crate::upload) fn last_number(&self) -> u32 {
        self.parts.last_key_value().map_or(0, |(number, _)| *number)
    }

    /// Takes out all that is listed under `number`.
    pub(in crate::upload) fn take(&mut self, number: u32) -> Vec<ListedPart> {
        self.parts.remove(&number).unwrap_or_default()
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = &ListedPart> {
        self.parts.values().flatten()
    }

    /// Of sizes that are equally common it is the largest, since only a last part is short.
    pub(super) fn commonest_size(&self, allowed: RangeInclusive<u64>) -> Option<u64> {
        let mut counts = BTreeMap::<u64, u32>::new();
        for size in self.parts().filter_map(|part| part.size).filter(|size| allowed.contains(size))
        {
            *counts.entry(size).or_default() += 1;
        }
        counts.into_iter().max_by_key(|&(_, count)| count).map(|(size, _)| size)
    }

    /// A part whose entry makes no sense is left out, and so is sent again.
    fn add_page(&mut self, document: &Xml) {
        let mut part = ListedPart::default();
        for (path, text) in
            document.elements().filter(|(path, text)| !text.is_empty() || path.ends_with("/Part"))
        {
            match path.strip_prefix("ListPartsResult/").unwrap_or_default() {
                "ChecksumAlgorithm" => self.algorithm = Some(text.to_owned()),
                "ChecksumType" if text == "COMPOSITE" => {
                    self.checksum_type = ChecksumType::Composite
                }
                "Part/PartNumber" => part.number = text.parse().unwrap_or_default(),
                "Part/Size" => part.size = text.parse().ok(),
                "Part/ETag" => text.clone_into(&mut part.etag),
                // An element comes after all that is inside it.
                "Part" => {
                    let part = mem::take(&mut part);
                    if (1..=MAX_PARTS).contains(&part.number) {
                        self.parts.entry(part.number).or_default().push(part);
                    }
                }
                other => {
                    let algorithm =
                        other.strip_prefix("Part/Checksum").and_then(|name| name.parse().ok());
                    part.checksums.extend(algorithm.map(|algorithm| (algorithm, text.to_owned())));
                }
            }
        }
    }
}
