//! Reading a source that can be read only once.

use std::{future::poll_fn, mem, sync::Arc};

use bytes::{Buf, Bytes};
use http_body::Body;
use http_body_util::BodyExt;
use tokio::io::ReadBuf;

use super::{blocks::BlockPool, data::Data, queue::QueueReader};
use crate::{
    body::{self, BoxReader, RequestBody},
    error::Error,
    runtime,
    sign::Length,
    transfer::MemoryLease,
};

/// What an upload's bytes come from.
pub(crate) enum Input {
    /// With what is left of its last frame. Frames are copied, since one may keep a much larger
    /// buffer alive.
    Body(RequestBody, Bytes),
    /// It reads straight into a part's memory.
    Reader(BoxReader),
    /// Its pieces become a part's as they are.
    Writer(QueueReader),
    Ended,
}

pub(super) struct StreamReader {
    input: Input,
    pub(super) len: Option<u64>,
    counted: Option<Length>,
    pool: Arc<BlockPool>,
    /// What has been read and is in no part yet.
    rest: Bytes,
}

/// A part of a stream that is being read.
pub(super) struct GrowingPart {
    pieces: Vec<Bytes>,
    len: u64,
    lease: Arc<MemoryLease>,
}

#[derive(Clone, Copy)]
pub(super) enum AtMemoryLimit {
    Wait,
    Stop,
}

impl GrowingPart {
    pub(super) fn new(lease: Arc<MemoryLease>) -> Self {
        Self { pieces: Vec::new(), len: 0, lease }
    }

    pub(super) fn into_data(self) -> Data {
        Data::held(self.pieces, self.lease)
    }
}

impl From<RequestBody> for Input {
    fn from(body: RequestBody) -> Self {
        body.into_reader().map_or_else(|body| Self::Body(body, Bytes::new()), Self::Reader)
    }
}

impl Input {
    /// Takes the data out if it can be read again, as bytes and a file can.
    pub(super) fn take_data(&mut self) -> Option<Data> {
        let Self::Body(body, _) = self else { return None };
        match mem::take(body).into_bytes().map_err(RequestBody::into_file) {
            Ok(bytes) => Some(Data::bytes(bytes)),
            Err(Ok(file)) => Some(Data::file(file)),
            Err(Err(stream)) => {
                *body = stream;
                None
            }
        }
    }
}

impl StreamReader {
    pub(super) fn new(input: Input, declared: Option<u64>, pool: Arc<BlockPool>) -> Self {
        let len = match &input {
            Input::Body(body, _) => declared.or(body.size_hint().exact()),
            _ => declared,
        };
        Self { input, len, counted: len.map(Length::new), pool, rest: Bytes::new() }
    }

    /// Reads into `part` until it has `size` bytes or the stream ends. Returns `false` if it stops
    /// short of that for lack of memory.
    pub(super) async fn fill(
        &mut self,
        part: &mut GrowingPart,
        size: u64,
        at_limit: AtMemoryLimit,
    ) -> Result<bool, Error> {
        while part.len < size && self.has_more().await? {
            let len: u64 = (size - part.len).min(self.rest.len() as u64);
            match at_limit {
                AtMemoryLimit::Wait => part.lease.grow(len).await,
                AtMemoryLimit::Stop if part.lease.try_grow(len) => {}
                AtMemoryLimit::Stop => return Ok(false),
            }
            let is_all: bool = len == self.rest.len() as u64;
            let piece =
                if is_all { mem::take(&mut self.rest) } else { self.rest.split_to(len as usize) };
            part.pieces.push(piece);
            part.len += len;
        }
        Ok(true)
    }

    pub(super) async fn has_more(&mut self) -> Result<bool, Error> {
        while self.rest.is_empty() {
            if matches!(self.input, Input::Ended) {
                return self.counted.as_ref().map_or(Ok(()), Length::end).map(|()| false);
            }
            self.rest = self.next_piece().await?;
            self.counted.as_mut().map_or(Ok(()), |counted| counted.count(self.rest.len()))?;
        }
        Ok(true)
    }

    async fn next_piece(&mut self) -> Result<Bytes, Error> {
        if let Input::Writer(queue) = &self.input {
            let piece = poll_fn(|cx| queue.poll_next(cx)).await;
            if piece.is_none() {
                self.input = Input::Ended;
            }
            return Ok(piece.unwrap_or_default());
        }
        let mut block = self.pool.take();
        while !block.is_full() {
            // A source that is always ready must not keep a cancel from being seen.
            runtime::consume_budget().await;
            match &mut self.input {
                Input::Body(body, rest) if rest.is_empty() => {
                    // Lets go of the last frame's allocation, so that the source can reuse it.
                    *rest = Bytes::new();
                    match body.frame().await.transpose()? {
                        Some(frame) => *rest = frame.into_data().unwrap_or_default(),
                        None => self.input = Input::Ended,
                    }
                }
                Input::Body(_, rest) => rest.advance(block.put(rest)),
                Input::Reader(reader) => {
                    let mut room = ReadBuf::new(block.unfilled());
                    let read = poll_fn(|cx| reader.as_mut().poll_read(cx, &mut room));
                    read.await.map_err(body::failed)?;
                    match room.filled().len() {
                        0 => self.input = Input::Ended,
                        len => block.advance(len),
                    }
                }
                Input::Writer(_) | Input::Ended => break,
            }
        }
        Ok(block.freeze())
    }
}
