//! A download to a file: the whole, right object, or nothing.
//!
//! Each range has a task that writes it at its offset and computes its CRC on the way. If the
//! object's checksum is that CRC, the ranges' are joined. Any other checksum needs the bytes in order,
//! so they are read back close behind the writing, while they are still in the page cache.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, Write},
    mem,
    ops::Range,
    path::Path,
    sync::Arc,
};

use tokio::sync::mpsc;

use super::{
    downloaded::Downloaded,
    fetch::{Sink, fetch},
    object::Object,
    reader::Reader,
    session::Session,
    temporary::{Destination, TemporaryFile, read_exact_at, write_all_at},
    verify::{Expected, Verifier},
};
use crate::{
    error::{Error, ErrorKind},
    runtime::{self, JoinHandle, JoinSet},
    sign::{Checksum, RunningChecksum},
    transfer::panicked,
};

/// Each range in flight takes about 2 MiB, most of it in the client's buffers.
const CONCURRENCY: usize = 20;
/// Larger ranges would save no time.
const LARGE_RANGE: u64 = 64 * 1024 * 1024;
/// How much of a range is gathered for one write.
const BATCH: usize = 512 * 1024;

/// Whether to wait until the file is on the disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Durability {
    LeftToSystem,
    Synced,
}

/// The file that is being written, for one range's task.
#[derive(Clone)]
struct Output {
    session: Arc<Session>,
    file: Arc<File>,
    /// The target's, for errors.
    path: Arc<Path>,
    written: mpsc::UnboundedSender<WrittenRange>,
}

struct WrittenRange {
    range: Range<u64>,
    /// `None` if the range is empty.
    checksum: Option<(Checksum, String)>,
}

struct RangeWriter<'a> {
    output: &'a Output,
    /// Where in the file the buffer's bytes go.
    offset: u64,
    buffer: Vec<u8>,
    /// It gives the buffer back.
    writing: Option<JoinHandle<io::Result<Vec<u8>>>>,
    checksum: Option<RunningChecksum>,
}

/// `on_size` is called once the first response has come.
pub(super) async fn download(
    session: &Arc<Session>,
    path: &Path,
    durability: Durability,
    on_size: impl FnOnce(u64),
) -> Result<Downloaded, Error> {
    let path: Arc<Path> = path.into();
    let target: Arc<Path> = Arc::clone(&path);
    let temporary: TemporaryFile =
        match session.guard(blocking(&path, move || Destination::open(&target))).await? {
            Destination::File(temporary) => temporary,
            Destination::InOrder(file) => {
                return session
                    .guard(Box::pin(write_in_order(session, file, &path, durability, on_size)))
                    .await;
            }
        };
    let downloaded: Downloaded =
        session.guard(write_ranges(session, &temporary, &path, on_size)).await?;
    // Not under the guard: once this has begun, an error must not claim that the target is as it was.
    blocking(&path, move || match durability {
        Durability::LeftToSystem => temporary.rename_to_target(),
        Durability::Synced => temporary.sync_and_rename_to_target(),
    })
    .await?;
    Ok(downloaded)
}

async fn write_ranges(
    session: &Arc<Session>,
    temporary: &TemporaryFile,
    path: &Arc<Path>,
    on_size: impl FnOnce(u64),
) -> Result<Downloaded, Error> {
    let (sender, mut receiver) = mpsc::unbounded_channel();
    let (file, path) = (Arc::clone(&temporary.file), Arc::clone(path));
    let output = Output { session: Arc::clone(session), file, path, written: sender };
    // Dropping this ends every task.
    let mut tasks: JoinSet<()> = JoinSet::new();
    session.spawn(&mut tasks, output.clone().write_all_ranges());
    let object: &Object = session.described().await;
    on_size(object.len());
    let mut verifier: Option<Verifier> = Verifier::find(session, object).await?;

    // The ranges end in any order, and are verified in the object's.
    let mut ended: BTreeMap<u64, WrittenRange> = BTreeMap::new();
    let mut position: u64 = object.wanted.start;
    let mut joined: Option<String> = None;
    loop {
        let Some(WrittenRange { range, checksum }) = ended.remove(&position) else {
            ended.extend(receiver.recv().await.map(|written| (written.range.start, written)));
            continue;
        };
        position = range.end;
        if let Some(current) = verifier.take() {
            let Expected { algorithm, .. } = current.expected;
            verifier = Some(match checksum {
                Some((own, value)) if own == algorithm && !current.expected.is_composite() => {
                    joined = Some(join(algorithm, joined, value, range.end - range.start));
                    current
                }
                _ => output.read_back(range, current).await?,
            });
        }
        if position == object.wanted.end {
            break;
        }
    }
    let verified_by = verifier.map(|verifier| match &joined {
        Some(actual) => verifier.expected.check(actual),
        None => verifier.finish(),
    });
    Ok(Downloaded::new(object, verified_by.transpose()?))
}

/// The CRC of some bytes that have `front`, followed by `len` that have `next`.
fn join(algorithm: Checksum, front: Option<String>, next: String, len: u64) -> String {
    let Some(front) = front else { return next };
    // The first piece's length makes no difference.
    algorithm.combine(&[(&front, 1), (&next, len)]).unwrap_or_default()
}

async fn write_in_order(
    session: &Arc<Session>,
    file: File,
    path: &Path,
    durability: Durability,
    on_size: impl FnOnce(u64),
) -> Result<Downloaded, Error> {
    let (mut reader, downloaded) = Reader::open(session, on_size).await?;
    let file = Arc::new(file);
    while let Some(data) = reader.next().await? {
        let file: Arc<File> = Arc::clone(&file);
        blocking(path, move || (&*file).write_all(&data)).await?;
    }
    if durability == Durability::Synced {
        // A disk can be synced, and a pipe says that it cannot.
        let is_pipe = |error: &io::Error| error.kind() == io::ErrorKind::InvalidInput;
        blocking(path, move || {
            file.sync_all().or_else(|error| if is_pipe(&error) { Ok(()) } else { Err(error) })
        })
        .await?;
    }
    Ok(downloaded)
}

impl Output {
    async fn write_all_ranges(self) -> Result<(), Error> {
        let session: &Arc<Session> = &self.session;
        let settings = &session.transfer.settings;
        let concurrency: usize = settings.concurrency.unwrap_or(CONCURRENCY);
        let mut tasks: JoinSet<()> = JoinSet::new();
        session.spawn(&mut tasks, self.clone().write_range(session.first_range()));
        let object: &Object = session.described().await;
        // Several ranges for each connection, so that they all end at about the same time.
        let even: u64 = (object.len() / (2 * concurrency as u64)).next_multiple_of(BATCH as u64);
        let size: u64 =
            settings.part_size.unwrap_or(even.min(LARGE_RANGE).max(session.small_range()));
        for range in object.later_ranges(size) {
            if tasks.len() == concurrency {
                tasks.join_next().await;
            }
            session.spawn(&mut tasks, self.clone().write_range(range));
        }
        while tasks.join_next().await.is_some() {}
        Ok(())
    }

    async fn write_range(self, range: Range<u64>) -> Result<(), Error> {
        let (start, base) = (range.start, self.session.wishes.range.start);
        let offset: u64 = start - base;
        let mut writer = RangeWriter {
            output: &self,
            offset,
            buffer: Vec::new(),
            writing: None,
            checksum: None,
        };
        fetch(&self.session, range, &mut writer).await?;
        writer.flush().await?;
        let checksum = writer.checksum.map(|running| {
            (running.kind, running.finish().to_str().unwrap_or_default().to_owned())
        });
        let _ = self.written.send(WrittenRange { range: start..base + writer.offset, checksum });
        Ok(())
    }

    /// The checksum that each range computes. The object's is usually not known yet, so this is the
    /// one that S3 gives every new object.
    fn range_checksum(&self) -> Checksum {
        let object: Option<&Object> = self.session.object();
        let known =
            self.session.wishes.checksum.clone().or_else(|| Expected::in_first_response(object?));
        let can_be_joined =
            |algorithm: &Checksum| algorithm.is_crc() || object.is_some_and(Object::is_one_range);
        known
            .map(|expected| expected.algorithm)
            .filter(can_be_joined)
            .unwrap_or(Checksum::Crc64Nvme)
    }

    async fn read_back(
        &self,
        range: Range<u64>,
        mut verifier: Verifier,
    ) -> Result<Verifier, Error> {
        let base: u64 = self.session.wishes.range.start;
        // A step at a time, so that a cancel does not leave a thread reading gigabytes.
        for start in range.clone().step_by(LARGE_RANGE as usize) {
            let (file, end) = (Arc::clone(&self.file), range.end.min(start + LARGE_RANGE));
            let read = move || {
                let mut buffer: Vec<u8> = vec![0; (end - start).min(BATCH as u64) as usize];
                for offset in (start..end).step_by(BATCH) {
                    let piece: &mut [u8] = &mut buffer[..(end - offset).min(BATCH as u64) as usize];
                    read_exact_at(&file, piece, offset - base)?;
                    verifier.update(piece);
                }
                Ok(verifier)
            };
            verifier = blocking(&self.path, read).await?;
        }
        Ok(verifier)
    }
}

impl RangeWriter<'_> {
    async fn flush(&mut self) -> Result<(), Error> {
        if !self.buffer.is_empty() {
            let (file, offset) = (Arc::clone(&self.output.file), self.offset);
            let buffer: Vec<u8> = mem::take(&mut self.buffer);
            self.offset += buffer.len() as u64;
            self.writing = Some(runtime::spawn_blocking(move || {
                write_all_at(&file, &buffer, offset).map(|()| buffer)
            }));
        }
        self.finish_writing().await
    }

    async fn finish_writing(&mut self) -> Result<(), Error> {
        let Some(writing) = &mut self.writing else { return Ok(()) };
        let written = writing.await;
        self.writing = None;
        self.buffer = written
            .map_err(|_| panicked())?
            .map_err(|cause| cannot_write(&self.output.path, cause))?;
        self.buffer.clear();
        Ok(())
    }
}

impl Sink for RangeWriter<'_> {
    async fn room(&mut self) -> Result<usize, Error> {
        if self.buffer.len() == BATCH {
            self.flush().await?;
        }
        self.finish_writing().await?;
        Ok(BATCH - self.buffer.len())
    }

    fn push(&mut self, data: &[u8]) {
        if self.buffer.capacity() == 0 {
            let len: u64 = self.output.session.object().map_or(0, Object::len);
            self.buffer.reserve_exact(len.min(BATCH as u64) as usize);
        }
        self.buffer.extend_from_slice(data);
        self.checksum.get_or_insert_with(|| self.output.range_checksum().start()).update(data);
    }
}

async fn blocking<T: Send + 'static>(
    path: &Path,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Error> {
    runtime::spawn_blocking(work)
        .await
        .map_err(|_| panicked())?
        .map_err(|cause| cannot_write(path, cause))
}

fn cannot_write(path: &Path, cause: io::Error) -> Error {
    Error::caused_by(ErrorKind::FileUnwritable, format!("cannot write {}", path.display()), cause)
}
