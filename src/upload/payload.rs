//! Choosing how an upload's requests are signed, so that the defaults work on any store.
//!
//! Only the signing layer knows the user's payload mode and checksum, and only the uploader knows
//! the operation. So each request carries a [`Sender`], which the layer consults.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak},
};

use http::{HeaderMap, header};

use super::{
    operation::Operation,
    session::Session,
    source::{Data, ONE_PUT},
};
use crate::{
    body::{Pace, RequestBody},
    error::{Error, ErrorKind},
    host::Store,
    middleware::{LayerSettings, STREAM_ABOVE, Sender},
    refusal::Refusal,
    sign::{Checksum, Payload, headers::CONTENT_SHA256},
};

/// A kind of chunked body. A store may take the first and refuse the second, as Ceph 16 does.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Framing {
    Chunks,
    ChunksWithTrailer,
}

/// Whether each host has accepted or refused each framing. An `Uploader`'s clones share it.
#[derive(Default)]
pub(super) struct ChunkSupport(Mutex<HashMap<(String, Framing), bool>>);

/// What the signing layer needs to know of one attempt.
pub(super) struct PayloadChoice {
    session: Arc<Session>,
    operation: Operation,
    /// Weak, so that a client which keeps the request does not keep its memory.
    data: Weak<Data>,
    len: u64,
    /// The one that the request asks for, in place of the layer's.
    checksum: Option<Checksum>,
    /// Set if chunks were our choice and not the user's, so that we may choose again.
    framing: OnceLock<Framing>,
    pace: Option<Arc<dyn Pace>>,
}

impl PayloadChoice {
    pub(super) fn new(
        session: Arc<Session>,
        operation: Operation,
        data: Option<&Arc<Data>>,
        checksum: Option<Checksum>,
        pace: Option<Arc<dyn Pace>>,
    ) -> Self {
        let len: u64 = data.map_or(0, |data| data.len());
        let data: Weak<Data> = data.map(Arc::downgrade).unwrap_or_default();
        Self { session, operation, data, len, checksum, framing: OnceLock::new(), pace }
    }

    /// The store took the body. From now on, an error is never blamed on such chunks.
    pub(super) fn note_accepted(&self) {
        if let Some(&framing) = self.framing.get() {
            self.support().entry(self.key(framing)).or_insert(true);
        }
    }

    /// Returns whether `refusal` is about the chunks, so that the next attempt will be hashed.
    pub(super) fn falls_back_after(&self, refusal: &Refusal) -> bool {
        let Some(&framing) = self.framing.get() else { return false };
        let is_about_chunks: bool = match framing {
            Framing::Chunks => refusal.as_response().refuses_chunks(),
            Framing::ChunksWithTrailer => refusal.as_response().refuses_trailer(),
        };
        is_about_chunks
            && self.session.store != Store::Aws
            && !*self.support().entry(self.key(framing)).or_insert(false)
    }

    /// What [`Payload::Auto`] stands for. Either way every byte is signed: chunks read the data once
    /// and are hashed several at a time, and a hashed body is read twice but suits every store.
    fn choose(&self, checksum: Option<Checksum>, headers: &HeaderMap) -> Payload {
        let store: Store = self.session.store;
        let len: u64 = self.len;
        let prefers_chunks: bool = match self.operation {
            Operation::PutObject if store.may_keep_chunk_encoding() => {
                len > ONE_PUT && !headers.contains_key(header::CONTENT_ENCODING)
            }
            Operation::PutObject => len > STREAM_ABOVE,
            _ => true,
        };
        let framing = if checksum.is_some() { Framing::ChunksWithTrailer } else { Framing::Chunks };
        let is_refused = || self.support().get(&self.key(framing)) == Some(&false);
        if !prefers_chunks || store.lacks_chunks() || is_refused() {
            return Payload::Hashed;
        }
        self.framing.get_or_init(|| framing);
        Payload::Chunked
    }

    /// Tells the store, in `CreateMultipartUpload`, which checksum the parts will have.
    fn declare(&self, checksum: Checksum, headers: &mut HeaderMap) -> Result<(), Error> {
        if self.session.store.has_only_crc64_for_parts()
            && matches!(checksum, Checksum::Crc32 | Checksum::Crc32c)
        {
            let message = format!(
                "this store has no {checksum} of a whole object in parts; use `Checksum::Crc64Nvme`"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        checksum.declare(headers)
    }

    fn key(&self, framing: Framing) -> (String, Framing) {
        (self.session.url.authority().map(ToString::to_string).unwrap_or_default(), framing)
    }

    fn support(&self) -> MutexGuard<'_, HashMap<(String, Framing), bool>> {
        self.session.chunk_support.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sender for PayloadChoice {
    fn prepare(&self, layer: LayerSettings, headers: &mut HeaderMap) -> Result<Payload, Error> {
        let checksum: Option<Checksum> = self.checksum.or(layer.checksum);
        if let (Operation::CreateMultipartUpload, Some(checksum)) = (self.operation, checksum) {
            self.declare(checksum, headers)?;
        }
        Ok(match layer.payload {
            // The user's mode is for the object's data. Ceph refuses an empty body in chunks.
            _ if !self.operation.carries_data() || self.len == 0 => Payload::Auto,
            // A digest is the whole object's, and the nearest thing to it is the part's own.
            Payload::Digest(_) if self.operation == Operation::UploadPart => Payload::Hashed,
            Payload::Auto if layer.is_s3 && !headers.contains_key(CONTENT_SHA256) => {
                self.choose(checksum, headers)
            }
            payload => payload,
        })
    }

    fn copy_body(&self) -> RequestBody {
        self.data.upgrade().map_or_else(RequestBody::empty, |data| data.body())
    }

    fn pace(&self) -> Option<Arc<dyn Pace>> {
        self.pace.clone()
    }
}
