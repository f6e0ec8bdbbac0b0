//! The user's tower layers inside a client.
//!
//! A layer is applied once, when it is added, so that its state is shared by every client that is
//! derived from this one: a concurrency limit still holds after `with_credentials`. The service
//! below the layers therefore belongs to no client, and each request tells it where to go on.

use std::{
    fmt,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use reqwest::{Body, Url};
use tower_layer::Layer;
use tower_service::Service;

use super::stack::{Stack, with_url};
use crate::{
    body::RequestBody,
    config::Purpose,
    error::{BoxError, Error, ErrorKind},
    middleware::ready_and_call,
    retry::RetryFuture,
};

/// The rest of a [`ServiceClient`](crate::ServiceClient), as a layer inside it sees it.
///
/// It takes an [`http::Request`] with a [`RequestBody`], not yet signed, and returns an
/// [`http::Response`] whatever its status. A layer that makes a new request must give it the old
/// one's extensions, which hold its settings and its credentials.
pub struct InnerService(Box<dyn ErasedService>);

/// A tower layer that fits around a [`InnerService`].
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait ClientLayer {
    fn wrap(&self, inner: InnerService) -> InnerService;
}

impl<L: Layer<InnerService, Service: ErasedService + 'static>> ClientLayer for L {
    fn wrap(&self, inner: InnerService) -> InnerService {
        InnerService(Box::new(self.layer(inner)))
    }
}

/// A request extension: where the request goes on below the layers.
#[derive(Clone)]
pub(super) enum Next {
    Retries(Arc<Stack>),
    Signing(Arc<Stack>, Purpose),
}

impl InnerService {
    /// Puts `layer` around the layers that are already there.
    pub(super) fn add(layers: &mut Option<Self>, layer: impl ClientLayer) {
        *layers = Some(layer.wrap(layers.take().unwrap_or_else(|| Self(Box::new(Innermost)))));
    }

    pub(super) async fn send(
        &self,
        mut request: Request<RequestBody>,
        next: Next,
    ) -> Result<reqwest::Response, BoxError> {
        let url = Url::parse(&request.uri().to_string());
        request.extensions_mut().insert(next);
        let response = ready_and_call(&mut self.clone(), request).await?;
        Ok(match url {
            Ok(url) => with_url(response, url),
            Err(_) => response.into(),
        })
    }
}

impl Service<Request<RequestBody>> for InnerService {
    type Response = Response<Body>;
    type Error = BoxError;
    type Future = RetryFuture<Response<Body>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.0.poll_erased(cx)
    }

    fn call(&mut self, request: Request<RequestBody>) -> Self::Future {
        self.0.call_erased(request)
    }
}

impl Clone for InnerService {
    fn clone(&self) -> Self {
        Self(self.0.clone_erased())
    }
}

impl fmt::Debug for InnerService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InnerService").finish_non_exhaustive()
    }
}

/// A service that a layer may make. It too is public only so that it can stand in a bound.
pub trait ErasedService: Send + Sync {
    fn poll_erased(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>>;
    fn call_erased(&mut self, request: Request<RequestBody>) -> RetryFuture<Response<Body>>;
    fn clone_erased(&self) -> Box<dyn ErasedService>;
}

impl<S, B> ErasedService for S
where
    S: Service<
            Request<RequestBody>,
            Response = Response<B>,
            Error: Into<BoxError>,
            Future: Send + 'static,
        > + Clone
        + Send
        + Sync
        + 'static,
    B: http_body::Body<Data: Into<Bytes>, Error: Into<BoxError>> + Send + Sync + 'static,
{
    fn poll_erased(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.poll_ready(cx).map_err(Into::into)
    }

    fn call_erased(&mut self, request: Request<RequestBody>) -> RetryFuture<Response<Body>> {
        let calling = self.call(request);
        RetryFuture(Box::pin(async {
            calling.await.map(|response| response.map(Body::wrap)).map_err(Into::into)
        }))
    }

    fn clone_erased(&self) -> Box<dyn ErasedService> {
        Box::new(self.clone())
    }
}

#[derive(Clone)]
struct Innermost;

impl ErasedService for Innermost {
    fn poll_erased(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call_erased(&mut self, mut request: Request<RequestBody>) -> RetryFuture<Response<Body>> {
        RetryFuture(Box::pin(async move {
            let response = match request.extensions_mut().remove() {
                Some(Next::Retries(stack)) => stack.retry(request).await?,
                Some(Next::Signing(stack, purpose)) => {
                    stack.sign_and_send(request, purpose).await?
                }
                None => {
                    let message = "a layer of the client made a new request, and must give it the \
                                   extensions of the one that it was called with";
                    return Err(Error::new(ErrorKind::InvalidRequest, message).into());
                }
            };
            Ok(response.into())
        }))
    }

    fn clone_erased(&self) -> Box<dyn ErasedService> {
        Box::new(Self)
    }
}
