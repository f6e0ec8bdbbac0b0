//! Input on its way to becoming chunks.

use std::collections::VecDeque;

use bytes::{Buf, Bytes, BytesMut};

/// A frame this large, or as large as a chunk, is never copied. Smaller ones are joined, since
/// hundreds of tiny writes cost more than a copy, and only whole chunks are hashed together.
const LARGE_FRAME: usize = 64 * 1024;

pub(super) struct Queue {
    chunk_size: usize,
    pieces: VecDeque<Bytes>,
    /// The bytes in `pieces`.
    ready: usize,
    /// Small frames that follow `pieces`. They never cross a chunk's end.
    joined: BytesMut,
    /// The bytes that the chunk being filled still lacks.
    lacking: usize,
    /// An empty handle on each join buffer, oldest first, to take it back once it has been sent.
    lent: VecDeque<BytesMut>,
    max_lent: usize,
}

impl Queue {
    /// Keeps up to `max_lent` buffers for reuse.
    pub(super) fn new(chunk_size: usize, max_lent: usize) -> Self {
        Self {
            chunk_size,
            pieces: VecDeque::new(),
            ready: 0,
            joined: BytesMut::new(),
            lacking: chunk_size,
            lent: VecDeque::new(),
            max_lent,
        }
    }

    /// The bytes that [`take`](Self::take) can return.
    pub(super) fn ready(&self) -> usize {
        self.ready
    }

    /// Adds a frame, after which `more` bytes are still to come.
    pub(super) fn push(&mut self, mut frame: Bytes, more: u64) {
        if frame.len() >= LARGE_FRAME.min(self.chunk_size) {
            self.flush();
            let filled = (self.chunk_size - self.lacking + frame.len()) % self.chunk_size;
            self.lacking = self.chunk_size - filled;
            self.ready += frame.len();
            return self.pieces.push_back(frame);
        }
        while !frame.is_empty() {
            let len = frame.len().min(self.lacking);
            if self.joined.capacity() - self.joined.len() < len {
                let to_come = more.saturating_add(frame.len() as u64);
                self.renew_buffer(to_come.min(self.chunk_size as u64) as usize);
            }
            self.joined.extend_from_slice(&frame[..len]);
            frame.advance(len);
            self.lacking -= len;
            if self.lacking == 0 {
                self.flush();
                self.lacking = self.chunk_size;
                // What room is left would split the next chunk in two.
                self.joined = BytesMut::new();
            }
        }
    }

    /// Makes the small frames so far ready, although their chunk is not full.
    pub(super) fn flush(&mut self) {
        if !self.joined.is_empty() {
            self.ready += self.joined.len();
            self.pieces.push_back(self.joined.split().freeze());
        }
    }

    /// Moves `len` of the ready bytes to `out`.
    pub(super) fn take(&mut self, mut len: usize, out: &mut Vec<Bytes>) {
        self.ready -= len;
        while len > 0
            && let Some(front) = self.pieces.front_mut()
        {
            let piece =
                if front.len() > len { Some(front.split_to(len)) } else { self.pieces.pop_front() };
            len -= piece.as_ref().map_or(0, Bytes::len);
            out.extend(piece);
        }
    }

    fn renew_buffer(&mut self, capacity: usize) {
        self.flush();
        let reclaimed = self.lent.front_mut().is_some_and(|oldest| oldest.try_reclaim(capacity));
        let oldest = if reclaimed || self.lent.len() >= self.max_lent {
            self.lent.pop_front()
        } else {
            None
        };
        self.joined =
            oldest.filter(|_| reclaimed).unwrap_or_else(|| BytesMut::with_capacity(capacity));
        self.lent.push_back(self.joined.split());
    }
}
