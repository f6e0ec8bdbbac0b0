//! A user's stack with its type erased, for the parts of this crate that make requests of their own.

use std::{
    future::poll_fn,
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll},
};

use http::{Request, Response};
use http_body::Body;
use http_body_util::BodyExt;
use tower_service::Service;

use crate::{
    body::RequestBody,
    error::{BoxError, Error},
    runtime::BoxFuture,
};

/// A hyper or reqwest client, or a tower stack around one.
///
/// It is implemented for every service that is `Clone + Send + 'static` and takes either an
/// [`http::Request`] with a [`RequestBody`] or a `reqwest::Request`. `Request` is inferred.
pub trait HttpClient<Request>: Erase<Request> {}

impl<S: Erase<Request>, Request> HttpClient<Request> for S {}

/// Public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait Erase<Request> {
    fn erase(self) -> Transport;
}

type TransportFuture = BoxFuture<Result<Response<RequestBody>, Error>>;

/// A clone of the stack whose `poll_ready` has succeeded. Call it once.
pub(crate) type ReadyTransport = Box<dyn FnOnce(Request<RequestBody>) -> TransportFuture + Send>;

#[derive(Clone)]
#[expect(missing_debug_implementations, reason = "nothing outside the crate can name it")]
pub struct Transport(Arc<dyn Fn() -> BoxFuture<Result<ReadyTransport, Error>> + Send + Sync>);

impl Transport {
    /// `convert` makes the service's kind of request.
    pub(crate) fn new<S, R, B>(
        service: S,
        convert: fn(Request<RequestBody>) -> Result<R, Error>,
    ) -> Self
    where
        S: Service<R, Response: Into<Response<B>> + 'static, Error: Into<BoxError>, Future: Send>
            + Clone
            + Send
            + 'static,
        R: Send + 'static,
        B: Body<Error: Into<BoxError>> + Send + 'static,
    {
        // The lock spares the service from being `Sync`.
        let service = Mutex::new(service);
        Self(Arc::new(move || {
            let mut service = service.lock().unwrap_or_else(PoisonError::into_inner).clone();
            Box::pin(async move {
                // This is not `ready_and_call`, because a transfer starts its stall timer between
                // the two steps: waiting for a busy service is no stall.
                poll_fn(|cx| service.poll_ready(cx)).await.map_err(Error::of_client)?;
                Ok(Box::new(move |request| -> TransportFuture {
                    let sending = convert(request).map(|request| service.call(request));
                    Box::pin(async move {
                        let response: Response<B> =
                            sending?.await.map_err(Error::of_client)?.into();
                        // `wrap` alone would blame a failure on the request's body.
                        Ok(response.map(|body| RequestBody::wrap(body.map_err(Error::of_client))))
                    })
                }) as ReadyTransport)
            })
        }))
    }

    pub(crate) fn ready(&self) -> BoxFuture<Result<ReadyTransport, Error>> {
        (self.0)()
    }

    pub(crate) fn exchange(&self, request: Request<RequestBody>) -> TransportFuture {
        let ready = self.ready();
        Box::pin(async move { ready.await?(request).await })
    }
}

/// So that layers can go around it.
impl<B: Body<Error: Into<BoxError>> + Send + 'static> Service<Request<B>> for Transport {
    type Response = Response<RequestBody>;
    type Error = Error;
    type Future = TransportFuture;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> TransportFuture {
        self.exchange(request.map(RequestBody::wrap))
    }
}

impl<S, B> Erase<Request<RequestBody>> for S
where
    S: Service<Request<RequestBody>, Response = Response<B>, Error: Into<BoxError>, Future: Send>
        + Clone
        + Send
        + 'static,
    B: Body<Error: Into<BoxError>> + Send + 'static,
{
    fn erase(self) -> Transport {
        Transport::new(self, Ok)
    }
}

#[cfg(feature = "reqwest")]
impl<S> Erase<reqwest::Request> for S
where
    S: Service<reqwest::Request, Response = reqwest::Response, Error: Into<BoxError>, Future: Send>
        + Clone
        + Send
        + 'static,
{
    fn erase(self) -> Transport {
        Transport::new::<_, _, reqwest::Body>(self, super::reqwest::from_http)
    }
}
