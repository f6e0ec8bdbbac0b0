use std::{
    sync::Arc,
    task::{Context, Poll},
};

use http::{Request, Response};
use http_body::Body;
use tower_service::Service;

use super::{ResponseFuture, engine::Engine, future::CallInner, plan::BodyAccess};
use crate::{
    body::SignedBody,
    error::{BoxError, Error},
};

/// A service that signs each request and passes it to an HTTP client. [`SigV4Layer`](crate::SigV4Layer) makes it.
///
/// It takes an [`http::Request`] with any body. With the `reqwest` feature it also wraps a
/// `reqwest::Client` and takes a `reqwest::Request`. Build that client with
/// `redirect::Policy::none()`: reqwest follows redirects after signing, and would hand the session
/// token to another host.
///
/// The inner service must be `Clone`, because a request may have to wait for its body or for
/// credentials. It is then sent through the very instance that was polled ready.
#[derive(Clone, Debug)]
pub struct SigV4<S> {
    inner: S,
    engine: Arc<Engine>,
}

impl<S> SigV4<S> {
    /// Returns the inner service.
    pub fn get_ref(&self) -> &S {
        &self.inner
    }

    /// Returns the inner service, mutably.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.inner
    }

    /// Gives up the inner service.
    pub fn into_inner(self) -> S {
        self.inner
    }

    pub(super) fn new(inner: S, engine: Engine) -> Self {
        Self { inner, engine: Arc::new(engine) }
    }

    #[inline]
    pub(super) fn start<B, F>(
        &mut self,
        request: Result<Request<B>, Error>,
        call: CallInner<S, B, F>,
    ) -> ResponseFuture<S, B, F>
    where
        S: Clone,
        B: Body<Error: Into<BoxError>>,
    {
        let signing = request.and_then(|request| self.engine.start(request, BodyAccess::Replace));
        ResponseFuture::new(Arc::clone(&self.engine), signing, &mut self.inner, call)
    }
}

impl<S, B, ResponseBody> Service<Request<B>> for SigV4<S>
where
    S: Service<Request<SignedBody<B>>, Response = Response<ResponseBody>> + Clone,
    S::Error: Into<BoxError>,
    B: Body,
    B::Error: Into<BoxError>,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = ResponseFuture<S, B, S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        self.start(Ok(request), |inner, request| Ok(inner.call(request)))
    }
}
