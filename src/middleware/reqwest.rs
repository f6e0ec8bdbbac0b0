//! reqwest's types, which take the same path through the layer as `http`'s.

use std::task::{Context, Poll};

use http::{Extensions, HeaderMap, StatusCode};
use reqwest::{Body, Request, Response};
use tower_service::Service;

use super::{ResponseFuture, SigV4, response::HttpResponse};
use crate::{
    body::SignedBody,
    error::{BoxError, Error, ErrorKind},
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
        self.send(into_http(request), |inner, request| Ok(inner.call(from_signed(request)?)))
    }
}

#[cfg(feature = "fs")]
impl From<crate::body::FileBody> for Body {
    fn from(file: crate::body::FileBody) -> Self {
        Self::wrap(file)
    }
}

pub(super) fn into_http(request: Request) -> Result<http::Request<Body>, Error> {
    request.try_into().map_err(unusable)
}

pub(super) fn from_signed(request: http::Request<SignedBody<Body>>) -> Result<Request, Error> {
    let signed = request.uri().clone();
    // A wrapped body cannot be cloned, so one that was in memory stays plain bytes.
    let request =
        request.map(|body| body.unwrap_or_else(|body| body.as_bytes().is_some(), Body::wrap));
    let request = Request::try_from(request).map_err(unusable)?;
    if request.url().path() == signed.path() {
        return Ok(request);
    }
    let (signed, sent) = (signed.path(), request.url().path());
    let message = format!("reqwest would send the path {signed} as {sent}; use hyper for this key");
    Err(Error::new(ErrorKind::PathChanged, message))
}

impl HttpResponse for Response {
    fn head(&self) -> (StatusCode, &HeaderMap) {
        (self.status(), self.headers())
    }

    fn extensions_mut(&mut self) -> &mut Extensions {
        self.extensions_mut()
    }
}

fn unusable(cause: reqwest::Error) -> Error {
    Error::caused_by(
        ErrorKind::InvalidRequest,
        "the URL is not one that can be sent",
        cause.without_url(),
    )
}
