//! reqwest over `fetch`. It is no tower service, so its requests are signed in place.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use http_body::Frame;
use reqwest::{Body, Request, Response};

use crate::{middleware::response::HttpResponse, runtime::BoxFuture};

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

/// `fetch` gives a string a `content-type` after signing, and S3 wants that header signed.
pub(super) fn send_text_as_bytes(request: &mut Request) {
    if !request.headers().contains_key(CONTENT_TYPE) {
        let body = request.body_mut();
        *body = body.take().map(|body| into_bytes(body).map_or_else(|form| form, Body::from));
    }
}
