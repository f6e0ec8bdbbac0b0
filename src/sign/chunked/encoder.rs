use std::{collections::VecDeque, fmt};

use bytes::Bytes;
use http::HeaderValue;
use smallvec::SmallVec;

use super::{
    ChunkOptions,
    framing::{ChunkFraming, MAX_HEADER_LEN},
    queue::Queue,
};
use crate::{
    crypto::{self, Digest, MAX_BATCH},
    error::Error,
    sign::{Checksum, Length, RunningChecksum, Signature},
};

/// The most data in one batch. It bounds an upload's memory, and the time between two yields.
const BATCH_BYTES: usize = 2 * 1024 * 1024;

/// Frames an upload's body as aws-chunked, with no I/O.
///
/// [`push`](Self::push) the body in pieces of any size, [`finish`](Self::finish) it, and send
/// whatever [`pop`](Self::pop) returns in between and afterwards. The last data comes out only
/// after `finish` has checked the length, because some servers store an object whose closing chunk
/// never came.
///
/// Large pieces come out as slices of themselves. The chunks that are ready together are hashed
/// together, so push 2 MiB before you pop if you have it.
///
/// ```
/// use std::time::SystemTime;
/// use tower_sigv4::{ChunkOptions, Credentials, Signer};
///
/// let signer = Signer::new("s3", "us-east-1")?;
/// let credentials = Credentials::new("AKIDEXAMPLE", "secret")?;
/// let mut request = http::Request::put("https://bucket.s3.amazonaws.com/key").body(())?;
/// let options = ChunkOptions::signed();
/// let mut encoder = signer.sign_chunked(&mut request, 5, options, &credentials, SystemTime::now())?;
///
/// encoder.push("hello".into())?;
/// encoder.finish()?;
/// let mut body = Vec::new();
/// while let Some(bytes) = encoder.pop() {
///     body.extend_from_slice(&bytes);
/// }
/// assert_eq!(request.headers()["content-length"], body.len().to_string());
/// # Ok::<(), tower_sigv4::BoxError>(())
/// ```
pub struct ChunkEncoder {
    chunk_size: usize,
    /// How many chunks to encode at once.
    batch: usize,
    /// How many times over the data is hashed.
    passes: usize,
    seed: Signature,
    state: EncoderState,
    length: Length,
    input: Queue,
    framing: ChunkFraming,
    checksum: Option<RunningChecksum>,
    /// What `checksum` came to.
    trailer: Option<(Checksum, HeaderValue)>,
    /// Scratch space for the pieces of one batch.
    pieces: Vec<Bytes>,
    output: VecDeque<Bytes>,
    /// The encoded bytes that have not been popped.
    remaining: u64,
}

enum EncoderState {
    Open,
    /// The input has ended at its declared length.
    Finished,
    /// The closing chunk has been written.
    Closed,
    Failed(Error),
}

impl ChunkEncoder {
    /// Adds the next bytes of the body.
    ///
    /// # Errors
    ///
    /// [`BodyLength`](crate::ErrorKind::BodyLength) if the body is now longer than declared. After
    /// an error nothing more comes out.
    pub fn push(&mut self, data: Bytes) -> Result<(), Error> {
        let counted = self.length.count(data.len());
        self.check(counted)?;
        self.input.push(data, self.length.remaining());
        Ok(())
    }

    /// Ends the body.
    ///
    /// # Errors
    ///
    /// [`BodyLength`](crate::ErrorKind::BodyLength) if the body is not as long as declared.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.check(self.length.end())?;
        if matches!(self.state, EncoderState::Open) {
            self.input.flush();
            self.state = EncoderState::Finished;
        }
        Ok(())
    }

    /// Returns the next bytes to send, or `None` if it needs more input or all is sent.
    pub fn pop(&mut self) -> Option<Bytes> {
        if self.output.is_empty() {
            self.encode_batch();
        }
        self.pop_encoded()
    }

    /// Returns the request's signature, which the first chunk's is chained to.
    pub fn signature(&self) -> &Signature {
        &self.seed
    }

    pub(super) fn new(
        options: ChunkOptions,
        length: u64,
        encoded_length: u64,
        framing: ChunkFraming,
        seed: Signature,
    ) -> Self {
        let ChunkOptions { chunk_size, signed, checksum } = options;
        let passes = Checksum::passes(checksum);
        let room = BATCH_BYTES / passes / chunk_size;
        let batch = if signed { crypto::batch_size(room) } else { (room / 2).clamp(1, MAX_BATCH) };
        Self {
            chunk_size,
            batch,
            passes,
            seed,
            state: EncoderState::Open,
            length: Length::new(length),
            // The client still holds the end of one batch while the next is gathered.
            input: Queue::new(chunk_size, batch + (512 * 1024 / chunk_size).max(1)),
            framing,
            checksum: checksum.map(Checksum::start),
            trailer: None,
            pieces: Vec::new(),
            output: VecDeque::new(),
            remaining: encoded_length,
        }
    }

    pub(crate) fn remaining(&self) -> u64 {
        self.remaining
    }

    pub(crate) fn trailer(&self) -> Option<&(Checksum, HeaderValue)> {
        self.trailer.as_ref()
    }

    /// Whether more input would make the next batch larger.
    pub(crate) fn wants_input(&self) -> bool {
        matches!(self.state, EncoderState::Open) && self.ready() < self.batch * self.chunk_size
    }

    pub(crate) fn pop_encoded(&mut self) -> Option<Bytes> {
        let bytes = self.output.pop_front()?;
        self.remaining -= bytes.len() as u64;
        Some(bytes)
    }

    /// Encodes up to a batch of the chunks that are ready, and returns the work done in bytes
    /// hashed, or `None` if nothing is ready.
    pub(crate) fn encode_batch(&mut self) -> Option<usize> {
        let len = self.ready().min(self.batch * self.chunk_size);
        if len > 0 {
            self.encode_chunks(len);
        } else if matches!(self.state, EncoderState::Finished) {
            let mut end = Vec::new();
            self.trailer = self.checksum.take().map(|running| (running.kind, running.finish()));
            self.framing.write_end(&mut end, self.trailer.as_ref());
            self.output.push_back(end.into());
            self.state = EncoderState::Closed;
        } else {
            return None;
        }
        Some(len * self.passes)
    }

    /// The bytes that may go out now.
    fn ready(&self) -> usize {
        let whole_chunks = |bytes: usize| bytes - bytes % self.chunk_size;
        match self.state {
            EncoderState::Open if self.length.remaining() > 0 => whole_chunks(self.input.ready()),
            EncoderState::Open => whole_chunks(self.input.ready().saturating_sub(1)),
            EncoderState::Finished => self.input.ready(),
            EncoderState::Closed | EncoderState::Failed(_) => 0,
        }
    }

    fn encode_chunks(&mut self, len: usize) {
        // Each chunk's size, and which of `pieces` are its data.
        let mut chunks: SmallVec<[_; MAX_BATCH]> = SmallVec::new();
        for offset in (0..len).step_by(self.chunk_size) {
            let size = self.chunk_size.min(len - offset);
            let first = self.pieces.len();
            self.input.take(size, &mut self.pieces);
            chunks.push((size, first..self.pieces.len()));
        }

        let mut digests = [Digest::default(); MAX_BATCH];
        if self.framing.is_signed() {
            let data = chunks.iter().map(|(_, pieces)| &self.pieces[pieces.clone()]);
            let data: SmallVec<[&[Bytes]; MAX_BATCH]> = data.collect();
            crypto::sha256_each(&data, &mut digests[..chunks.len()]);
        }
        if let Some(checksum) = &mut self.checksum {
            self.pieces.iter().for_each(|piece| checksum.update(piece));
        }

        // The batch's headers share one allocation.
        let mut text = Vec::with_capacity(chunks.len() * MAX_HEADER_LEN);
        let mut header_lens = [0; MAX_BATCH];
        for (((size, _), digest), header_len) in chunks.iter().zip(&digests).zip(&mut header_lens) {
            let start = text.len();
            self.framing.write_header(&mut text, *size, digest);
            *header_len = text.len() - start;
        }
        let mut text = Bytes::from(text);
        let mut data = self.pieces.drain(..);
        for ((_, pieces), header_len) in chunks.into_iter().zip(header_lens) {
            self.output.push_back(text.split_to(header_len));
            self.output.extend(data.by_ref().take(pieces.len()));
        }
    }

    /// Makes the first error final.
    fn check(&mut self, result: Result<(), Error>) -> Result<(), Error> {
        if let EncoderState::Failed(error) = &self.state {
            return Err(error.clone());
        }
        result.inspect_err(|error| {
            self.output.clear();
            self.state = EncoderState::Failed(error.clone());
        })
    }
}

impl fmt::Debug for ChunkEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChunkEncoder")
            .field("chunk_size", &self.chunk_size)
            .field("remaining", &self.remaining)
            .finish_non_exhaustive()
    }
}
