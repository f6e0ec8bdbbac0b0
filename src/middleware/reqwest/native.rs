//! reqwest over hyper: a tower service, whose body can be a stream.

use std::{
    pin::Pin,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use http::{Extensions, HeaderMap, StatusCode};
use http_body::Body as _;
use reqwest::{Body, Request, Response};
use tower_service::Service;

use super::{convert, into_http};
#[cfg(feature = "fs")]
use crate::body::FileBody;
use crate::{
    body::{RequestBody, SignedBody},
    error::{BoxError, Error},
    middleware::{ResponseFuture, SigV4, receipt::HttpResponse},
};

impl<S> Service<Request> for SigV4<S>
where
    S: Service<Request, Response = Response> + Clone,
    S::Error: Into<BoxError>,
{
    type Response = Response;
    type Error = BoxError;
    type Future = ResponseFuture<S, Body, S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.get_mut().poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        self.start(into_http(request), |inner, request| Ok(inner.call(from_signed(request)?)))
    }
}

#[cfg(feature = "config")]
impl<S: Service<Request> + Clone> SigV4<S> {
    /// As `call`, for a request that is already `http`'s. Each conversion parses the URL again.
    pub(crate) fn call_reqwest(
        &mut self,
        request: http::Request<Body>,
    ) -> ResponseFuture<S, Body, S::Future> {
        self.start(Ok(request), |inner, request| Ok(inner.call(from_signed(request)?)))
    }
}

#[cfg(feature = "fs")]
impl From<FileBody> for Body {
    fn from(file: FileBody) -> Self {
        Self::wrap(file)
    }
}

impl From<RequestBody> for Body {
    fn from(body: RequestBody) -> Self {
        body.into_bytes().map_or_else(Self::wrap, Self::from)
    }
}

impl From<Body> for RequestBody {
    fn from(body: Body) -> Self {
        into_bytes(body).map_or_else(Self::wrap, Self::from)
    }
}

impl HttpResponse for Response {
    type Body = Body;

    fn head(&self) -> (StatusCode, &HeaderMap) {
        (self.status(), self.headers())
    }

    fn extensions_mut(&mut self) -> &mut Extensions {
        self.extensions_mut()
    }

    fn attach(&mut self, extension: impl Clone + Send + Sync + 'static) {
        self.extensions_mut().insert(extension);
    }

    fn into_http(self) -> http::Response<Body> {
        self.into()
    }
}

pub(crate) fn from_signed(request: http::Request<SignedBody<Body>>) -> Result<Request, Error> {
    // A wrapped body cannot be cloned, so one that was in memory stays plain bytes.
    let request =
        request.map(|body| body.unwrap_or_else(|body| body.as_bytes().is_some(), Body::wrap));
    convert(request, |signed, url| signed == url.path())
}

/// reqwest lends the bytes of a body in memory, but gives them up only as its one frame.
pub(super) fn into_bytes(mut body: Body) -> Result<Bytes, Body> {
    if body.as_bytes().is_none() {
        return Err(body);
    }
    match Pin::new(&mut body).poll_frame(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(Some(Ok(frame))) => Ok(frame.into_data().unwrap_or_default()),
        _ => Ok(Bytes::new()),
    }
}
