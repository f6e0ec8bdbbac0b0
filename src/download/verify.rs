//! Finding an object's checksum, and holding the downloaded bytes to it.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderMap, Uri};

use tracing::Instrument;

use super::{
    fetch::head,
    object::{Object, changed, content_length, part_count, text},
    session::{Session, Verification},
};
use crate::{
    error::{Error, ErrorKind},
    host::hides_checksums_on_ranges,
    runtime::JoinSet,
    sign::{Checksum, RunningChecksum},
    transfer::{Cause, panicked},
};

const MAX_PARTS: u32 = 10_000;
/// How many parts are asked for their size at once.
const HEADS_AT_ONCE: usize = 32;

/// A checksum that the bytes must have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Expected {
    pub(super) algorithm: Checksum,
    /// In base64.
    value: String,
    /// Set if it is composite: a checksum of this many parts' checksums.
    parts: Option<u32>,
}

/// Takes the bytes in order, and then says whether they are right.
pub(super) struct Verifier {
    pub(super) expected: Expected,
    /// Of the whole, or of the current part.
    running: RunningChecksum,
    /// For a composite checksum: what is left of each part, the last one first.
    part_sizes: Vec<u64>,
    /// Of the finished parts' checksums.
    composite: RunningChecksum,
}

impl Expected {
    /// `text` is in base64, and ends in `-` and the number of parts if it is composite.
    pub(super) fn parse(algorithm: Checksum, text: &str) -> Option<Self> {
        let (value, parts) = match text.split_once('-') {
            Some((value, count)) => (value, Some(count.parse().ok().filter(|&count| count > 0)?)),
            None => (text, None),
        };
        let is_valid: bool =
            value.len() == algorithm.value_len() && BASE64_STANDARD.decode(value).is_ok();
        is_valid.then(|| Self { algorithm, value: value.to_owned(), parts })
    }

    /// The checksum in the first response, if that is certain to be the whole object's.
    pub(super) fn in_first_response(object: &Object) -> Option<Self> {
        // On a 206 for an object in parts, S3 has given a composite checksum that looked like none.
        let is_certain: bool =
            object.came_whole || (object.is_one_range() && part_count(&object.headers).is_none());
        Self::in_headers(&object.headers).filter(|_| is_certain && object.is_all_wanted())
    }

    pub(super) fn is_composite(&self) -> bool {
        self.parts.is_some()
    }

    /// Compares it with the `actual` value, and returns it as the store writes it.
    pub(super) fn check(&self, actual: &str) -> Result<(Checksum, String), Error> {
        let Self { algorithm, value, .. } = self;
        if actual != value {
            let message = format!(
                "the downloaded bytes have the {algorithm} {actual:?}, and should have {value:?}"
            );
            return Err(Error::new(ErrorKind::ChecksumMismatch, message));
        }
        Ok(self.as_written())
    }

    pub(super) fn as_written(&self) -> (Checksum, String) {
        let Self { algorithm, value, parts } = self;
        (*algorithm, parts.map_or_else(|| value.clone(), |parts| format!("{value}-{parts}")))
    }

    /// The first checksum in a response about the whole object whose meaning is clear.
    fn in_headers(headers: &HeaderMap) -> Option<Self> {
        let (kind, count) = (text(headers, "x-amz-checksum-type"), part_count(headers));
        headers.iter().find_map(|(name, value)| {
            let algorithm: Checksum =
                name.as_str().strip_prefix("x-amz-checksum-")?.parse().ok()?;
            let found: Self = Self::parse(algorithm, value.to_str().ok()?)?;
            match kind {
                _ if found.is_composite() => Some(found),
                Some("COMPOSITE") => Some(Self { parts: Some(count?), ..found }),
                // Some stores, such as moto, give a composite checksum with nothing to say so. Only
                // CRC64NVME is never composite.
                None if count.is_some() && algorithm != Checksum::Crc64Nvme => None,
                _ => Some(found),
            }
        })
    }
}

impl Verifier {
    /// Returns `None` if there is nothing to verify with, unless the caller requires that there be.
    pub(super) async fn find(
        session: &Arc<Session>,
        object: &Object,
    ) -> Result<Option<Self>, Error> {
        let wishes = &session.wishes;
        if !wishes.needs_stores_checksum() && wishes.checksum.is_none() {
            return Ok(None);
        }
        match Self::try_find(session, object).await {
            Ok(verifier) => Ok(Some(verifier)),
            Err(error) if error.kind() != ErrorKind::Unverifiable => Err(error),
            Err(error)
                if wishes.verification == Verification::Required || wishes.checksum.is_some() =>
            {
                Err(error)
            }
            Err(_) => Ok(None),
        }
    }

    pub(super) fn update(&mut self, mut data: &[u8]) {
        while let Some(left) = self.part_sizes.last_mut() {
            let (own, rest) = data.split_at((*left).min(data.len() as u64) as usize);
            self.running.update(own);
            *left -= own.len() as u64;
            if *left > 0 {
                return;
            }
            let part = std::mem::replace(&mut self.running, self.expected.algorithm.start());
            self.composite.update(&BASE64_STANDARD.decode(part.finish()).unwrap_or_default());
            self.part_sizes.pop();
            data = rest;
        }
        self.running.update(data);
    }

    /// Returns the checksum that the bytes were verified by.
    pub(super) fn finish(mut self) -> Result<(Checksum, String), Error> {
        // An empty object's one part has not been finished yet.
        self.update(&[]);
        let actual = if self.expected.is_composite() { self.composite } else { self.running };
        self.expected.check(actual.finish().to_str().unwrap_or_default())
    }

    async fn try_find(session: &Arc<Session>, object: &Object) -> Result<Self, Error> {
        let known = session.wishes.checksum.clone().or_else(|| Expected::in_first_response(object));
        let expected: Expected = match known {
            Some(expected) => expected,
            None => Box::pin(ask_for_checksum(session, object)).await?,
        };
        let mut part_sizes: Vec<u64> = match expected.parts {
            None => Vec::new(),
            Some(1) => vec![object.size],
            Some(count) => Box::pin(ask_for_part_sizes(session, object, count)).await?,
        };
        part_sizes.reverse();
        let (running, composite) = (expected.algorithm.start(), expected.algorithm.start());
        Ok(Self { expected, running, part_sizes, composite })
    }
}

/// A range's response does not have the object's checksum, so this asks with `HEAD`.
async fn ask_for_checksum(session: &Session, object: &Object) -> Result<Expected, Error> {
    const NONE: &str = "the store gave no checksum of the object";
    if !object.is_all_wanted() {
        return Err(unverifiable("the store has no checksum of a range"));
    }
    // If a small object had a checksum, most stores would have sent it with the first response. So
    // a `HEAD` would only cost time.
    let would_have_had_it: bool = object.is_one_range()
        && part_count(&object.headers).is_none()
        && !hides_checksums_on_ranges(&object.headers);
    if object.came_whole
        || (would_have_had_it && session.wishes.verification != Verification::Required)
    {
        return Err(unverifiable(NONE));
    }
    let headers: HeaderMap = head_of_same_version(session, object, session.url.clone()).await?;
    Expected::in_headers(&headers).ok_or_else(|| unverifiable(NONE))
}

/// Parts need not be equal, and a wrong guess would fail a good object. So each is asked for.
async fn ask_for_part_sizes(
    session: &Arc<Session>,
    object: &Object,
    count: u32,
) -> Result<Vec<u64>, Error> {
    let unknown =
        || unverifiable("the checksum is composite, and the store does not tell the parts' sizes");
    // A store that ignores `Range` ignores `partNumber` too.
    if object.came_whole || count > MAX_PARTS || !object.is_all_wanted() {
        return Err(unknown());
    }
    let separator: char = if session.url.query().is_some() { '&' } else { '?' };
    let mut numbers = 1..=count;
    let mut asking: JoinSet<Result<(u32, Option<u64>), Error>> = JoinSet::new();
    let mut sizes: Vec<u64> = vec![0; count as usize];
    let mut left: u64 = object.size;
    loop {
        for number in numbers.by_ref().take(HEADS_AT_ONCE - asking.len()) {
            let url: Uri = format!("{}{separator}partNumber={number}", session.url)
                .parse()
                .map_err(|_| unknown())?;
            let session: Arc<Session> = Arc::clone(session);
            let ask = async move {
                let headers =
                    head_of_same_version(&session, session.described().await, url).await?;
                Ok((number, content_length(&headers)))
            };
            asking.spawn(ask.in_current_span());
        }
        let Some(joined) = asking.join_next().await else { break };
        let (number, size) = joined.map_err(|_| panicked())??;
        // A store that ignores `partNumber` gives the object's size for every part.
        let size: u64 = size.filter(|&size| size <= left).ok_or_else(unknown)?;
        left -= size;
        sizes[number as usize - 1] = size;
    }
    if left == 0 { Ok(sizes) } else { Err(unknown()) }
}

async fn head_of_same_version(
    session: &Session,
    object: &Object,
    url: Uri,
) -> Result<HeaderMap, Error> {
    if session.is_presigned() {
        return Err(unverifiable("a presigned URL allows no `HEAD` to ask for the checksum"));
    }
    let headers: HeaderMap = head(session, url).await.map_err(|cause| match cause {
        Cause::Failed(error) => error,
        Cause::Refused(refusal) => {
            let (object, cause) = (session.url.path(), &refusal as &dyn std::error::Error);
            tracing::warn!(object, cause, "cannot verify a download, since its `HEAD` was refused");
            let message = "cannot verify the download: the store refused the `HEAD` that asks for the checksum";
            Error::caused_by(ErrorKind::Unverifiable, message, refusal)
        }
    })?;
    match object.is_same_version(&headers) {
        Some(true) => Ok(headers),
        Some(false) => Err(changed()),
        None => Err(unverifiable("the store's checksum may be of another version")),
    }
}

fn unverifiable(why: &str) -> Error {
    Error::new(ErrorKind::Unverifiable, format!("cannot verify the download: {why}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checksum_is_taken_only_if_its_meaning_is_clear() {
        const SHA1: &str = "2jmj7l5rSw0yVb/vlWAYkK/YBwk=";
        // The header, its value, the checksum's type, the ETag, and the number of parts if it counts.
        for (name, value, kind, etag, parts) in [
            ("crc32", "AAAAAA==", "", "\"e\"", Some(None)),
            ("crc32", "AAAAAA==", "FULL_OBJECT", "\"e-3\"", Some(None)),
            ("crc32", "AAAAAA==", "", "\"e-3\"", None),
            ("crc64nvme", "AAAAAAAAAAA=", "", "\"e-3\"", Some(None)),
            ("crc32", "AAAAAA==-3", "", "\"e-3\"", Some(Some(3))),
            ("crc32", "AAAAAA==", "COMPOSITE", "\"e-3\"", Some(Some(3))),
            ("crc32", "AAAAAA==", "COMPOSITE", "\"e\"", None),
            ("crc32", "AAAAAA==-0", "", "\"e\"", None),
            ("crc32", "00000000ff", "", "\"e\"", None),
            ("sha1", SHA1, "", "\"e\"", Some(None)),
            ("sha1", SHA1, "", "\"e-3\"", None),
            ("xxhash3", "AAAAAAAAAAA=", "", "\"e\"", None),
        ] {
            let name = format!("x-amz-checksum-{name}");
            let headers = [(&*name, value), ("x-amz-checksum-type", kind), ("etag", etag)];
            let headers = headers.iter().filter(|(_, value)| !value.is_empty());
            let headers =
                headers.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
            let found = Expected::in_headers(&headers.collect());
            assert_eq!(found.map(|found| found.parts), parts, "{name}: {value}, {kind}, {etag}");
        }
    }
}
