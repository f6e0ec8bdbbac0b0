//! Cutting the source into parts.
//!
//! A file or bytes are cut into ranges. A `stream` can be read only once, so its parts are held in
//! `blocks` of memory until they are stored. `layout` has the parts' sizes, and either kind is
//! `data`. A writer's bytes become a stream through a `queue`.

mod blocks;
mod data;
mod layout;
mod queue;
mod stream;

use std::{collections::VecDeque, sync::Arc};

pub(super) use self::{
    blocks::{Block, BlockPool, SharedBlocks},
    data::{Data, frame_size},
    layout::{Layout, MAX_PART, MAX_PARTS, MIN_PART},
    queue::{QueueWriter, queue},
    stream::Input,
};
use self::{
    layout::{LARGE_PART, MIB, SMALL_PART},
    stream::{AtMemoryLimit, GrowingPart, StreamReader},
};

use crate::{
    error::{Error, ErrorKind},
    host::Store,
    transfer::{MemoryAccount, Settings},
};

/// The most that goes in one `PutObject`, unless a part size is set.
pub(super) const ONE_PUT: u64 = 16 * MIB;
/// For a stream of unknown length, to a store that takes only equal parts. These make room for
/// 312 GiB, and sixteen of them fit in the default memory limit.
const EQUAL_STREAM_PART: u64 = 32 * MIB;
const CONCURRENCY: usize = 24;
/// Fewer, since a stream's parts are held in memory.
const STREAM_CONCURRENCY: usize = 16;

pub(super) struct Source {
    reader: PartReader,
    /// `None` for a stream of unknown length.
    pub(super) len: Option<u64>,
    pub(super) layout: Layout,
    /// The layout before a resume changed it.
    usual_layout: Layout,
    /// How many parts to send at once.
    pub(super) concurrency: usize,
    one_put: u64,
    pub(super) parts_read: u32,
    /// The parts that were read to tell whether there is more than one `PutObject`.
    ahead: VecDeque<Data>,
    /// The part after those, if the memory limit was reached while it was read.
    unfinished: Option<GrowingPart>,
}

enum PartReader {
    Ranges { whole: Data, position: u64 },
    Stream(Box<StreamReader>, Arc<MemoryAccount>),
}

/// How much it matters that an object which fits in one `PutObject` goes in one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnePut {
    /// Parts will do when memory is short.
    Preferred,
    /// A header would not work with parts, or not on every store.
    Required,
}

impl Source {
    /// `declared` is what `content-length` said.
    pub(super) fn new(
        mut input: Input,
        declared: Option<u64>,
        settings: &Settings,
        store: Store,
        blocks: &SharedBlocks,
    ) -> Result<Self, Error> {
        let reader = match input.take_data() {
            Some(whole) => PartReader::Ranges { whole, position: 0 },
            None => {
                let stream = StreamReader::new(input, declared, blocks.pool());
                PartReader::Stream(Box::new(stream), settings.memory_account())
            }
        };
        let (len, concurrency, usual_size) = match &reader {
            PartReader::Ranges { whole, .. } => {
                let concurrency = settings.concurrency.unwrap_or(CONCURRENCY);
                // Four parts for each connection, so that they all end at about the same time.
                let even = whole.len().div_ceil(4 * concurrency as u64).next_multiple_of(MIB);
                (Some(whole.len()), concurrency, even.clamp(SMALL_PART, LARGE_PART))
            }
            PartReader::Stream(stream, _) => {
                (stream.len, settings.concurrency.unwrap_or(STREAM_CONCURRENCY), SMALL_PART)
            }
        };
        if let Some((declared, len)) = declared.zip(len).filter(|(declared, len)| declared != len) {
            let message =
                format!("`content-length` says {declared} bytes, but the source has {len}");
            return Err(Error::new(ErrorKind::ConflictingLength, message));
        }
        let layout = match (len, settings.part_size) {
            (Some(len), size) => {
                Layout::fitting(len, size.unwrap_or(usual_size), store.max_parts())?
            }
            (None, Some(size)) => Layout::Equal(size),
            (None, None) if store.needs_equal_parts() => Layout::Equal(EQUAL_STREAM_PART),
            (None, None) => Layout::Growing,
        };
        let one_put = settings.part_size.unwrap_or(ONE_PUT);
        Ok(Self {
            reader,
            len,
            layout,
            usual_layout: layout,
            concurrency,
            one_put,
            parts_read: 0,
            ahead: VecDeque::new(),
            unfinished: None,
        })
    }

    /// Returns the whole object if it goes in one `PutObject`. It reads as much of a stream as it
    /// takes to know.
    pub(super) async fn single(&mut self, need: OnePut) -> Result<Option<Data>, Error> {
        let (stream, account) = match &mut self.reader {
            PartReader::Ranges { whole, .. } => {
                return Ok((whole.len() <= self.one_put).then(|| whole.as_single()));
            }
            PartReader::Stream(stream, account) => (stream, account),
        };
        if self.len.is_some_and(|len| len > self.one_put) {
            return Ok(None);
        }
        // If it must or will be one `PutObject`, it all counts as the one part that an upload may
        // always hold.
        let whole_lease = (self.len.is_some() || need == OnePut::Required)
            .then(|| Arc::new(account.open_lease()));
        let mut read: u64 = 0;
        while read < self.one_put && stream.has_more().await? {
            let lease = whole_lease.clone().unwrap_or_else(|| Arc::new(account.open_lease()));
            let mut part = GrowingPart::new(lease);
            // Waiting would be in vain, since this upload frees nothing until it has decided.
            let size: u64 = self.layout.size_of(self.parts_read + 1);
            if !stream.fill(&mut part, size, AtMemoryLimit::Stop).await? {
                self.unfinished = Some(part);
                return Ok(None);
            }
            let part: Data = part.into_data();
            read += part.len();
            self.parts_read += 1;
            self.ahead.push_back(part);
        }
        let is_whole = read <= self.one_put && !stream.has_more().await?;
        Ok(is_whole.then(|| Data::joined(self.ahead.drain(..))))
    }

    /// Goes back to the first byte. Returns `false` for a stream that has been read.
    pub(super) fn rewind(&mut self) -> bool {
        match &mut self.reader {
            PartReader::Ranges { position, .. } => *position = 0,
            PartReader::Stream(..) if self.parts_read == 0 => {}
            PartReader::Stream(..) => return false,
        }
        self.parts_read = 0;
        self.layout = self.usual_layout;
        true
    }

    /// Returns the next part, or `None` after the last. Even an empty source has one.
    pub(super) async fn next_part(&mut self) -> Result<Option<Data>, Error> {
        if let Some(part) = self.ahead.pop_front() {
            return Ok(Some(part));
        }
        let has_more = match &mut self.reader {
            PartReader::Ranges { whole, position } => *position < whole.len(),
            PartReader::Stream(stream, _) => stream.has_more().await?,
        };
        if !has_more && self.parts_read > 0 {
            return Ok(None);
        }
        if self.parts_read == MAX_PARTS {
            let message = "the source is longer than 10,000 parts; set a larger part size";
            return Err(Error::new(ErrorKind::BodyTooLarge, message));
        }
        self.parts_read += 1;
        let size = self.layout.size_of(self.parts_read);
        Ok(Some(match &mut self.reader {
            PartReader::Ranges { whole, position } => {
                let start = *position;
                *position = whole.len().min(start + size);
                whole.range(start..*position)?
            }
            PartReader::Stream(stream, account) => {
                let new_part = || GrowingPart::new(Arc::new(account.open_lease()));
                let mut part: GrowingPart = self.unfinished.take().unwrap_or_else(new_part);
                stream.fill(&mut part, size, AtMemoryLimit::Wait).await?;
                part.into_data()
            }
        }))
    }
}
