//! Proving that a listed part has the source's bytes.

use bytes::Bytes;
use http_body_util::BodyExt;

use super::listing::ListedPart;
use crate::{
    crypto::{Md5, hex},
    error::Error,
    runtime,
    sign::{Checksum, RunningChecksum},
    transfer::panicked,
    upload::{checksum::DataChecksum, source::Data, stored::StoredPart},
};

/// How much goes to the blocking pool at once, which spreads the hashing over every core.
const BATCH: usize = 1024 * 1024;

/// What a listed part can be compared by.
enum ListedHash<'a> {
    Checksum(&'a str),
    /// Its ETag. Under SSE-KMS or SSE-C and in a directory bucket that only looks like an MD5, and
    /// so never matches.
    Md5(Vec<u8>),
}

struct Hashers {
    md5: Option<Md5>,
    checksum: Option<RunningChecksum>,
}

/// Returns the part if all that is `listed` under its number equals `data`, since the store may use
/// any of it. `algorithm` is the upload's checksum, which the completion needs of every part.
pub(in crate::upload) async fn prove(
    data: &Data,
    listed: Vec<ListedPart>,
    algorithm: Option<Checksum>,
) -> Result<Option<StoredPart>, Error> {
    let evidence: Option<Vec<ListedHash<'_>>> =
        listed.iter().map(|part| evidence(part, data.len(), algorithm)).collect();
    let Some((evidence, part)) = evidence.zip(listed.last()) else { return Ok(None) };

    let needs_md5 = evidence.iter().any(|evidence| matches!(evidence, ListedHash::Md5(_)));
    let hashers =
        Hashers { md5: needs_md5.then(Md5::new), checksum: algorithm.map(Checksum::start) };
    let hashers = hashers.consume(data).await?;
    let md5 = hashers.md5.map(Md5::finish);
    let checksum = hashers.checksum.map(|running| DataChecksum {
        algorithm: running.kind,
        ours: running.finish().to_str().unwrap_or_default().to_owned(),
        theirs: None,
    });

    let is_same = evidence.iter().all(|evidence| match evidence {
        ListedHash::Checksum(listed) => {
            checksum.as_ref().is_some_and(|checksum| checksum.ours == *listed)
        }
        ListedHash::Md5(listed) => md5.is_some_and(|md5| md5 == listed[..]),
    });
    Ok(is_same.then(|| StoredPart {
        number: part.number,
        len: data.len(),
        etag: part.etag.clone(),
        checksum,
    }))
}

/// Whether `etag` is the MD5 of `data`.
pub(in crate::upload) async fn has_md5(data: &Data, etag: String) -> bool {
    let part = ListedPart { etag, ..ListedPart::default() };
    matches!(prove(data, vec![part], None).await, Ok(Some(_)))
}

/// `None` if the part cannot be the source's `len` bytes, or nothing could show that it is.
fn evidence(part: &ListedPart, len: u64, algorithm: Option<Checksum>) -> Option<ListedHash<'_>> {
    if part.size.is_some_and(|size| size != len) || part.etag.is_empty() {
        return None;
    }
    match part.checksums.iter().find(|(listed, _)| Some(*listed) == algorithm) {
        Some((_, value)) => Some(ListedHash::Checksum(value)),
        None => {
            let etag = part.etag.trim_matches('"').to_ascii_lowercase();
            hex::decode(etag.as_bytes()).filter(|raw| raw.len() == 16).map(ListedHash::Md5)
        }
    }
}

impl Hashers {
    async fn consume(mut self, data: &Data) -> Result<Self, Error> {
        let mut body = data.body();
        let mut batch = Vec::new();
        let mut batched = 0;
        while let Some(frame) = body.frame().await {
            let mut rest = frame?.into_data().unwrap_or_default();
            // Bytes in memory are one frame. Cut up, they do not hold up a cancel.
            while !rest.is_empty() {
                let piece = rest.split_to(rest.len().min(BATCH - batched));
                batched += piece.len();
                batch.push(piece);
                if batched == BATCH {
                    self = self.update(std::mem::take(&mut batch)).await?;
                    batched = 0;
                }
            }
        }
        self.update(batch).await
    }

    async fn update(mut self, batch: Vec<Bytes>) -> Result<Self, Error> {
        let hashing = runtime::spawn_blocking(move || {
            for piece in batch {
                self.md5.iter_mut().for_each(|md5| md5.update(&piece));
                self.checksum.iter_mut().for_each(|checksum| checksum.update(&piece));
            }
            self
        });
        hashing.await.map_err(|_| panicked())
    }
}
