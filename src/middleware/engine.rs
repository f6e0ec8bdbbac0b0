//! From a request to a signed one: read the body if need be, get credentials, sign.

use std::{
    fmt,
    future::poll_fn,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use http::{Request, Uri, header, request::Parts};
use http_body::Body;

use super::{
    extensions::{LayerSettings, Sender, SigningReport},
    plan::{BodyAccess, Mode, PayloadSettings, Plan, ReadFirst},
    receipt::InFlight,
    scope::{Scope, SignerChoice},
};
use crate::{
    body::{
        BodyOutcome, ChunkFramer, Content, EventFramer, Framer, Hashed, Hashing, Limit,
        RequestBody, SignedBody,
    },
    clock::{Reading, ServerClock},
    credentials::{CredentialCache, Credentials, Current, misplaced},
    error::{BoxError, Error},
    event_stream::EventSigner,
    sign::{self, Checksum, Family, PayloadHash, headers},
};

/// A [`Sender`]'s body up to this size is kept once it is hashed, which costs less than to read it twice.
const READ_ONCE: u64 = 64 * 1024;

type Predicate = dyn Fn(&Uri) -> bool + Send + Sync;
type CredentialsFuture = Pin<Box<dyn Future<Output = Result<Current, Error>> + Send>>;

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

/// Signs requests, with the settings that a [`SigV4Layer`](super::SigV4Layer) gathered.
#[derive(Clone)]
pub(super) struct Engine {
    pub(super) scope: Scope,
    pub(super) credentials: CredentialCache,
    pub(super) settings: PayloadSettings,
    pub(super) predicate: Option<Arc<Predicate>>,
}

/// How far signing has come. The body is read first, so that the credentials and the time are
/// fresh however long it took.
#[allow(clippy::large_enum_variant, reason = "boxing the usual case would cost an allocation")]
pub(super) enum Signing<B> {
    Signed(Request<SignedBody<B>>, InFlight),
    Waiting(Box<Waiting<B>>),
}

#[allow(clippy::large_enum_variant, reason = "always boxed as a whole")]
pub(super) enum Waiting<B> {
    /// The body is being hashed, and read into memory.
    Body(Parts, Hashing<B>, Job),
    /// A copy of the body is being hashed. The request's own stays unread.
    Copy(Request<B>, Hashing<RequestBody>, Job),
    Credentials(Request<Content<B>>, Job, CredentialsFuture),
}

/// What it takes to sign one request once there are credentials.
pub(super) struct Job {
    plan: Plan,
    signer: SignerChoice,
    report: Option<Arc<SigningReport>>,
    /// Made early for a [`Sender`], or if reading the body gave a checksum.
    outcome: Option<Arc<BodyOutcome>>,
}

impl Engine {
    /// Whether the request is to go on as it is.
    #[inline]
    pub(super) fn skips<B>(&self, request: &Request<B>) -> bool {
        request.extensions().get::<SkipSigning>().is_some()
            || self.predicate.as_ref().is_some_and(|signs| !signs(request.uri()))
            || sign::is_presigned(request.uri())
    }

    /// Signs a request at once, unless something has to be waited for.
    #[inline]
    pub(super) fn start<B>(
        &self,
        mut request: Request<B>,
        access: BodyAccess,
    ) -> Result<Signing<B>, Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        if self.skips(&request) {
            let wrap = |body| Content::unread(body, None);
            return Ok(signed(request, wrap, Framer::None, InFlight::default(), None));
        }
        let choice = self.scope.choose(&request)?;
        let signer = self.scope.resolve(&choice)?;
        let settings = self.settings.for_signer(signer, &choice);
        let report = request.extensions().get::<Arc<SigningReport>>().cloned();
        if let Some(report) = &report {
            report.signer.get_or_init(|| signer.clone());
            if let Some(checksum) = settings.checksum {
                report.layers_checksum.get_or_init(|| checksum);
            }
        }
        let sender = request.extensions().get::<Arc<dyn Sender>>().cloned();
        if let Some(sender) = &sender {
            let payload = settings.payload_of(&request);
            let is_s3: bool = signer.family() == Family::S3;
            let layer = LayerSettings { payload, checksum: settings.checksum, is_s3 };
            let payload = sender.prepare(layer, request.headers_mut())?;
            request.extensions_mut().insert(payload);
        }
        let (plan, read_first) = settings.plan(&request, signer, access)?;
        let length = plan.length;
        // A sender tracks progress by how much the client has taken, so its body is always watched.
        let outcome = sender.as_ref().map(|_| Arc::default());
        let job = Job { plan, signer: choice, report, outcome };

        let Some(ReadFirst { limit, checksum }) = read_first else {
            // The chunk encoder counts the bytes itself.
            let length = length.filter(|_| !matches!(job.plan.mode, Mode::Chunks(..)));
            return self.authenticate(request, job, |body| Content::unread(body, length));
        };
        let waiting = match sender.filter(|_| length.is_none_or(|length| length > READ_ONCE)) {
            Some(sender) => {
                let hashing = Hashing::new(sender.copy_body(), length, Limit::None, checksum);
                Waiting::Copy(request, hashing, job)
            }
            None => {
                let (head, body) = request.into_parts();
                Waiting::Body(head, Hashing::new(body, length, limit, checksum), job)
            }
        };
        Ok(Signing::Waiting(Box::new(waiting)))
    }

    /// Carries on with a request until it is signed or has to wait again.
    pub(super) fn resume<B>(
        &self,
        mut waiting: Box<Waiting<B>>,
        cx: &mut Context<'_>,
    ) -> Result<Signing<B>, Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        let go_on = |signing: Signing<B>, cx: &mut Context<'_>| match signing {
            Signing::Waiting(next) => self.resume(next, cx),
            signed => Ok(signed),
        };
        *waiting = match *waiting {
            Waiting::Body(mut head, mut hashing, mut job) => match hashing.poll_read(cx)? {
                Poll::Pending => Waiting::Body(head, hashing, job),
                Poll::Ready(()) => {
                    let read = hashing.finish();
                    job.take_hashes(&mut head.headers, &read)?;
                    let request = Request::from_parts(head, read.body);
                    return go_on(self.authenticate(request, job, |content| content)?, cx);
                }
            },
            Waiting::Copy(mut request, mut hashing, mut job) => match hashing.poll_read(cx)? {
                Poll::Pending => Waiting::Copy(request, hashing, job),
                Poll::Ready(()) => {
                    let read = hashing.finish();
                    job.take_hashes(request.headers_mut(), &read)?;
                    let wrap = |body| Content::unread(body, Some(read.len));
                    return go_on(self.authenticate(request, job, wrap)?, cx);
                }
            },
            Waiting::Credentials(mut request, job, mut future) => match future.as_mut().poll(cx)? {
                Poll::Pending => Waiting::Credentials(request, job, future),
                Poll::Ready(cached) => {
                    let now = self.clock().read();
                    let (framer, mut in_flight) = self.sign(&mut request, &job, &cached, now)?;
                    in_flight.generation = Some(cached.generation());
                    in_flight.own_cache =
                        self.credentials.override_in(request.extensions()).map(Box::new);
                    return Ok(signed(request, |content| content, framer, in_flight, job.report));
                }
            },
        };
        Ok(Signing::Waiting(waiting))
    }

    /// Does all of [`start`](Self::start) and [`resume`](Self::resume).
    pub(super) async fn run<B>(
        &self,
        request: Request<B>,
        access: BodyAccess,
    ) -> Result<(Request<SignedBody<B>>, InFlight), Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        let mut slot = Some(self.start(request, access)?);
        poll_fn(|cx| {
            let signing = match slot.take().expect("polled after completion") {
                Signing::Waiting(waiting) => self.resume(waiting, cx)?,
                signed => signed,
            };
            let Signing::Signed(request, in_flight) = signing else {
                slot = Some(signing);
                return Poll::Pending;
            };
            Poll::Ready(Ok((request, in_flight)))
        })
        .await
    }

    pub(super) fn clock(&self) -> &ServerClock {
        &self.credentials.clock
    }

    /// Signs the request if credentials are at hand, and otherwise begins to wait for them.
    ///
    /// `wrap` is applied to the body only at the end. Changing a body's type moves the whole request,
    /// which is slow enough to show in the time to sign, so it is done once.
    #[inline]
    fn authenticate<T, B>(
        &self,
        mut request: Request<T>,
        job: Job,
        wrap: impl FnOnce(T) -> Content<B>,
    ) -> Result<Signing<B>, Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        misplaced::check(request.extensions())?;
        let now = self.clock().read();
        let own = request.extensions().get::<Credentials>().cloned();
        let own_cache = self.credentials.override_in(request.extensions()).map(Box::new);
        let cache: &CredentialCache = own_cache.as_deref().unwrap_or(&self.credentials);
        let cached = if own.is_none() { cache.current(now.corrected) } else { None };
        let credentials: &Credentials = match (&own, &cached) {
            (Some(own), _) => own,
            (_, Some(cached)) => cached,
            (None, None) => {
                let cache = cache.clone();
                let future = Box::pin(async move { cache.get().await });
                let waiting = Waiting::Credentials(request.map(wrap), job, future);
                return Ok(Signing::Waiting(Box::new(waiting)));
            }
        };
        let (framer, mut in_flight) = self.sign(&mut request, &job, credentials, now)?;
        in_flight.generation = cached.as_ref().map(|cached| cached.generation());
        in_flight.own_cache = own_cache;
        Ok(signed(request, wrap, framer, in_flight, job.report))
    }

    fn sign<T>(
        &self,
        request: &mut Request<T>,
        job: &Job,
        credentials: &Credentials,
        now: Reading,
    ) -> Result<(Framer, InFlight), Error> {
        let signer = self.scope.resolve(&job.signer)?;
        let time = now.corrected;
        let Plan { ref mode, present, .. } = job.plan;
        let (signature, framer) = match mode {
            Mode::Given(hash) | Mode::Hashed(hash) => {
                set_content_length(request, &job.plan)?;
                let hash: PayloadHash = hash.clone();
                (signer.sign_checked(request, present, hash, credentials, time)?, Framer::None)
            }
            Mode::GivenAsChecksum(digest) => {
                let name = Checksum::Sha256.header_name();
                headers::set(request.headers_mut(), name, Checksum::encode(digest))?;
                set_content_length(request, &job.plan)?;
                let hash = PayloadHash::from_digest(*digest);
                (signer.sign_checked(request, present, hash, credentials, time)?, Framer::None)
            }
            Mode::Chunks(options, length) => {
                let encoder = signer.sign_chunked(request, *length, *options, credentials, time)?;
                (encoder.signature().clone(), Framer::Chunks(Box::new(ChunkFramer::new(encoder))))
            }
            Mode::Events => {
                request.headers_mut().remove(header::CONTENT_LENGTH);
                let hash = PayloadHash::EVENTS;
                let seed = signer.sign_checked(request, present, hash, credentials, time)?;
                let events = EventSigner::new(signer, credentials, &seed)?;
                let framer =
                    EventFramer::new(events, self.clock().clone(), self.settings.hashing_limit);
                (seed, Framer::Events(Box::new(framer)))
            }
        };
        add_zero_length(request, &job.plan)?;
        tracing::debug!(
            service = signer.service(),
            region = signer.region(),
            access_key_id = credentials.access_key_id(),
            method = %request.method(),
            host = request.uri().host(),
            framing = framer.name(),
            "signed a request",
        );
        let in_flight = InFlight {
            signed_at: Some(now),
            expiry: credentials.expires_at(),
            temporary: credentials.token().map(|_| credentials.clone()),
            generation: None,
            own_cache: None,
            explanation: signature.into_explanation(),
            body: job.outcome.clone(),
        };
        Ok((framer, in_flight))
    }
}

impl Job {
    /// Records the hash, the checksum and the length that reading the body gave.
    fn take_hashes<B>(&mut self, map: &mut http::HeaderMap, read: &Hashed<B>) -> Result<(), Error> {
        if let Some((checksum, value)) = &read.checksum {
            headers::set(map, checksum.header_name(), value.clone())?;
            self.outcome
                .get_or_insert_default()
                .checksum
                .get_or_init(|| (*checksum, value.clone()));
        }
        if let Mode::Hashed(hash) = &mut self.plan.mode {
            *hash = PayloadHash::from_digest(read.sha256);
        }
        self.plan.length = Some(read.len);
        Ok(())
    }
}

/// The layer and the service both print this, under the layer's name.
impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigV4Layer")
            .field("signer", &self.scope.signer)
            .field("by_host", &self.scope.by_host.is_some())
            .field("payload", &self.settings.payload)
            .field("checksum", &self.settings.checksum)
            .field("chunk_size", &self.settings.chunk_size)
            .field("hashing_limit", &self.settings.hashing_limit)
            .finish_non_exhaustive()
    }
}

/// Writes a caller's `content-length` in its plainest form.
#[inline]
fn set_content_length<T>(request: &mut Request<T>, plan: &Plan) -> Result<(), Error> {
    let Some(length) = plan.length.filter(|_| plan.present.content_length) else { return Ok(()) };
    request.headers_mut().remove(header::TRANSFER_ENCODING);
    headers::set(request.headers_mut(), header::CONTENT_LENGTH, length.into())
}

/// Gives an empty `PUT`, `POST` or `PATCH` a length, since hyper would send none and S3 would refuse
/// it with 411. This comes after signing, because browsers and some proxies drop a zero length.
#[inline]
fn add_zero_length<T>(request: &mut Request<T>, plan: &Plan) -> Result<(), Error> {
    let is_framed: bool = matches!(plan.mode, Mode::Chunks(..) | Mode::Events);
    if plan.length != Some(0) || is_framed || !headers::expects_body(request.method()) {
        return Ok(());
    }
    request.headers_mut().remove(header::TRANSFER_ENCODING);
    headers::set(request.headers_mut(), header::CONTENT_LENGTH, 0.into())
}

#[inline]
fn signed<T, B: Body<Error: Into<BoxError>>>(
    request: Request<T>,
    wrap: impl FnOnce(T) -> Content<B>,
    framer: Framer,
    mut in_flight: InFlight,
    report: Option<Arc<SigningReport>>,
) -> Signing<B> {
    let mut request = request.map(|body| {
        let content = wrap(body);
        if content.may_fail() || !matches!(framer, Framer::None) {
            in_flight.body.get_or_insert_default();
        }
        SignedBody::new(content, framer, in_flight.body.clone())
    });
    if let Some(report) = report {
        report.sent.get_or_init(|| in_flight.body.clone());
        let sender = request.extensions().get::<Arc<dyn Sender>>();
        if let Some(pace) = sender.and_then(|sender| sender.pace()) {
            request.body_mut().set_pace(pace);
        }
    }
    Signing::Signed(request, in_flight)
}
