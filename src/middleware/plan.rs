//! Deciding how to sign a request, and refusing one that cannot work before anything is sent.

use http::{HeaderMap, Method, Request, header};
use http_body::Body;

use super::SigV4Layer;
use crate::{
    body::Limit,
    error::{Error, ErrorKind},
    sign::{self, Checksum, ChunkOptions, Family, Payload, PayloadHash, Signer, headers},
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

/// What is known about a request's body before signing.
#[derive(Clone, Copy)]
pub(super) struct Declared {
    pub(super) length: Option<u64>,
    /// Whether the caller set `x-amz-content-sha256`.
    pub(super) has_hash_header: bool,
}

pub(super) enum Plan {
    /// Read the body, then sign its hash.
    Hash(Limit, Option<Checksum>),
    Sign(Mode),
}

pub(super) enum Mode {
    /// Sign this, and leave the body alone.
    Plain(PayloadHash),
    Chunks(ChunkOptions, u64),
    Events,
}

impl SigV4Layer {
    pub(super) fn skips<B>(&self, request: &Request<B>) -> bool {
        request.extensions().get::<SkipSigning>().is_some()
            || self.predicate.as_ref().is_some_and(|signs| !signs(request.uri()))
            || sign::is_presigned(request.uri())
    }

    pub(super) fn plan<B: Body>(
        &self,
        request: &mut Request<B>,
    ) -> Result<(Plan, Declared), Error> {
        let signer = self.signer_for(request.extensions());
        signer.check_head(request)?;
        let length = length_of(request)?;
        let given = PayloadHash::from_headers(request.headers())?;
        let has_hash_header = given.is_some();
        let asked = *request.extensions().get().unwrap_or(&self.payload);

        let plan = match (asked, given) {
            (_, Some(given)) if given.is_unsigned_chunks() => Plan::Sign(Mode::Plain(given)),
            (Payload::Auto, Some(given)) => leave_alone(request, given)?,
            (Payload::Digest(digest), _) => {
                if self.checksum_for(request) == Some(Checksum::Sha256) {
                    let name = Checksum::Sha256.header_name();
                    headers::set(request.headers_mut(), name, Checksum::encode(&digest))?;
                }
                leave_alone(request, PayloadHash::from_digest(digest))?
            }
            // A body that was signed as events once would be wrapped twice.
            (Payload::Events, Some(given))
                if given == PayloadHash::EVENTS
                    && request.headers().contains_key(header::AUTHORIZATION) =>
            {
                return Err(PayloadHash::already_framed());
            }
            _ => self.choose(request, signer, asked, length)?,
        };
        Ok((plan, Declared { length, has_hash_header }))
    }

    fn choose<B: Body>(
        &self,
        request: &Request<B>,
        signer: &Signer,
        asked: Payload,
        length: Option<u64>,
    ) -> Result<Plan, Error> {
        let checksum = self.checksum_for(request);
        let is_put = request.method() == Method::PUT;
        let payload = match (asked, signer.family(), length) {
            (Payload::Auto, ..) if is_event_stream(request.headers()) => Payload::Events,
            (Payload::Auto, Family::Lattice, _) => Payload::Unsigned,
            (Payload::Auto, Family::S3, Some(length)) if is_put && length > STREAM_ABOVE => {
                Payload::Chunked
            }
            (Payload::Auto, Family::S3, None) if is_put => {
                return Ok(Plan::Hash(Limit::UnknownLength(STREAM_ABOVE), checksum));
            }
            _ => asked,
        };
        // Only a PUT can upload nothing. On other methods an empty body is no body, and no chunks.
        let is_upload = is_put || length != Some(0);
        let chunks = |options: ChunkOptions| {
            let length = length.ok_or_else(|| {
                let message =
                    "a body in chunks needs its length; set `content-length`, or upload in parts";
                Error::new(ErrorKind::LengthRequired, message)
            })?;
            Ok(Plan::Sign(Mode::Chunks(options.with_chunk_size(self.chunk_size)?, length)))
        };
        match (payload, checksum) {
            (Payload::Events, Some(_)) => {
                Err(Error::new(ErrorKind::Unsupported, "an event stream cannot have a checksum"))
            }
            (Payload::Events, None) => {
                signer.require_v4("an event stream").map(|()| Plan::Sign(Mode::Events))
            }
            (Payload::Unsigned, None) => Ok(Plan::Sign(Mode::Plain(PayloadHash::UNSIGNED))),
            (Payload::Unsigned, Some(checksum)) if is_upload => {
                chunks(ChunkOptions::unsigned(checksum))
            }
            (Payload::Chunked, None) if is_upload => chunks(ChunkOptions::signed()),
            (Payload::Chunked, Some(checksum)) if is_upload => {
                chunks(ChunkOptions::signed().with_checksum(checksum))
            }
            (_, None) if request.body().is_end_stream() => {
                Ok(Plan::Sign(Mode::Plain(PayloadHash::EMPTY)))
            }
            _ => Ok(Plan::Hash(Limit::Memory(self.hashing_limit), checksum)),
        }
    }

    fn checksum_for<B>(&self, request: &Request<B>) -> Option<Checksum> {
        let own = request.extensions().get().copied();
        let checksum = own.or_else(|| self.checksum.filter(|_| carries_data(request)));
        checksum.filter(|_| !Checksum::is_in(request.headers()))
    }
}

/// The layer's checksum gives way to a hash from the caller. One asked for on the same request is
/// a contradiction.
fn leave_alone<B>(request: &Request<B>, hash: PayloadHash) -> Result<Plan, Error> {
    if request.extensions().get::<Checksum>().is_some() && !Checksum::is_in(request.headers()) {
        let message = "a body whose hash is given is not read, so set its checksum as a header";
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    Ok(Plan::Sign(Mode::Plain(hash)))
}

/// Whether S3 would take a checksum on this request to be its body's.
fn carries_data<B>(request: &Request<B>) -> bool {
    let pairs = request.uri().query().unwrap_or_default().split('&');
    let mut names = pairs.filter_map(|pair| pair.split('=').next());
    match *request.method() {
        Method::PUT => !request.headers().contains_key("x-amz-copy-source"),
        Method::POST => !names.any(|name| matches!(name, "uploads" | "uploadId")),
        _ => false,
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
fn length_of<B: Body>(request: &Request<B>) -> Result<Option<u64>, Error> {
    let body = request.body();
    let hint =
        if body.is_end_stream() { http_body::SizeHint::with_exact(0) } else { body.size_hint() };
    let Some(declared) = sign::declared_length(request.headers(), header::CONTENT_LENGTH)? else {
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
