//! An object's bytes in order, from ranges that are fetched ahead of whoever reads them.

use std::{
    collections::VecDeque,
    iter::Peekable,
    ops::Range,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use bytes::{Bytes, BytesMut};

use super::{
    downloaded::Downloaded,
    fetch::{Sink, fetch},
    object::Object,
    session::Session,
    verify::Verifier,
};
use crate::{
    error::Error,
    runtime::{JoinSet, Notify},
    transfer::{MemoryAccount, MemoryLease},
};

/// Fewer than for a file, since these ranges are held in memory.
const CONCURRENCY: usize = 16;
/// A response's frames are copied into blocks of this size, since a small frame may keep a large
/// buffer alive.
const BLOCK: u64 = 256 * 1024;

type Ranges = Peekable<Box<dyn Iterator<Item = Range<u64>> + Send>>;

/// Dropping it ends the ranges' tasks.
pub(super) struct Reader {
    session: Arc<Session>,
    tasks: JoinSet<()>,
    account: Arc<MemoryAccount>,
    /// The ranges that have been begun and not yet read, in order.
    ahead: VecDeque<(Arc<Pipe>, MemoryLease)>,
    later: Ranges,
    /// How many bytes are still to be read.
    left: u64,
    verifier: Option<Verifier>,
}

/// One range's bytes, on their way from its task to the reader.
///
/// It has room for a whole range, so a slow reader holds up no connection. Only a store that ignores
/// `Range`, and so sends all as one range, has to wait.
struct Pipe {
    capacity: u64,
    state: Mutex<PipeState>,
    changed: Notify,
}

#[derive(Default)]
struct PipeState {
    blocks: VecDeque<BytesMut>,
    len: u64,
    /// Set only when the range is whole. A failure ends the download in another way.
    is_finished: bool,
}

struct PipeWriter<'a>(&'a Session, &'a Pipe);

impl Reader {
    /// Returns once the object and its checksum are known. The `Downloaded` is true only if the
    /// reader then reaches the end.
    pub(super) async fn open(
        session: &Arc<Session>,
        on_size: impl FnOnce(u64),
    ) -> Result<(Self, Downloaded), Error> {
        let first: Box<dyn Iterator<Item = Range<u64>> + Send> =
            Box::new([session.first_range()].into_iter());
        let mut reader = Self {
            session: Arc::clone(session),
            tasks: JoinSet::new(),
            account: session.transfer.settings.memory_account(),
            ahead: VecDeque::new(),
            later: first.peekable(),
            left: 0,
            verifier: None,
        };
        reader.read_ahead();
        let object: &Object = session.described().await;
        on_size(object.len());
        // The first range took room for its full size, which a small object does not need.
        reader.ahead.iter().for_each(|(_, lease)| lease.shrink_to(object.len()));
        let later: Box<dyn Iterator<Item = Range<u64>> + Send> =
            Box::new(object.later_ranges(session.small_range()));
        (reader.later, reader.left) = (later.peekable(), object.len());
        reader.read_ahead();

        reader.verifier = Verifier::find(session, object).await?;
        let verified_by = reader.verifier.as_ref().map(|verifier| verifier.expected.as_written());
        // Nobody has to read an empty stream.
        if reader.left == 0 {
            reader.finish().await?;
        }
        Ok((reader, Downloaded::new(object, verified_by)))
    }

    /// Returns the next bytes, or `None` at the end. The last bytes come only once all are verified.
    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        while let Some((pipe, _)) = self.ahead.front() {
            let Some(data) = pipe.read().await else {
                self.ahead.pop_front();
                self.read_ahead();
                continue;
            };
            self.verifier.iter_mut().for_each(|verifier| verifier.update(&data));
            self.left -= data.len() as u64;
            if self.left == 0 {
                self.finish().await?;
            }
            return Ok(Some(data));
        }
        Ok(None)
    }

    async fn finish(&mut self) -> Result<(), Error> {
        // The last range may still turn out to be longer than declared.
        while let Some((pipe, _)) = self.ahead.pop_front() {
            pipe.read().await;
        }
        self.verifier.take().map_or(Ok(()), |verifier| verifier.finish().map(drop))
    }

    /// Begins as many ranges as the limits allow, which is at least one if none is ahead.
    fn read_ahead(&mut self) {
        while self.tasks.try_join_next().is_some() {}
        let concurrency: usize = self.session.transfer.settings.concurrency.unwrap_or(CONCURRENCY);
        while self.ahead.len() < concurrency {
            let lease: MemoryLease = self.account.open_lease();
            let Some(range) = self.later.next_if(|range| lease.try_grow(range.end - range.start))
            else {
                break;
            };
            let capacity: u64 = range.end - range.start;
            let pipe = Arc::new(Pipe { capacity, state: Mutex::default(), changed: Notify::new() });
            self.ahead.push_back((Arc::clone(&pipe), lease));
            let session: Arc<Session> = Arc::clone(&self.session);
            self.session.spawn(&mut self.tasks, async move {
                fetch(&session, range, &mut PipeWriter(&session, &pipe)).await?;
                pipe.lock().is_finished = true;
                pipe.changed.notify_waiters();
                Ok(())
            });
        }
    }
}

impl Pipe {
    /// Returns `None` once the range is whole and has been read.
    async fn read(&self) -> Option<Bytes> {
        let take = |state: &mut PipeState| {
            // The last block stays, since its spare room is still to be filled.
            let block = if state.blocks.len() > 1 {
                state.blocks.pop_front()
            } else {
                state.blocks.front_mut().map(BytesMut::split)
            };
            let data: Option<Bytes> = block.filter(|block| !block.is_empty()).map(BytesMut::freeze);
            state.len -= data.as_ref().map_or(0, |data| data.len() as u64);
            (data.is_some() || state.is_finished).then_some(data)
        };
        let data: Option<Bytes> = self.when(take).await;
        self.changed.notify_waiters();
        data
    }

    async fn when<T>(&self, look: impl Fn(&mut PipeState) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(found) = look(&mut self.lock()) {
                return found;
            }
            changed.await;
        }
    }

    fn lock(&self) -> MutexGuard<'_, PipeState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sink for PipeWriter<'_> {
    async fn room(&mut self) -> Result<usize, Error> {
        let Self(session, pipe) = *self;
        let block: u64 = BLOCK.min(pipe.capacity).min(session.object().map_or(BLOCK, Object::len));
        let room = |state: &mut PipeState| {
            if state.len >= pipe.capacity {
                return None;
            }
            state.blocks.retain(|block| block.capacity() > 0);
            if state.blocks.back().is_none_or(|last| last.len() == last.capacity()) {
                state.blocks.push_back(BytesMut::with_capacity(block as usize));
            }
            state.blocks.back().map(|last| last.capacity() - last.len())
        };
        Ok(pipe.when(room).await)
    }

    fn push(&mut self, data: &[u8]) {
        let mut state = self.1.lock();
        state.len += data.len() as u64;
        state.blocks.back_mut().expect("`room` has made a block").extend_from_slice(data);
        drop(state);
        self.1.changed.notify_waiters();
    }
}
