//! JavaScript's `fetch` as a tower service. It holds each body in memory.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use http_body_util::{BodyExt, Full};
use js_sys::{Array, Promise, Uint8Array};
use tower::{BoxError, Service};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::{Headers, RequestInit, RequestRedirect};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = fetch)]
    fn global_fetch(request: &web_sys::Request) -> Promise;
}

#[derive(Clone, Copy)]
pub struct Fetch;

impl<B: Body<Error: Into<BoxError>> + 'static> Service<Request<B>> for Fetch {
    type Response = Response<Full<Bytes>>;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, BoxError>>>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        Box::pin(async move {
            let response = JsFuture::from(global_fetch(&to_js(request).await?)).await;
            from_js(response.map_err(js_error)?.into()).await
        })
    }
}

async fn to_js(
    request: Request<impl Body<Error: Into<BoxError>>>,
) -> Result<web_sys::Request, BoxError> {
    let (head, body) = request.into_parts();
    let headers = Headers::new().map_err(js_error)?;
    for (name, value) in &head.headers {
        headers.append(name.as_str(), value.to_str()?).map_err(js_error)?;
    }
    let init = RequestInit::new();
    init.set_method(head.method.as_str());
    init.set_headers(&headers);
    // Following a redirect would hand the session token to another host.
    init.set_redirect(RequestRedirect::Manual);
    let body = body.collect().await.map_err(Into::into)?.to_bytes();
    if !body.is_empty() {
        init.set_body(&Uint8Array::from(&body[..]));
    }
    web_sys::Request::new_with_str_and_init(&head.uri.to_string(), &init).map_err(js_error)
}

async fn from_js(response: web_sys::Response) -> Result<Response<Full<Bytes>>, BoxError> {
    let mut builder = Response::builder().status(response.status());
    for entry in response.headers().entries() {
        let pair: Array = entry.map_err(js_error)?.into();
        let text = |index| pair.get(index).as_string().unwrap_or_default();
        builder = builder.header(text(0), text(1));
    }
    let body = JsFuture::from(response.array_buffer().map_err(js_error)?).await;
    Ok(builder.body(Uint8Array::new(&body.map_err(js_error)?).to_vec().into())?)
}

/// A JavaScript exception is not `Send`, so only its text is kept.
pub fn js_error(exception: JsValue) -> BoxError {
    match exception.dyn_into::<js_sys::Error>() {
        Ok(error) => String::from(error.message()).into(),
        Err(other) => other.as_string().unwrap_or_else(|| "JavaScript threw".to_owned()).into(),
    }
}
