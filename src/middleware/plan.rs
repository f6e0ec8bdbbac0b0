//! Deciding how to sign a request, and refusing one that cannot work before anything is sent.

use http::{HeaderMap, Method, Request, header};
use http_body::Body;

use super::scope::{SignerChoice, host_of};
use crate::{
    body::Limit,
    error::{Error, ErrorKind},
    host::Store,
    sign::{self, Checksum, ChunkOptions, Family, Payload, PayloadHash, Signer, headers::Present},
};

/// Above this, `Auto` streams an S3 upload rather than read it first.
pub(crate) const STREAM_ABOVE: u64 = 1024 * 1024;

/// How bodies are signed, unless a request says otherwise.
#[derive(Clone, Copy)]
pub(super) struct PayloadSettings {
    pub(super) payload: Payload,
    pub(super) checksum: Option<Checksum>,
    pub(super) chunk_size: usize,
    pub(super) hashing_limit: u64,
}

/// What may be done to a request's body.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BodyAccess {
    /// Wrap it in chunks or events.
    Replace,
    /// Only read it, because the request is signed in place.
    ReadOnly,
}

/// How to sign a request.
pub(super) struct Plan {
    pub(super) mode: Mode,
    pub(super) length: Option<u64>,
    pub(super) present: Present,
}

pub(super) enum Mode {
    /// Sign this, and leave the body alone.
    Given(PayloadHash),
    /// The same for this SHA-256, which is also the checksum that was asked for.
    GivenAsChecksum([u8; 32]),
    /// Sign the hash of as much of the body as has been read.
    Hashed(PayloadHash),
    Chunks(ChunkOptions, u64),
    Events,
}

/// Read the body before signing: this far, and with this checksum.
pub(super) struct ReadFirst {
    pub(super) limit: Limit,
    pub(super) checksum: Option<Checksum>,
}

impl PayloadSettings {
    /// The settings for a request that `signer` signs. The layer's are meant for its own signer and
    /// for S3, not for whatever other service a host or a request asks for.
    #[inline]
    pub(super) fn for_signer(self, signer: &Signer, choice: &SignerChoice) -> Self {
        match choice {
            _ if signer.family() == Family::S3 => self,
            SignerChoice::Default => self,
            SignerChoice::Request(_) => Self { checksum: None, ..self },
            SignerChoice::Host(_) => Self { checksum: None, payload: Payload::Auto, ..self },
        }
    }

    /// Checks a request's head, and decides how it is to be signed. It changes nothing.
    #[inline]
    pub(super) fn plan<B: Body>(
        &self,
        request: &Request<B>,
        signer: &Signer,
        access: BodyAccess,
    ) -> Result<(Plan, Option<ReadFirst>), Error> {
        let present: Present = signer.check_head(request)?;
        let planner = Planner {
            settings: self,
            request,
            signer,
            present,
            length: length_of(request, present)?,
            asked: self.payload_of(request),
            checksum: self.checksum_of(request, present),
        };
        let mode: Mode = planner.mode(access)?;
        let read_first: Option<ReadFirst> = planner.read_first(&mode);
        Ok((Plan { mode, length: planner.length, present }, read_first))
    }

    #[inline]
    pub(super) fn payload_of<B>(&self, request: &Request<B>) -> Payload {
        *request.extensions().get().unwrap_or(&self.payload)
    }

    /// The checksum to add, which is none if the request already has one as a header.
    #[inline]
    fn checksum_of<B>(&self, request: &Request<B>, present: Present) -> Option<Checksum> {
        let own: Option<Checksum> = request.extensions().get().copied();
        own.or(self.checksum.filter(|_| carries_data(request))).filter(|_| !present.checksum)
    }
}

/// One request whose head has been checked, and the settings that apply to it.
struct Planner<'a, B> {
    settings: &'a PayloadSettings,
    request: &'a Request<B>,
    signer: &'a Signer,
    present: Present,
    length: Option<u64>,
    asked: Payload,
    checksum: Option<Checksum>,
}

impl<B: Body> Planner<'_, B> {
    /// A hash that the caller gives, as a header or a digest, is signed as it is.
    #[inline]
    fn mode(&self, access: BodyAccess) -> Result<Mode, Error> {
        let headers: &HeaderMap = self.request.headers();
        match (self.asked, PayloadHash::from_headers(headers, self.present)?) {
            // The caller has framed the body, so it must not be framed again.
            (_, Some(given)) if given.is_unsigned_chunks() => Ok(Mode::Given(given)),
            (Payload::Auto, Some(given)) => self.mode_for_hash(given),
            (Payload::Digest(digest), _) if self.checksum == Some(Checksum::Sha256) => {
                Ok(Mode::GivenAsChecksum(digest))
            }
            (Payload::Digest(digest), _) => self.mode_for_hash(PayloadHash::from_digest(digest)),
            // A body that was signed as events once would be wrapped twice.
            (Payload::Events, Some(given))
                if given == PayloadHash::EVENTS && headers.contains_key(header::AUTHORIZATION) =>
            {
                Err(PayloadHash::already_framed())
            }
            _ => self.mode_for_payload(self.payload(access)?),
        }
    }

    /// A body whose hash the caller gives is not read, so no checksum of it can be computed. The
    /// layer's checksum is then left out, and one that this request asks for is an error.
    fn mode_for_hash(&self, hash: PayloadHash) -> Result<Mode, Error> {
        if self.checksum.is_some() && self.request.extensions().get::<Checksum>().is_some() {
            let message = "a body whose hash is given is not read, so set its checksum as a header";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(Mode::Given(hash))
    }

    /// The payload mode that was asked for, or the nearest that this request can have.
    #[inline]
    fn payload(&self, access: BodyAccess) -> Result<Payload, Error> {
        let payload: Payload = if self.asked == Payload::Auto { self.auto() } else { self.asked };
        // Only objects and parts travel in chunks. Other operations take a checksum as a header.
        let refuses_chunks: bool = matches!(payload, Payload::Chunked | Payload::Unsigned)
            && self.signer.family() == Family::S3
            && !uploads_data(self.request);
        if refuses_chunks || access == BodyAccess::ReadOnly {
            return without_framing(payload, self.checksum);
        }
        Ok(payload)
    }

    /// The payload mode that [`Payload::Auto`] stands for.
    #[inline]
    fn auto(&self) -> Payload {
        let Self { request, signer, .. } = *self;
        if self.present.content_type && is_event_stream(request.headers()) {
            Payload::Events
        } else if signer.family() == Family::Lattice {
            // VPC Lattice takes no signed payload.
            Payload::Unsigned
        } else if is_s3_put(request, signer)
            && self.length > Some(STREAM_ABOVE)
            && !Store::at(host_of(request)).lacks_chunks()
        {
            Payload::Chunked
        } else {
            Payload::Hashed
        }
    }

    #[inline]
    fn mode_for_payload(&self, payload: Payload) -> Result<Mode, Error> {
        let Self { signer, length, checksum, .. } = *self;
        // An empty `PUT` uploads an empty object, and may go in chunks. With any other method, an
        // empty body means that there is no body to frame.
        let is_upload: bool = self.request.method() == Method::PUT || length != Some(0);
        let chunks = |options: ChunkOptions| {
            let length = length.ok_or_else(|| {
                let message =
                    "a body in chunks needs its length; set `content-length`, or upload in parts";
                Error::new(ErrorKind::LengthRequired, message)
            })?;
            Ok(Mode::Chunks(options.with_chunk_size(self.settings.chunk_size)?, length))
        };
        match (payload, checksum) {
            (Payload::Events, Some(_)) => {
                Err(Error::new(ErrorKind::Unsupported, "an event stream cannot have a checksum"))
            }
            (Payload::Events, None) => signer.require_v4("an event stream").map(|()| Mode::Events),
            (Payload::Unsigned, None) => Ok(Mode::Given(PayloadHash::UNSIGNED)),
            (Payload::Unsigned, Some(checksum)) if is_upload => {
                chunks(ChunkOptions::unsigned(checksum))
            }
            (Payload::Chunked, None) if is_upload => chunks(ChunkOptions::signed()),
            (Payload::Chunked, Some(checksum)) if is_upload => {
                chunks(ChunkOptions::signed().with_checksum(checksum))
            }
            _ => Ok(Mode::Hashed(PayloadHash::EMPTY)),
        }
    }

    /// How far the body is read before it is signed in `mode`, if at all.
    #[inline]
    fn read_first(&self, mode: &Mode) -> Option<ReadFirst> {
        let Self { request, length, checksum, .. } = *self;
        let is_ended: bool = request.body().is_end_stream();
        match mode {
            Mode::Hashed(_) if is_ended && checksum.is_none() => None,
            // A longer object would go in chunks, and those need its length.
            Mode::Hashed(_)
                if self.asked == Payload::Auto
                    && is_s3_put(request, self.signer)
                    && length.is_none() =>
            {
                Some(ReadFirst { limit: Limit::UnknownLength(STREAM_ABOVE), checksum })
            }
            Mode::Hashed(_) => {
                Some(ReadFirst { limit: Limit::Memory(self.settings.hashing_limit), checksum })
            }
            // hyper never polls a body that is declared empty, so see for ourselves that it is.
            _ if length == Some(0) && !is_ended => {
                Some(ReadFirst { limit: Limit::Memory(0), checksum: None })
            }
            _ => None,
        }
    }
}

/// The nearest mode to `payload` that leaves the body as it is.
fn without_framing(payload: Payload, checksum: Option<Checksum>) -> Result<Payload, Error> {
    match payload {
        Payload::Events => {
            let message = "an event stream cannot be signed in place; send it through the layer";
            Err(Error::new(ErrorKind::Unsupported, message))
        }
        Payload::Unsigned if checksum.is_none() => Ok(payload),
        _ => Ok(Payload::Hashed),
    }
}

fn is_event_stream(map: &HeaderMap) -> bool {
    let essence = map
        .get(header::CONTENT_TYPE)
        .and_then(|value| value.as_bytes().split(|&byte| byte == b';').next());
    essence.is_some_and(|essence| {
        essence.trim_ascii().eq_ignore_ascii_case(b"application/vnd.amazon.eventstream")
    })
}

/// The length that `content-length` or the body declares.
fn length_of(request: &Request<impl Body>, present: Present) -> Result<Option<u64>, Error> {
    let body = request.body();
    let declared = if present.content_length {
        sign::declared_length(request.headers(), header::CONTENT_LENGTH)?
    } else {
        None
    };
    let hint =
        if body.is_end_stream() { http_body::SizeHint::with_exact(0) } else { body.size_hint() };
    let Some(declared) = declared else {
        return Ok(hint.exact());
    };
    let actual = match (hint.exact(), hint.upper()) {
        (Some(exact), _) if exact != declared => exact.to_string(),
        _ if declared < hint.lower() => format!("at least {}", hint.lower()),
        (_, Some(upper)) if declared > upper => format!("at most {upper}"),
        _ => return Ok(Some(declared)),
    };
    let message = format!("`content-length` says {declared} bytes, but the body has {actual}");
    Err(Error::new(ErrorKind::ConflictingLength, message))
}

#[inline]
fn is_s3_put<B>(request: &Request<B>, signer: &Signer) -> bool {
    signer.family() == Family::S3 && request.method() == Method::PUT
}

/// Whether S3 would take a checksum on this request to be its body's.
fn carries_data<B>(request: &Request<B>) -> bool {
    let has = |name: &str| sign::has_parameter(request.uri(), name);
    match *request.method() {
        Method::PUT => !request.headers().contains_key("x-amz-copy-source"),
        Method::POST => !has("uploads") && !has("uploadId"),
        _ => false,
    }
}

/// Whether a request to S3 has an object or a part as its body, rather than a document.
fn uploads_data<B>(request: &Request<B>) -> bool {
    /// The parameters that make a `PUT` another operation.
    const SUBRESOURCES: &str = "abac accelerate acl analytics annotation cors default-storage-class encryption \
        intelligent-tiering inventory legal-hold lifecycle logging metadataAnnotationTable metadataInventoryTable \
        metadataJournalTable metrics notification object-lock ownershipControls policy \
        publicAccessBlock renameObject replication requestPayment retention tagging versioning website";
    let is_subresource = |name: &str| sign::has_parameter(request.uri(), name);
    match *request.method() {
        Method::PUT => carries_data(request) && !SUBRESOURCES.split(' ').any(is_subresource),
        // Object Lambda's `WriteGetObjectResponse` streams, and is the one `POST` with no query.
        _ => request.uri().query().is_none(),
    }
}
