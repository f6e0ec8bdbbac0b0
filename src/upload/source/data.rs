use std::{
    ops::Range,
    pin::Pin,
    sync::{Arc, atomic::AtomicU64},
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use super::layout::LARGE_PART;
use crate::{
    body::{FileBody, RequestBody},
    crypto,
    error::Error,
    sign::DEFAULT_CHUNK_SIZE,
    transfer::MemoryLease,
};

/// How much of a part goes to the client at once: enough chunks to hash together, and few enough
/// to be read, hashed and encrypted while they are in the core's cache.
pub(crate) fn frame_size() -> usize {
    crypto::batch_size(8).max(4) * DEFAULT_CHUNK_SIZE
}

/// The body of one request, which can be sent any number of times.
#[derive(Clone)]
pub(crate) struct Data {
    origin: Origin,
    /// How much of it has counted as progress.
    pub(crate) furthest: Arc<AtomicU64>,
    /// Not handed on to the bodies, since a client may keep one in a dead connection.
    leases: Vec<Arc<MemoryLease>>,
}

#[derive(Clone)]
enum Origin {
    Bytes(Bytes),
    File(FileBody),
    Pieces(Pieces),
}

/// A part of a stream, as a body.
#[derive(Clone)]
struct Pieces {
    all: Arc<[Bytes]>,
    next: usize,
    remaining: u64,
}

impl Data {
    pub(super) fn bytes(bytes: Bytes) -> Self {
        Self::new(Origin::Bytes(bytes))
    }

    pub(super) fn file(file: FileBody) -> Self {
        Self::new(Origin::File(file))
    }

    /// Bytes that are no part of the object, and so are no progress.
    pub(crate) fn uncounted(bytes: impl Into<Bytes>) -> Self {
        Self { furthest: Arc::new(u64::MAX.into()), ..Self::bytes(bytes.into()) }
    }

    pub(super) fn held(pieces: Vec<Bytes>, lease: Arc<MemoryLease>) -> Self {
        Self { leases: vec![lease], ..Self::pieces(pieces) }
    }

    /// Joins the parts of a stream.
    pub(super) fn joined(parts: impl Iterator<Item = Self>) -> Self {
        let mut pieces = Vec::new();
        let mut leases = Vec::new();
        for part in parts {
            if let Origin::Pieces(Pieces { all, .. }) = part.origin {
                pieces.extend_from_slice(&all);
            }
            leases.extend(part.leases);
        }
        Self { leases, ..Self::pieces(pieces) }
    }

    pub(crate) fn len(&self) -> u64 {
        match &self.origin {
            Origin::Bytes(bytes) => bytes.len() as u64,
            Origin::File(file) => file.len(),
            Origin::Pieces(pieces) => pieces.remaining,
        }
    }

    /// Whether it counts towards the memory limit, as a stream's part does.
    pub(crate) fn holds_memory(&self) -> bool {
        !self.leases.is_empty()
    }

    pub(crate) fn body(&self) -> RequestBody {
        self.origin.body()
    }

    /// The same, to be sent in one request. A large file gains from being read on another core.
    pub(super) fn as_single(&self) -> Self {
        match &self.origin {
            Origin::File(file) if file.len() <= LARGE_PART => {
                Self::file(file.clone().with_inline_reads(frame_size()))
            }
            _ => self.clone(),
        }
    }

    pub(super) fn range(&self, range: Range<u64>) -> Result<Self, Error> {
        Ok(match &self.origin {
            Origin::Bytes(bytes) => {
                Self::bytes(bytes.slice(range.start as usize..range.end as usize))
            }
            Origin::File(file) => Self::file(file.range(range)?.with_inline_reads(frame_size())),
            Origin::Pieces(_) => unreachable!("a stream is cut as it is read"),
        })
    }

    fn pieces(pieces: Vec<Bytes>) -> Self {
        let remaining = pieces.iter().map(|piece| piece.len() as u64).sum();
        Self::new(Origin::Pieces(Pieces { all: pieces.into(), next: 0, remaining }))
    }

    fn new(origin: Origin) -> Self {
        Self { origin, furthest: Arc::default(), leases: Vec::new() }
    }
}

impl Origin {
    fn body(&self) -> RequestBody {
        match self {
            Self::Bytes(bytes) => bytes.clone().into(),
            Self::File(file) => file.clone().into(),
            Self::Pieces(pieces) => RequestBody::wrap(pieces.clone()),
        }
    }
}

impl Body for Pieces {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let Some(piece) = self.all.get(self.next).cloned() else { return Poll::Ready(None) };
        self.next += 1;
        self.remaining -= piece.len() as u64;
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.remaining == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.remaining)
    }
}
