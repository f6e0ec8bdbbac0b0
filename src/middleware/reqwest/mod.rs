//! reqwest's types, which take the same path through the layer as `http`'s.
//!
//! On WebAssembly reqwest is another client, over `fetch`, with the same names and fewer methods.

#[cfg(all(not(wasm), feature = "fs", feature = "retry"))]
mod attached_file;
#[cfg(not(wasm))]
mod native;
#[cfg(wasm)]
mod wasm;

#[cfg(all(not(wasm), feature = "fs", feature = "retry"))]
pub(crate) use attached_file::AttachedFile;
use bytes::Bytes;
use http::{HeaderMap, Uri};
#[cfg(all(not(wasm), feature = "reqwest-middleware"))]
pub(crate) use native::from_signed;
#[cfg(not(wasm))]
use native::into_bytes;
use percent_encoding::percent_decode_str;
use reqwest::{Body, Request, RequestBuilder, Url};
#[cfg(wasm)]
use wasm::into_bytes;

use super::{in_place::InMemory, send::IntoRequest};
use crate::error::{Error, ErrorKind};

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
            let message = if cfg!(wasm) {
                "a multipart form cannot be signed, since `fetch` encodes it; send its bytes"
            } else {
                "a stream cannot be signed in place; send it through the layer"
            };
            Error::new(ErrorKind::Unsupported, message)
        })?;
        Ok(into_http(copy)?.map(|body| into_bytes(body).unwrap_or_default()))
    }

    fn update(&mut self, uri: Uri, headers: HeaderMap) -> Result<(), Error> {
        let url =
            from_http(http::Request::get(uri).body("").expect("a URI is valid"))?.url().clone();
        *self.url_mut() = url;
        *self.headers_mut() = headers;
        #[cfg(wasm)]
        wasm::prepare_for_fetch(self);
        Ok(())
    }
}

pub(crate) fn into_http(request: Request) -> Result<http::Request<Body>, Error> {
    request.try_into().map_err(unusable)
}

/// Converts a request, unless reqwest's URL type would make it one for another path.
pub(crate) fn from_http(request: http::Request<impl Into<Body>>) -> Result<Request, Error> {
    convert(request, |given, url| percent_decode_str(given).eq(percent_decode_str(url.path())))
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
    let given = given.path();
    let sent = request.url().path();
    let message = format!("reqwest would send the path {given} as {sent}; use hyper for this key");
    Err(Error::new(ErrorKind::PathChanged, message))
}

pub(super) fn unusable(cause: reqwest::Error) -> Error {
    Error::caused_by(
        ErrorKind::InvalidRequest,
        "the request is not one that can be sent",
        cause.without_url(),
    )
}
