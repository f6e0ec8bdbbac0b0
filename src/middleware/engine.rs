//! From a request to a signed one: read the body if need be, get credentials, sign.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::{Arc, atomic::Ordering},
    task::{Context, Poll},
};

use http::{Request, Uri, header, request::Parts};
use http_body::Body;

use super::{
    plan::{Job, Mode, Plan},
    receipt::InFlight,
    scope::Scope,
};
use crate::{
    body::{ChunkFramer, Content, EventFramer, Framer, Hashed, Hashing, Report, SignedBody},
    clock::{Reading, ServerClock},
    credentials::{Credentials, Current, Fetcher},
    error::{BoxError, Error},
    event_stream::EventSigner,
    sign::{Checksum, Payload, PayloadHash, headers},
};

type Predicate = dyn Fn(&Uri) -> bool + Send + Sync;
type CredentialsFuture = Pin<Box<dyn Future<Output = Result<Current, Error>> + Send>>;

/// Signs requests, with the settings that a [`SigV4Layer`](super::SigV4Layer) gathered.
#[derive(Clone)]
pub(crate) struct Engine {
    pub(crate) scope: Scope,
    pub(crate) credentials: Fetcher,
    pub(super) payload: Payload,
    pub(super) checksum: Option<Checksum>,
    pub(super) chunk_size: usize,
    pub(super) hashing_limit: u64,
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
    ForBody(Parts, Hashing<B>, Job),
    ForCredentials(Request<Content<B>>, Job, CredentialsFuture),
}

impl Engine {
    /// Signs a request at once, unless something has to be waited for.
    #[inline]
    pub(super) fn start<B>(&self, mut request: Request<B>) -> Result<Signing<B>, Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        if self.skips(&request) {
            let in_flight =
                InFlight { report: request.extensions().get().cloned(), ..InFlight::default() };
            return Ok(signed(
                request,
                |body| Content::unread(body, None),
                Framer::None,
                in_flight,
            ));
        }
        let Plan { read_first, job } = self.plan(&mut request)?;
        if let Some((limit, checksum)) = read_first {
            let (head, body) = request.into_parts();
            let hashing = Hashing::new(body, job.length, limit, checksum);
            return Ok(Signing::Waiting(Box::new(Waiting::ForBody(head, hashing, job))));
        }
        // The chunk encoder counts the bytes itself.
        let length = job.length.filter(|_| !matches!(job.mode, Mode::Chunks(..)));
        self.authenticate(request, job, |body| Content::unread(body, length))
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
        *waiting = match *waiting {
            Waiting::ForBody(head, mut hashing, job) => match hashing.poll_read(cx)? {
                Poll::Pending => Waiting::ForBody(head, hashing, job),
                Poll::Ready(()) => {
                    return match self.after_reading(head, hashing.finish(), job)? {
                        Signing::Waiting(next) => self.resume(next, cx),
                        signed => Ok(signed),
                    };
                }
            },
            Waiting::ForCredentials(mut request, job, mut future) => {
                match future.as_mut().poll(cx)? {
                    Poll::Pending => Waiting::ForCredentials(request, job, future),
                    Poll::Ready(cached) => {
                        let (framing, mut in_flight) =
                            self.sign(&mut request, job, &cached, self.clock().read())?;
                        in_flight.generation = Some(cached.generation());
                        return Ok(signed(request, |content| content, framing, in_flight));
                    }
                }
            }
        };
        Ok(Signing::Waiting(waiting))
    }

    /// Does all of [`start`](Self::start) and [`resume`](Self::resume).
    pub(super) async fn run<B>(
        &self,
        request: Request<B>,
    ) -> Result<(Request<SignedBody<B>>, InFlight), Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        let mut slot = Some(self.start(request)?);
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

    fn after_reading<B>(
        &self,
        mut head: Parts,
        read: Hashed<B>,
        mut job: Job,
    ) -> Result<Signing<B>, Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        if let Some((checksum, value)) = read.checksum {
            if let Some(report) = &job.report {
                report.checksum.get_or_init(|| (checksum, value.clone()));
            }
            headers::set(&mut head.headers, checksum.header_name(), value)?;
        }
        if let Mode::Hashed(hash) = &mut job.mode {
            *hash = PayloadHash::from_digest(read.sha256);
        }
        job.length = Some(read.len);
        self.authenticate(Request::from_parts(head, read.body), job, |content| content)
    }

    /// The body is wrapped last, because moving a request costs as much as a step of signing it.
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
        let now = self.clock().read();
        let (credentials, generation);
        let own = request.extensions().get::<Credentials>().cloned();
        let cached = if own.is_none() { self.credentials.current(now.corrected) } else { None };
        match (&own, &cached) {
            (Some(own), _) => (credentials, generation) = (own, None),
            (_, Some(cached)) => (credentials, generation) = (cached, Some(cached.generation())),
            (None, None) => {
                let fetcher = self.credentials.clone();
                let future = Box::pin(async move { fetcher.get().await });
                let waiting = Waiting::ForCredentials(request.map(wrap), job, future);
                return Ok(Signing::Waiting(Box::new(waiting)));
            }
        }
        let (framing, mut in_flight) = self.sign(&mut request, job, credentials, now)?;
        in_flight.generation = generation;
        Ok(signed(request, wrap, framing, in_flight))
    }

    fn sign<T>(
        &self,
        request: &mut Request<T>,
        job: Job,
        credentials: &Credentials,
        now: Reading,
    ) -> Result<(Framer, InFlight), Error> {
        let (signer, time) = (self.scope.or_default(job.signer.as_ref())?, now.corrected);
        let (signature, framing) = match job.mode {
            Mode::Given(hash) | Mode::Hashed(hash) => {
                // hyper sends no `content-length` for an empty PUT, and S3 answers 411.
                let is_needed = |length: &u64| {
                    job.present.content_length
                        || (*length == 0 && headers::expects_body(request.method()))
                };
                if let Some(length) = job.length.filter(is_needed) {
                    request.headers_mut().remove(header::TRANSFER_ENCODING);
                    headers::set(request.headers_mut(), header::CONTENT_LENGTH, length.into())?;
                }
                (signer.sign_checked(request, job.present, hash, credentials, time)?, Framer::None)
            }
            Mode::Chunks(options, length) => {
                let encoder = signer.sign_chunked(request, length, options, credentials, time)?;
                (encoder.signature().clone(), Framer::Chunks(Box::new(ChunkFramer::new(encoder))))
            }
            Mode::Events => {
                request.headers_mut().remove(header::CONTENT_LENGTH);
                let hash = PayloadHash::EVENTS;
                let seed = signer.sign_checked(request, job.present, hash, credentials, time)?;
                let events = EventSigner::new(signer, credentials, &seed)?;
                let framer = EventFramer::new(events, self.clock().clone(), self.hashing_limit);
                (seed, Framer::Events(Box::new(framer)))
            }
        };
        tracing::debug!(
            service = signer.service(),
            region = signer.region(),
            access_key_id = credentials.access_key_id(),
            method = %request.method(),
            host = request.uri().host(),
            framing = framing.name(),
            "signed a request",
        );
        let in_flight = InFlight {
            signed_at: Some(now),
            expiry: credentials.expires_at(),
            temporary: credentials.token().map(|_| credentials.clone()),
            generation: None,
            explanation: signature.into_explanation(),
            report: job.report,
        };
        Ok((framing, in_flight))
    }
}

#[inline]
fn signed<T, B: Body<Error: Into<BoxError>>>(
    request: Request<T>,
    wrap: impl FnOnce(T) -> Content<B>,
    framing: Framer,
    mut in_flight: InFlight,
) -> Signing<B> {
    let request = request.map(|body| {
        let content = wrap(body);
        if content.may_fail() || !matches!(framing, Framer::None) {
            in_flight.report.get_or_insert_with(Arc::<Report>::default);
        }
        SignedBody::new(content, framing, in_flight.report.clone())
    });
    if let Some(report) = &in_flight.report {
        report.is_sent.store(true, Ordering::Relaxed);
    }
    Signing::Signed(request, in_flight)
}
