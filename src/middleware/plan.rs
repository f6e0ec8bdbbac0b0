//! Deciding how to sign a request, and refusing one that cannot work before anything is sent.

use http::{HeaderMap, Method, Request, header};
use http_body::Body;

use super::{
    extensions::UploaderRequest,
    s3_operation::{carries_data, is_s3_put, uploads_data},
    scope::{SignerChoice, host_of, is_r2},
};
use crate::{
    body::Limit,
    error::{Error, ErrorKind},
    sign::{
        self, Checksum, ChunkOptions, Family, Payload, PayloadHash, Signer,
        headers::{self, Present},
    },
};

/// Above this, `Auto` streams an S3 upload rather than read it first.
const STREAM_ABOVE: u64 = 1024 * 1024;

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

    #[inline]
    pub(super) fn plan<B: Body>(
        &self,
        request: &mut Request<B>,
        signer: &Signer,
        access: BodyAccess,
    ) -> Result<(Plan, Option<ReadFirst>), Error> {
        let present = signer.check_head(request)?;
        let length = length_of(request, present)?;
        let given = PayloadHash::from_headers(request.headers(), present)?;
        let asked = self.payload_of(request);
        let checksum = (request.extensions().get().copied())
            .or(self.checksum.filter(|_| carries_data(request)))
            .filter(|_| !present.checksum);

        let mode = match (asked, given) {
            (_, Some(given)) if given.is_unsigned_chunks() => Mode::Given(given),
            (Payload::Auto, Some(given)) => leave_alone(request, checksum, given)?,
            (Payload::Digest(digest), _) => sign_digest(request, checksum, digest)?,
            // A body that was signed as events once would be wrapped twice.
            (Payload::Events, Some(given))
                if given == PayloadHash::EVENTS
                    && request.headers().contains_key(header::AUTHORIZATION) =>
            {
                return Err(PayloadHash::already_framed());
            }
            _ => {
                let mut payload = match asked {
                    Payload::Auto => auto(request, signer, present, length),
                    _ => asked,
                };
                // Only objects and parts travel in chunks. Other operations take a checksum as a
                // header.
                let may_frame = matches!(payload, Payload::Chunked | Payload::Unsigned);
                if (may_frame && signer.family() == Family::S3 && !uploads_data(request))
                    || access == BodyAccess::ReadOnly
                {
                    payload = without_framing(payload, checksum)?;
                }
                self.mode_for(request.method(), signer, payload, checksum, length)?
            }
        };

        let is_ended = request.body().is_end_stream();
        let read_first = match mode {
            Mode::Hashed(_) if is_ended && checksum.is_none() => None,
            Mode::Hashed(_)
                if asked == Payload::Auto && is_s3_put(request, signer) && length.is_none() =>
            {
                Some(ReadFirst { limit: Limit::UnknownLength(STREAM_ABOVE), checksum })
            }
            Mode::Hashed(_) => {
                Some(ReadFirst { limit: Limit::Memory(self.hashing_limit), checksum })
            }
            // hyper never polls a body that is declared empty, so see for ourselves that it is.
            _ if length == Some(0) && !is_ended => {
                Some(ReadFirst { limit: Limit::Memory(0), checksum: None })
            }
            _ => None,
        };
        Ok((Plan { mode, length, present }, read_first))
    }

    #[inline]
    fn payload_of<B>(&self, request: &Request<B>) -> Payload {
        let extensions = request.extensions();
        match *extensions.get().unwrap_or(&self.payload) {
            // The nearest thing to the object's digest is the part's own.
            Payload::Digest(_)
                if matches!(extensions.get(), Some(UploaderRequest::UploadPart(_))) =>
            {
                Payload::Hashed
            }
            payload => payload,
        }
    }

    #[inline]
    fn mode_for(
        &self,
        method: &Method,
        signer: &Signer,
        payload: Payload,
        checksum: Option<Checksum>,
        length: Option<u64>,
    ) -> Result<Mode, Error> {
        // Only a PUT can upload nothing. On other methods an empty body is no body, and no chunks.
        let is_upload = method == Method::PUT || length != Some(0);
        let chunks = |options: ChunkOptions| {
            let length = length.ok_or_else(|| {
                let message =
                    "a body in chunks needs its length; set `content-length`, or upload in parts";
                Error::new(ErrorKind::LengthRequired, message)
            })?;
            Ok(Mode::Chunks(options.with_chunk_size(self.chunk_size)?, length))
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
}

/// The mode that [`Payload::Auto`] stands for.
#[inline]
fn auto<B>(
    request: &Request<B>,
    signer: &Signer,
    present: Present,
    length: Option<u64>,
) -> Payload {
    if present.content_type && is_event_stream(request.headers()) {
        Payload::Events
    } else if signer.family() == Family::Lattice {
        Payload::Unsigned
    } else if is_s3_put(request, signer) && length > Some(STREAM_ABOVE) {
        // R2 refuses signed chunks. The uploader can read a body twice, so every byte stays signed.
        let is_uploaders = request.extensions().get::<UploaderRequest>().is_some();
        if is_uploaders && is_r2(host_of(request)) { Payload::Hashed } else { Payload::Chunked }
    } else {
        Payload::Hashed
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

/// A SHA-256 checksum is the digest itself, so it needs no reading of the body.
fn sign_digest<B>(
    request: &mut Request<B>,
    checksum: Option<Checksum>,
    digest: [u8; 32],
) -> Result<Mode, Error> {
    if checksum == Some(Checksum::Sha256) {
        let name = Checksum::Sha256.header_name();
        headers::set(request.headers_mut(), name, Checksum::encode(&digest))?;
    }
    let other = checksum.filter(|&other| other != Checksum::Sha256);
    leave_alone(request, other, PayloadHash::from_digest(digest))
}

/// The layer's checksum gives way to a hash from the caller. One asked for on the same request is
/// a contradiction.
fn leave_alone<B>(
    request: &Request<B>,
    checksum: Option<Checksum>,
    hash: PayloadHash,
) -> Result<Mode, Error> {
    if checksum.is_some() && request.extensions().get::<Checksum>().is_some() {
        let message = "a body whose hash is given is not read, so set its checksum as a header";
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    Ok(Mode::Given(hash))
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
