//! Reading a body into memory while hashing it.

use std::{
    collections::VecDeque,
    mem,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use http::HeaderValue;
use http_body::Body;

use super::{Content, Counted, yielder::Yielder};
use crate::{
    crypto::{Digest, Hash},
    error::{BoxError, Error, ErrorKind},
    sign::{Checksum, RunningChecksum},
};

/// Smaller frames are joined, or their bookkeeping would outweigh them.
const SMALL_FRAME: usize = 4 * 1024;
const JOINED_FRAME: usize = 64 * 1024;

/// How much of a body may be read.
#[derive(Clone, Copy)]
pub(crate) enum Limit {
    /// The layer's setting. A body whose first frame is all of it was in memory anyway.
    Memory(u64),
    /// The most that an S3 upload of unknown length may be.
    UnknownLength(u64),
    /// The body is a copy that is only hashed. Nothing of it is kept, so any length will do.
    None,
}

/// A body that is being read.
pub(crate) struct Hashing<B> {
    counted: Pin<Box<Counted<B>>>,
    limit: Limit,
    read: u64,
    yielder: Yielder,
    sha256: Hash,
    checksum: Option<RunningChecksum>,
    passes: usize,
    unhashed: Bytes,
    frames: VecDeque<Bytes>,
    joined: Vec<u8>,
}

/// A body that has been read.
pub(crate) struct Hashed<B> {
    pub(crate) body: Content<B>,
    pub(crate) len: u64,
    pub(crate) sha256: Digest,
    pub(crate) checksum: Option<(Checksum, HeaderValue)>,
}

impl<B> Hashing<B>
where
    B: Body<Error: Into<BoxError>>,
{
    pub(crate) fn new(
        body: B,
        length: Option<u64>,
        limit: Limit,
        checksum: Option<Checksum>,
    ) -> Self {
        Self {
            counted: Box::pin(Counted::new(body, length)),
            limit,
            read: 0,
            yielder: Yielder::default(),
            sha256: Hash::sha256(),
            checksum: checksum.map(Checksum::start),
            passes: Checksum::passes(checksum),
            unhashed: Bytes::new(),
            frames: VecDeque::new(),
            joined: Vec::new(),
        }
    }

    /// Reads and hashes until the body has ended.
    pub(crate) fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        loop {
            ready!(self.yielder.poll_proceed(cx));
            if !self.unhashed.is_empty() {
                self.hash_some();
                continue;
            }
            // A body that is declared too large gets this one poll to show that it is in memory.
            let polled = self.counted.as_mut().poll_data(cx)?;
            let Poll::Ready(data) = polled else {
                self.check_limit()?;
                return Poll::Pending;
            };
            let Some(data) = data else { return Poll::Ready(Ok(())) };
            let is_only_frame = self.read == 0 && self.counted.size_hint().exact() == Some(0);
            self.read += data.len() as u64;
            if !(is_only_frame && matches!(self.limit, Limit::Memory(_))) {
                self.check_limit()?;
            }
            self.yielder.spend_frame();
            if !matches!(self.limit, Limit::None) {
                self.keep(&data);
            }
            self.unhashed = data;
        }
    }

    pub(crate) fn finish(mut self) -> Hashed<B> {
        self.flush();
        Hashed {
            body: Content::Read {
                frames: self.frames,
                len: self.read,
                trailers: self.counted.as_mut().take_trailers(),
            },
            len: self.read,
            sha256: self.sha256.finish_sha256(),
            checksum: self.checksum.map(|checksum| (checksum.kind, checksum.finish())),
        }
    }

    fn hash_some(&mut self) {
        let len = self.unhashed.len().min(self.yielder.left().div_ceil(self.passes));
        self.sha256.update(&self.unhashed[..len]);
        if let Some(checksum) = &mut self.checksum {
            checksum.update(&self.unhashed[..len]);
        }
        self.unhashed.advance(len);
        self.yielder.spend(len * self.passes);
    }

    fn keep(&mut self, data: &Bytes) {
        let is_first = self.read == data.len() as u64;
        if data.len() >= SMALL_FRAME || (is_first && !data.is_empty()) {
            self.flush();
            return self.frames.push_back(data.clone());
        }
        self.joined.extend_from_slice(data);
        if self.joined.len() > JOINED_FRAME - SMALL_FRAME {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if !self.joined.is_empty() {
            self.frames.push_back(mem::take(&mut self.joined).into());
        }
    }

    fn check_limit(&self) -> Result<(), Error> {
        let len = self.read.saturating_add(self.counted.size_hint().lower());
        match self.limit {
            Limit::Memory(limit) if len > limit => Err(Error::new(
                ErrorKind::BodyTooLarge,
                format!(
                    "the body is above the {limit} bytes that may be held in memory to hash it; \
                     give its digest, use another payload mode, or raise the hashing limit"
                ),
            )),
            Limit::UnknownLength(limit) if len > limit => Err(Error::new(
                ErrorKind::LengthRequired,
                format!(
                    "an S3 upload above {limit} bytes needs its length; \
                     set `content-length`, or upload in parts"
                ),
            )),
            _ => Ok(()),
        }
    }
}
