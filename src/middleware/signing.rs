//! From a request to a signed one: read the body if need be, get credentials, sign.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use http::{HeaderMap, Method, Request, header, request::Parts};
use http_body::Body;

use super::{
    SigV4Layer,
    plan::{Declared, Mode, Plan},
    response::HttpResponse,
};
use crate::{
    body::{EventFramer, Hashed, Hashing, Input, Limit, SignedBody},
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
    /// With no mode, the body's hash is what will be signed.
    ForBody {
        head: Parts,
        hashing: Hashing<B>,
        mode: Option<Mode>,
        declared: Declared,
    },
    ForCredentials(Unsigned<B>, CredentialsFuture),
}

/// A request that lacks only credentials.
pub(super) struct Unsigned<B> {
    request: Request<Input<B>>,
    mode: Mode,
    declared: Declared,
}

/// What the response needs to know about its request's signature.
pub(super) struct Receipt {
    sent: Reading,
    explanation: Option<Arc<Explanation>>,
}

impl SigV4Layer {
    /// Signs a request at once, unless something has to be waited for.
    pub(super) fn start<B>(&self, mut request: Request<B>) -> Result<Progress<B>, Error>
    where
        B: Body<Error: Into<BoxError>>,
    {
        if self.skips(&request) {
            let request = request.map(|body| SignedBody::plain(Input::unread(body, None)));
            return Ok(Progress::Signed(request, None));
        }
        let (plan, declared) = self.plan(&mut request)?;
        let (limit, checksum, mode) = match plan {
            Plan::Hash(limit, checksum) => (limit, checksum, None),
            // hyper never polls a body that is declared empty, so see for ourselves that it is.
            Plan::Sign(mode) if declared.length == Some(0) && !request.body().is_end_stream() => {
                (Limit::Memory(0), None, Some(mode))
            }
            Plan::Sign(mode) => {
                // The chunk encoder counts the bytes itself.
                let length = declared.length.filter(|_| !matches!(mode, Mode::Chunks(..)));
                let request = request.map(|body| Input::unread(body, length));
                return self.authenticate(Unsigned { request, mode, declared });
            }
        };
        let (head, body) = request.into_parts();
        let hashing = Hashing::new(body, declared.length, limit, checksum);
        Ok(Progress::Waiting(Box::new(Waiting::ForBody { head, hashing, mode, declared })))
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
            Waiting::ForBody { head, mut hashing, mode, declared } => {
                match hashing.poll_read(cx)? {
                    Poll::Pending => Waiting::ForBody { head, hashing, mode, declared },
                    Poll::Ready(()) => {
                        let unsigned =
                            Unsigned::after_reading(head, hashing.finish(), mode, declared)?;
                        return match self.authenticate(unsigned)? {
                            Progress::Waiting(next) => self.resume(next, cx),
                            signed => Ok(signed),
                        };
                    }
                }
            }
            Waiting::ForCredentials(unsigned, mut future) => match future.as_mut().poll(cx)? {
                Poll::Pending => Waiting::ForCredentials(unsigned, future),
                Poll::Ready(credentials) => {
                    return self.sign(unsigned, &credentials, self.clock().read());
                }
            },
        };
        Ok(Progress::Waiting(waiting))
    }

    /// Learns the time from a response, and adds the extensions that it has earned.
    pub(super) fn finish(&self, receipt: Receipt, response: &mut impl HttpResponse) {
        let (status, headers) = response.head();
        if let Some(skew) = self.clock().observe(receipt.sent, status, headers) {
            response.extensions_mut().insert(skew);
        }
        if let Some(explanation) = receipt.explanation {
            response.extensions_mut().insert(Arc::unwrap_or_clone(explanation));
        }
    }

    fn authenticate<B>(&self, unsigned: Unsigned<B>) -> Result<Progress<B>, Error> {
        let now = self.clock().read();
        if let Some(own) = unsigned.request.extensions().get::<Credentials>().cloned() {
            if own.expires_at().is_some_and(|expiry| !self.clock().doubts(expiry, now.corrected)) {
                own.check_expiry(now.corrected)?;
            }
            return self.sign(unsigned, &own, now);
        }
        if let Some(cached) = self.credentials.current(now.corrected) {
            return self.sign(unsigned, &cached, now);
        }
        let fetcher = self.credentials.clone();
        let future = Box::pin(async move { fetcher.get().await });
        Ok(Progress::Waiting(Box::new(Waiting::ForCredentials(unsigned, future))))
    }

    fn sign<B>(
        &self,
        Unsigned { mut request, mode, declared }: Unsigned<B>,
        credentials: &Credentials,
        now: Reading,
    ) -> Result<Progress<B>, Error> {
        let own_signer = request.extensions().get::<Signer>().cloned();
        let (signer, time) = (own_signer.as_ref().unwrap_or(&self.signer), now.corrected);
        let (signature, request) = match mode {
            Mode::Plain(hash) => {
                let method = request.method().clone();
                settle_length(&method, request.headers_mut(), declared.length)?;
                let signature = signer.sign_checked(
                    &mut request,
                    hash,
                    declared.has_hash_header,
                    credentials,
                    time,
                )?;
                (signature, request.map(SignedBody::plain))
            }
            Mode::Chunks(options, length) => {
                let encoder =
                    signer.sign_chunked(&mut request, length, options, credentials, time)?;
                (
                    encoder.signature().clone(),
                    request.map(|input| SignedBody::chunks(input, encoder)),
                )
            }
            Mode::Events => {
                request.headers_mut().remove(header::CONTENT_LENGTH);
                let seed = signer.sign_checked(
                    &mut request,
                    PayloadHash::EVENTS,
                    declared.has_hash_header,
                    credentials,
                    time,
                )?;
                let events = EventSigner::new(signer, credentials, &seed)?;
                let framer = EventFramer::new(events, self.clock().clone(), self.hashing_limit);
                (seed, request.map(|input| SignedBody::events(input, framer)))
            }
        };
        tracing::debug!(
            service = signer.service(),
            region = signer.region(),
            access_key_id = credentials.access_key_id(),
            method = %request.method(),
            host = request.uri().host(),
            body = ?request.body(),
            "signed a request",
        );
        Ok(Progress::Signed(
            request,
            Some(Receipt { sent: now, explanation: signature.into_explanation() }),
        ))
    }
}

impl<B> Unsigned<B> {
    fn after_reading(
        mut head: Parts,
        read: Hashed<B>,
        mode: Option<Mode>,
        declared: Declared,
    ) -> Result<Self, Error> {
        if let Some((name, value)) = read.checksum {
            headers::set(&mut head.headers, name, value)?;
        }
        Ok(Self {
            request: Request::from_parts(head, read.body),
            mode: mode.unwrap_or_else(|| Mode::Plain(PayloadHash::from_digest(read.sha256))),
            declared: Declared { length: Some(read.len), ..declared },
        })
    }
}

/// Makes the length headers what the client will send, so that they are signed that way.
fn settle_length(method: &Method, map: &mut HeaderMap, length: Option<u64>) -> Result<(), Error> {
    let Some(length) = length else { return Ok(()) };
    // hyper sends no `content-length` for an empty PUT, and S3 answers 411.
    if map.contains_key(header::CONTENT_LENGTH) || (length == 0 && headers::expects_body(method)) {
        map.remove(header::TRANSFER_ENCODING);
        headers::set(map, header::CONTENT_LENGTH, length.into())?;
    }
    Ok(())
}
