//! Cutting the source into parts within S3's limits.

use std::{
    collections::VecDeque,
    sync::{Arc, atomic::AtomicU64},
};

use bytes::{Bytes, BytesMut};
use http_body::Body;
use http_body_util::BodyExt;

use super::Uploader;
use crate::{
    body::{FileBody, RequestBody},
    crypto,
    error::{Error, ErrorKind},
    sign::{DEFAULT_CHUNK_SIZE, Length},
};

const MIB: u64 = 1024 * 1024;
pub(super) const MIN_PART: u64 = 5 * MIB;
/// The most for one `PUT`, be it a part or a whole object.
pub(super) const MAX_PART: u64 = 5 * 1024 * MIB;
const MAX_PARTS: u64 = 10_000;
const ONE_PUT: u64 = 16 * MIB;
const SMALL_PART: u64 = 8 * MIB;
/// Larger parts would save no time, and cost more to send again.
const LARGE_PART: u64 = 64 * MIB;
const CONCURRENCY: usize = 24;
/// Fewer, since a stream's parts are held in memory.
const STREAM_CONCURRENCY: usize = 16;

/// How much of a part goes to the client at once: enough chunks to hash together, and few enough
/// to be read, hashed and encrypted while they are in the core's cache.
pub(super) fn frame_size() -> usize {
    crypto::batch_size(8).max(4) * DEFAULT_CHUNK_SIZE
}

/// The body of one `PUT`, which can be sent any number of times.
#[derive(Clone)]
pub(super) struct Data {
    content: Content,
    /// How much of it has counted as progress.
    pub(super) furthest: Arc<AtomicU64>,
}

#[derive(Clone)]
enum Content {
    Bytes(Bytes),
    File(FileBody),
}

pub(super) enum Source {
    Whole(Data),
    Parts(Parts),
}

pub(super) enum Parts {
    /// An object that did not get through in one `PUT`.
    One(Option<Data>),
    Ranges {
        whole: Data,
        position: u64,
        size: u64,
    },
    Stream(Box<Stream>),
}

impl Data {
    pub(super) fn of(bytes: Bytes) -> Self {
        Self::new(Content::Bytes(bytes))
    }

    pub(super) fn len(&self) -> u64 {
        match &self.content {
            Content::Bytes(bytes) => bytes.len() as u64,
            Content::File(file) => file.len(),
        }
    }

    pub(super) fn body(&self) -> RequestBody {
        match &self.content {
            Content::Bytes(bytes) => bytes.clone().into(),
            Content::File(file) => file.clone().into(),
        }
    }

    fn new(content: Content) -> Self {
        Self { content, furthest: Arc::default() }
    }

    fn range(&self, start: u64, end: u64) -> Result<Self, Error> {
        Ok(Self::new(match &self.content {
            Content::Bytes(bytes) => Content::Bytes(bytes.slice(start as usize..end as usize)),
            Content::File(file) => {
                Content::File(file.range(start..end)?.with_inline_reads(frame_size()))
            }
        }))
    }
}

impl Source {
    /// Reads as much of a stream as it takes to know whether it needs parts.
    pub(super) async fn open(
        body: RequestBody,
        declared: Option<u64>,
        settings: &Uploader,
    ) -> Result<Self, Error> {
        let one_put = settings.part_size.unwrap_or(ONE_PUT);
        let content = match body.into_bytes().map_err(RequestBody::into_file) {
            Ok(bytes) => Content::Bytes(bytes),
            Err(Ok(file)) => Content::File(file),
            Err(Err(body)) => {
                return Stream::new(body, declared, settings.part_size)?.open(one_put).await;
            }
        };
        let whole = Data::new(content);
        let len = whole.len();
        if let Some(declared) = declared.filter(|&declared| declared != len) {
            let message =
                format!("`content-length` says {declared} bytes, but the source has {len}");
            return Err(Error::new(ErrorKind::ConflictingLength, message));
        }
        if len <= one_put {
            return Ok(Self::Whole(whole));
        }
        // Four parts for each connection, so that they all end at about the same time.
        let even = len
            .div_ceil(4 * settings.concurrency.unwrap_or(CONCURRENCY) as u64)
            .next_multiple_of(MIB);
        let size = fitting(len, settings.part_size.unwrap_or(even.clamp(SMALL_PART, LARGE_PART)))?;
        Ok(Self::Parts(Parts::Ranges { whole, position: 0, size }))
    }
}

impl Parts {
    /// How many to send at once.
    pub(super) fn concurrency(&self, settings: &Uploader) -> usize {
        settings.concurrency.unwrap_or(match self {
            Self::Stream(_) => STREAM_CONCURRENCY,
            Self::One(_) | Self::Ranges { .. } => CONCURRENCY,
        })
    }

    pub(super) async fn next(&mut self) -> Result<Option<Data>, Error> {
        match self {
            Self::One(data) => Ok(data.take()),
            Self::Ranges { whole, position, size } => {
                let start = std::mem::replace(position, whole.len().min(*position + *size));
                (start < *position).then(|| whole.range(start, *position)).transpose()
            }
            Self::Stream(stream) => Ok(match stream.ahead.pop_front() {
                None => stream.read_part().await?,
                ahead => ahead,
            }
            .map(Data::of)),
        }
    }
}

/// A source that can be read only once, so that each part is held in memory until it is stored.
pub(super) struct Stream {
    /// `None` once it has ended.
    body: Option<RequestBody>,
    length: Option<Length>,
    /// `None` lets the parts grow.
    part_size: Option<u64>,
    parts_read: u64,
    /// What has been read and is in no part yet.
    rest: Bytes,
    /// The parts that were read to tell whether there is more than one `PUT`.
    ahead: VecDeque<Bytes>,
    /// Every part's buffer, to take back once it has been sent.
    lent: Vec<Bytes>,
}

impl Stream {
    fn new(
        body: RequestBody,
        declared: Option<u64>,
        part_size: Option<u64>,
    ) -> Result<Self, Error> {
        let length = declared.or(body.size_hint().exact());
        let fitted = length.map(|len| fitting(len, part_size.unwrap_or(SMALL_PART))).transpose()?;
        Ok(Self {
            body: Some(body),
            length: length.map(Length::new),
            part_size: fitted.or(part_size),
            parts_read: 0,
            rest: Bytes::new(),
            ahead: VecDeque::new(),
            lent: Vec::new(),
        })
    }

    async fn open(mut self, one_put: u64) -> Result<Source, Error> {
        let mut len = 0;
        while len < one_put
            && let Some(part) = self.read_part().await?
        {
            len += part.len() as u64;
            self.ahead.push_back(part);
        }
        if self.has_more().await? {
            return Ok(Source::Parts(Parts::Stream(Box::new(self))));
        }
        Ok(Source::Whole(Data::of(match self.ahead.make_contiguous() {
            [only] => only.clone(),
            all => all.concat().into(),
        })))
    }

    async fn read_part(&mut self) -> Result<Option<Bytes>, Error> {
        if !self.has_more().await? {
            return Ok(None);
        }
        if self.parts_read == MAX_PARTS {
            let message = "the source is longer than 10,000 parts; set a larger part size";
            return Err(Error::new(ErrorKind::BodyTooLarge, message));
        }
        let size = self.part_size.unwrap_or_else(|| growing(self.parts_read));
        let size = usize::try_from(size).unwrap_or(usize::MAX);
        let mut part = self.buffer(size);
        while part.len() < size && self.has_more().await? {
            part.extend_from_slice(&self.rest.split_to(self.rest.len().min(size - part.len())));
        }
        self.parts_read += 1;
        let part = part.freeze();
        self.lent.push(part.clone());
        Ok(Some(part))
    }

    /// Buffers are reused, since an allocator that gets them back on other threads keeps more.
    fn buffer(&mut self, size: usize) -> BytesMut {
        let free = self.lent.iter().position(Bytes::is_unique).map(|at| self.lent.swap_remove(at));
        let mut buffer = free.and_then(|free| free.try_into_mut().ok()).unwrap_or_default();
        buffer.clear();
        // A very large part is grown into, in case the source is short.
        buffer.reserve(size.min(LARGE_PART as usize));
        buffer
    }

    async fn has_more(&mut self) -> Result<bool, Error> {
        while self.rest.is_empty() {
            // Lets go of the last frame's allocation, so that the source can reuse it.
            self.rest = Bytes::new();
            let Some(body) = &mut self.body else { return Ok(false) };
            tokio::task::coop::consume_budget().await;
            let Some(frame) = body.frame().await.transpose()? else {
                self.body = None;
                return self.length.as_ref().map_or(Ok(()), Length::end).map(|()| false);
            };
            self.rest = frame.into_data().unwrap_or_default();
            self.length.as_mut().map_or(Ok(()), |length| length.count(self.rest.len()))?;
        }
        Ok(true)
    }
}

/// `size`, raised if `len` bytes would make too many parts of it.
fn fitting(len: u64, size: u64) -> Result<u64, Error> {
    Some(size.max(len.div_ceil(MAX_PARTS))).filter(|&size| size <= MAX_PART).ok_or_else(|| {
        Error::new(
            ErrorKind::BodyTooLarge,
            "S3 takes no object above 48.8 TiB: 10,000 parts of 5 GiB",
        )
    })
}

/// The size of the part that follows `before` others, in a stream of unknown length.
fn growing(before: u64) -> u64 {
    SMALL_PART << (before / 1024)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_stay_within_the_limits() {
        let tib = 1024 * 1024 * MIB;
        assert_eq!(fitting(MAX_PARTS * MIN_PART, MIN_PART).unwrap(), MIN_PART);
        assert_eq!(fitting(MAX_PARTS * MIN_PART + 1, MIN_PART).unwrap(), MIN_PART + 1);
        assert_eq!((5 * tib).div_ceil(fitting(5 * tib, LARGE_PART).unwrap()), MAX_PARTS);
        assert_eq!(fitting(MAX_PARTS * MAX_PART, LARGE_PART).unwrap(), MAX_PART);
        assert!(fitting(MAX_PARTS * MAX_PART + 1, LARGE_PART).is_err());

        let sizes = || (0..MAX_PARTS).map(growing);
        assert!(sizes().all(|size| (MIN_PART..=MAX_PART).contains(&size)));
        assert_eq!(sizes().take_while(|&size| size == 8 * MIB).sum::<u64>(), 8 * 1024 * MIB);
        assert!(sizes().sum::<u64>() > 7 * tib);
    }
}
