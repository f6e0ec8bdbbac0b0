//! reqwest's types, which take the same path through the layer as `http`'s.

use std::{
    pin::Pin,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use http::{Extensions, HeaderMap, StatusCode, Uri};
use http_body::Body as _;
use percent_encoding::percent_decode_str;
use reqwest::{Body, Request, RequestBuilder, Response, Url};
use tower_service::Service;

use super::{ResponseFuture, SigV4, in_place::InMemory, response::HttpResponse, send::IntoRequest};
#[cfg(feature = "fs")]
use crate::body::FileBody;
use crate::{
    body::{RequestBody, SignedBody},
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
        self.start(into_http(request), |inner, request| Ok(inner.call(from_signed(request)?)))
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

impl IntoRequest for Request {
    type Request = Self;

    fn into_request(self) -> Result<Self, Error> {
        Ok(self)
    }
}

impl IntoRequest for RequestBuilder {
    type Request = Request;

    fn into_request(self) -> Result<Request, Error> {
        self.build().map_err(unusable)
    }
}

impl InMemory for Request {
    fn copy(&self) -> Result<http::Request<Bytes>, Error> {
        let copy = self.try_clone().ok_or_else(|| {
            let message = "a stream cannot be signed in place; send it through the layer";
            Error::new(ErrorKind::Unsupported, message)
        })?;
        Ok(into_http(copy)?.map(|body| into_bytes(body).unwrap_or_default()))
    }

    fn update(&mut self, uri: Uri, headers: HeaderMap) -> Result<(), Error> {
        let url =
            from_http(http::Request::get(uri).body("").expect("a URI is valid"))?.url().clone();
        (*self.url_mut(), *self.headers_mut()) = (url, headers);
        Ok(())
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

    fn into_http(self) -> http::Response<Body> {
        self.into()
    }
}

pub(crate) fn into_http(request: Request) -> Result<http::Request<Body>, Error> {
    request.try_into().map_err(unusable)
}

/// Converts a request, unless reqwest's URL type would make it one for another path.
pub(crate) fn from_http(request: http::Request<impl Into<Body>>) -> Result<Request, Error> {
    convert(request, |given, url| percent_decode_str(given).eq(percent_decode_str(url.path())))
}

pub(crate) fn from_signed(request: http::Request<SignedBody<Body>>) -> Result<Request, Error> {
    // A wrapped body cannot be cloned, so one that was in memory stays plain bytes.
    let request =
        request.map(|body| body.unwrap_or_else(|body| body.as_bytes().is_some(), Body::wrap));
    convert(request, |signed, url| signed == url.path())
}

fn convert(
    request: http::Request<impl Into<Body>>,
    is_same: fn(&str, &Url) -> bool,
) -> Result<Request, Error> {
    let given = request.uri().clone();
    let request = Request::try_from(request).map_err(unusable)?;
    if is_same(given.path(), request.url()) {
        return Ok(request);
    }
    let (given, sent) = (given.path(), request.url().path());
    let message = format!("reqwest would send the path {given} as {sent}; use hyper for this key");
    Err(Error::new(ErrorKind::PathChanged, message))
}

/// reqwest lends the bytes of a body in memory, but gives them up only as its one frame.
fn into_bytes(mut body: Body) -> Result<Bytes, Body> {
    if body.as_bytes().is_none() {
        return Err(body);
    }
    match Pin::new(&mut body).poll_frame(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(Some(Ok(frame))) => Ok(frame.into_data().unwrap_or_default()),
        _ => Ok(Bytes::new()),
    }
}

pub(super) fn unusable(cause: reqwest::Error) -> Error {
    Error::caused_by(
        ErrorKind::InvalidRequest,
        "the request is not one that can be sent",
        cause.without_url(),
    )
}
