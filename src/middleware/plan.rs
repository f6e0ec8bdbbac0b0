//! Deciding how to sign a request, and refusing one that cannot work before anything is sent.

use std::sync::Arc;

use http::{HeaderMap, Method, Request, header};
use http_body::Body;

use super::{engine::Engine, in_place::Unframed};
use crate::{
    body::{Limit, Report},
    error::{Error, ErrorKind},
    sign::{
        self, Checksum, ChunkOptions, Family, Payload, PayloadHash, Signer,
        headers::{self, Present},
    },
};

/// Above this, `Auto` streams an S3 upload rather than read it first.
const STREAM_ABOVE: u64 = 1024 * 1024;

/// A request extension: send this request as it is, with no signature.
///
/// ```
/// let request = http::Request::get("https://example.com/public")
///     .extension(tower_sigv4::SkipSigning)
///     .body(())?;
/// # Ok::<(), http::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct SkipSigning;

/// A request extension for the start of a multipart upload: name the layer's checksum, if it has
/// one, since the parts will come with it.
#[derive(Clone, Copy)]
pub(crate) struct DeclareChecksum;

pub(super) struct Plan {
    /// Read the body before signing, this far and with this checksum.
    pub(super) read_first: Option<(Limit, Option<Checksum>)>,
    pub(super) job: Job,
}

/// How to sign once there are credentials.
pub(super) struct Job {
    pub(super) mode: Mode,
    pub(super) length: Option<u64>,
    pub(super) present: Present,
    /// `None` for the layer's.
    pub(super) signer: Option<Signer>,
    pub(super) report: Option<Arc<Report>>,
}

pub(super) enum Mode {
    /// Sign this, and leave the body alone.
    Given(PayloadHash),
    /// Sign the hash of as much of the body as has been read.
    Hashed(PayloadHash),
    Chunks(ChunkOptions, u64),
    Events,
}

impl Engine {
    #[inline]
    pub(crate) fn skips<B>(&self, request: &Request<B>) -> bool {
        request.extensions().get::<SkipSigning>().is_some()
            || self.predicate.as_ref().is_some_and(|signs| !signs(request.uri()))
            || sign::is_presigned(request.uri())
    }

    #[inline]
    pub(super) fn plan<B: Body>(&self, request: &mut Request<B>) -> Result<Plan, Error> {
        let chosen = self.scope.choose(request)?;
        let signer = self.scope.or_default(chosen.as_ref())?;
        let is_s3 = signer.family() == Family::S3;
        // The layer's settings are for its own signer and for S3, not for whatever else is asked for.
        let layers_checksum = self.checksum.filter(|_| is_s3 || chosen.is_none());
        let is_hosts = || chosen.is_some() && request.extensions().get::<Signer>().is_none();
        let layers_payload = if !is_s3 && is_hosts() { Payload::Auto } else { self.payload };
        let report = request.extensions().get::<Arc<Report>>().cloned();
        if let Some(report) = &report {
            report.signer.get_or_init(|| signer.clone());
            if let Some(checksum) = layers_checksum
                && request.extensions().get::<DeclareChecksum>().is_some()
            {
                report.algorithm.get_or_init(|| checksum).declare(request.headers_mut())?;
            }
        }
        let present = signer.check_head(request)?;
        let declared = if present.content_length {
            sign::declared_length(request.headers(), header::CONTENT_LENGTH)?
        } else {
            None
        };
        let length = length_of(request.body(), declared)?;
        let given = PayloadHash::from_headers(request.headers(), present)?;
        let asked = *request.extensions().get().unwrap_or(&layers_payload);
        let checksum = (request.extensions().get().copied())
            .or(layers_checksum.filter(|_| carries_data(request)))
            .filter(|_| !present.checksum);
        let is_s3_put = is_s3 && request.method() == Method::PUT;

        let mode = match (asked, given) {
            (_, Some(given)) if given.is_unsigned_chunks() => Mode::Given(given),
            (Payload::Auto, Some(given)) => leave_alone(request, checksum, given)?,
            (Payload::Digest(digest), _) => {
                if checksum == Some(Checksum::Sha256) {
                    let name = Checksum::Sha256.header_name();
                    headers::set(request.headers_mut(), name, Checksum::encode(&digest))?;
                }
                leave_alone(
                    request,
                    checksum.filter(|&other| other != Checksum::Sha256),
                    PayloadHash::from_digest(digest),
                )?
            }
            // A body that was signed as events once would be wrapped twice.
            (Payload::Events, Some(given))
                if given == PayloadHash::EVENTS
                    && request.headers().contains_key(header::AUTHORIZATION) =>
            {
                return Err(PayloadHash::already_framed());
            }
            _ => {
                let mut payload = match asked {
                    Payload::Auto if present.content_type && is_event_stream(request.headers()) => {
                        Payload::Events
                    }
                    Payload::Auto if signer.family() == Family::Lattice => Payload::Unsigned,
                    Payload::Auto if is_s3_put && length > Some(STREAM_ABOVE) => Payload::Chunked,
                    _ => asked,
                };
                // Only objects and parts travel in chunks. Other calls take a checksum as a header.
                let may_frame = matches!(payload, Payload::Chunked | Payload::Unsigned);
                if (may_frame && is_s3 && !uploads_data(request))
                    || request.extensions().get::<Unframed>().is_some()
                {
                    payload = Self::unframed(payload, checksum.is_some())?;
                }
                self.mode_for(request.method(), signer, payload, checksum, length)?
            }
        };

        let is_ended = request.body().is_end_stream();
        let read_first = match mode {
            Mode::Hashed(_) if is_ended && checksum.is_none() => None,
            Mode::Hashed(_) if asked == Payload::Auto && is_s3_put && length.is_none() => {
                Some((Limit::UnknownLength(STREAM_ABOVE), checksum))
            }
            Mode::Hashed(_) => Some((Limit::Memory(self.hashing_limit), checksum)),
            // hyper never polls a body that is declared empty, so see for ourselves that it is.
            _ => (length == Some(0) && !is_ended).then_some((Limit::Memory(0), None)),
        };
        Ok(Plan { read_first, job: Job { mode, length, present, signer: chosen, report } })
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
    /// The parameters that make a `PUT` another call.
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

fn is_event_stream(map: &HeaderMap) -> bool {
    let essence = map
        .get(header::CONTENT_TYPE)
        .and_then(|value| value.as_bytes().split(|&byte| byte == b';').next());
    essence.is_some_and(|essence| {
        essence.trim_ascii().eq_ignore_ascii_case(b"application/vnd.amazon.eventstream")
    })
}

/// The length that `content-length` or the body declares.
fn length_of(body: &impl Body, declared: Option<u64>) -> Result<Option<u64>, Error> {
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
