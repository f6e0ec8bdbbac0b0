//! From a request to a signed one: read the body if need be, get credentials, sign.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use http::{Request, header, request::Parts};
use http_body::Body;

use super::{
    SigV4Layer,
    plan::{Job, Mode, Plan},
    response::HttpResponse,
};
use crate::{
    body::{ChunkFramer, EventFramer, Framing, Hashed, Hashing, Input, SignedBody},
    clock::Reading,
    credentials::Credentials,
    error::{BoxError, Error},
    event_stream::EventSigner,
    sign::{Explanation, PayloadHash, Signer, headers},
};

type CredentialsFuture = Pin<Box<dyn Future<Output = Result<Credentials, Error>> + Send>>;

/// How far signing has come. The body is read first, so that the credentials and the time are
/// fresh however long it took.
#[allow(clippy::large_enum_variant, reason = "boxing the usual case would cost an allocation")]
pub(super) enum Progress<B> {
    /// With a receipt unless the request goes unsigned.
    Signed(Request<SignedBody<B>>, Option<Receipt>),
    Waiting(Box<Waiting<B>>),
}

#[allow(clippy::large_enum_variant, reason = "always boxed as a whole")]
pub(super) enum Waiting<B> {
    ForBody(Parts, Hashing<B>, Job),
    ForCredentials(Request<Input<B>>, Job, CredentialsFuture),
}

/// What the response needs to know about its request's signature.
pub(super) struct Receipt {
    sent: Reading,
    explanation: Option<Arc<Explanation>>,
}

impl SigV4Layer {
    /// Signs a request at once, unless something has to be waited for.
    #[inline]
    pub(super) fn start<B>(&self, mut request: Request<B>) -> Result<Progress<B>, Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        if self.skips(&request) {
            let request =
                request.map(|body| SignedBody::new(Input::unread(body, None), Framing::None));
            return Ok(Progress::Signed(request, None));
        }
        let Plan { read_first, job } = self.plan(&mut request)?;
        if let Some((limit, checksum)) = read_first {
            let (head, body) = request.into_parts();
            let hashing = Hashing::new(body, job.length, limit, checksum);
            return Ok(Progress::Waiting(Box::new(Waiting::ForBody(head, hashing, job))));
        }
        // The chunk encoder counts the bytes itself.
        let length = job.length.filter(|_| !matches!(job.mode, Mode::Chunks(..)));
        self.authenticate(request, job, |body| Input::unread(body, length))
    }

    /// Carries on with a request until it is signed or has to wait again.
    pub(super) fn resume<B>(
        &self,
        mut waiting: Box<Waiting<B>>,
        cx: &mut Context<'_>,
    ) -> Result<Progress<B>, Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        *waiting = match *waiting {
            Waiting::ForBody(head, mut hashing, job) => match hashing.poll_read(cx)? {
                Poll::Pending => Waiting::ForBody(head, hashing, job),
                Poll::Ready(()) => {
                    return match self.after_reading(head, hashing.finish(), job)? {
                        Progress::Waiting(next) => self.resume(next, cx),
                        signed => Ok(signed),
                    };
                }
            },
            Waiting::ForCredentials(mut request, job, mut future) => {
                match future.as_mut().poll(cx)? {
                    Poll::Pending => Waiting::ForCredentials(request, job, future),
                    Poll::Ready(credentials) => {
                        let (framing, receipt) =
                            self.sign(&mut request, job, &credentials, self.clock().read())?;
                        return Ok(Progress::Signed(
                            request.map(|input| SignedBody::new(input, framing)),
                            Some(receipt),
                        ));
                    }
                }
            }
        };
        Ok(Progress::Waiting(waiting))
    }

    /// Learns the time from a response, and adds the extensions that it has earned.
    #[inline]
    pub(super) fn finish(&self, receipt: Receipt, response: &mut impl HttpResponse) {
        let (status, headers) = response.head();
        if let Some(skew) = self.clock().observe(receipt.sent, status, headers) {
            response.extensions_mut().insert(skew);
        }
        if let Some(explanation) = receipt.explanation {
            response.extensions_mut().insert(Arc::unwrap_or_clone(explanation));
        }
    }

    fn after_reading<B>(
        &self,
        mut head: Parts,
        read: Hashed<B>,
        mut job: Job,
    ) -> Result<Progress<B>, Error> {
        if let Some((name, value)) = read.checksum {
            headers::set(&mut head.headers, name, value)?;
        }
        if let Mode::Hashed(hash) = &mut job.mode {
            *hash = PayloadHash::from_digest(read.sha256);
        }
        job.length = Some(read.len);
        self.authenticate(Request::from_parts(head, read.body), job, |input| input)
    }

    /// The body is wrapped last, because moving a request costs as much as a step of signing it.
    #[inline]
    fn authenticate<T, B>(
        &self,
        mut request: Request<T>,
        job: Job,
        wrap: impl FnOnce(T) -> Input<B>,
    ) -> Result<Progress<B>, Error> {
        let now = self.clock().read();
        let (framing, receipt) = if let Some(own) =
            request.extensions().get::<Credentials>().cloned()
        {
            if own.expires_at().is_some_and(|expiry| !self.clock().doubts(expiry, now.corrected)) {
                own.check_expiry(now.corrected)?;
            }
            self.sign(&mut request, job, &own, now)?
        } else if let Some(cached) = self.credentials.current(now.corrected) {
            self.sign(&mut request, job, &cached, now)?
        } else {
            let fetcher = self.credentials.clone();
            let future = Box::pin(async move { fetcher.get().await });
            return Ok(Progress::Waiting(Box::new(Waiting::ForCredentials(
                request.map(wrap),
                job,
                future,
            ))));
        };
        Ok(Progress::Signed(
            request.map(|body| SignedBody::new(wrap(body), framing)),
            Some(receipt),
        ))
    }

    fn sign<T>(
        &self,
        request: &mut Request<T>,
        job: Job,
        credentials: &Credentials,
        now: Reading,
    ) -> Result<(Framing, Receipt), Error> {
        let own_signer = request.extensions().get::<Signer>().cloned();
        let (signer, time) = (own_signer.as_ref().unwrap_or(&self.signer), now.corrected);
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
                (signer.sign_checked(request, job.present, hash, credentials, time)?, Framing::None)
            }
            Mode::Chunks(options, length) => {
                let encoder = signer.sign_chunked(request, length, options, credentials, time)?;
                (encoder.signature().clone(), Framing::Chunks(Box::new(ChunkFramer::new(encoder))))
            }
            Mode::Events => {
                request.headers_mut().remove(header::CONTENT_LENGTH);
                let seed = signer.sign_checked(
                    request,
                    job.present,
                    PayloadHash::EVENTS,
                    credentials,
                    time,
                )?;
                let events = EventSigner::new(signer, credentials, &seed)?;
                (
                    seed,
                    Framing::Events(Box::new(EventFramer::new(
                        events,
                        self.clock().clone(),
                        self.hashing_limit,
                    ))),
                )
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
        Ok((framing, Receipt { sent: now, explanation: signature.into_explanation() }))
    }
}
