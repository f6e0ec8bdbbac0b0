//! reqwest over `fetch`. It is no tower service, so its requests are signed in place.

use std::{
    mem,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{
    HeaderMap, Method, StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE},
};
use http_body::Frame;
use reqwest::{Body, Client, Request, RequestBuilder, Response};

use crate::{event_stream::Messages, middleware::receipt::HttpResponse, runtime::BoxFuture};

impl HttpResponse for Response {
    type Body = WholeBody;

    fn head(&self) -> (StatusCode, &HeaderMap) {
        (self.status(), self.headers())
    }

    /// This response has no extensions.
    fn attach(&mut self, _: impl Clone + Send + Sync + 'static) {}

    fn into_http(self) -> http::Response<WholeBody> {
        let status = self.status();
        let headers = self.headers().clone();
        let mut response = http::Response::new(WholeBody(Some(Box::pin(self.bytes()))));
        *response.status_mut() = status;
        *response.headers_mut() = headers;
        response
    }
}

/// The messages come once the whole response has arrived.
impl From<Response> for Messages<WholeBody> {
    fn from(response: Response) -> Self {
        response.into_http().into()
    }
}

/// A response's body as one frame, which is all that reqwest gives without its `stream` feature.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
#[expect(missing_debug_implementations, reason = "nothing outside the crate can name it")]
pub struct WholeBody(Option<BoxFuture<reqwest::Result<Bytes>>>);

impl http_body::Body for WholeBody {
    type Data = Bytes;
    type Error = reqwest::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<reqwest::Result<Frame<Bytes>>>> {
        let Some(reading) = &mut self.0 else { return Poll::Ready(None) };
        let result = ready!(reading.as_mut().poll(cx));
        self.0 = None;
        Poll::Ready(Some(result.map(Frame::data)))
    }
}

pub(super) fn into_bytes(body: Body) -> Result<Bytes, Body> {
    body.as_bytes().map(Bytes::copy_from_slice).ok_or(body)
}

/// Keeps `fetch` from changing a request after it has been signed.
pub(super) fn prepare_for_fetch(request: &mut Request) {
    bypass_cache(request);
    // `fetch` would give a string a `content-type`, and S3 wants that header signed.
    if !request.headers().contains_key(CONTENT_TYPE) {
        let body = request.body_mut();
        *body = body.take().map(|body| into_bytes(body).map_or_else(|form| form, Body::from));
    }
}

/// Sets the cache mode `no-store` on a signed `GET` or `HEAD`.
///
/// A browser's cache rewrites `range`, and Cloudflare's turns `HEAD` into `GET`, which breaks the
/// signature. A cache also responds with old bytes, whatever the credentials. Other methods keep
/// their mode, since `no-store` adds a `cache-control` header that S3 would store with an object.
fn bypass_cache(request: &mut Request) {
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    if is_read && request.headers().contains_key(AUTHORIZATION) {
        // Only reqwest's builder can set the mode. Its client holds nothing but default headers.
        let placeholder = Request::new(Method::GET, request.url().clone());
        let builder = RequestBuilder::from_parts(Client::new(), mem::replace(request, placeholder));
        *request = builder.fetch_cache_no_store().build().expect("made from a valid request");
    }
}
