//! JavaScript's `fetch` as a tower service, for a Cloudflare Worker, a browser or Node.
//!
//! A response's body is streamed. So is a request's in a Worker. Dropping the future or the
//! response's body, as a timeout does, ends the request.

use std::{
    future::poll_fn,
    pin::{Pin, pin},
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use http::{Method, Request, Response, request::Parts};
use http_body::{Body, Frame};
use http_body_util::BodyExt;
use js_sys::{Array, Promise, Reflect, Uint8Array};
use tower::{BoxError, Service};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::{
    AbortController, Blob, Headers, ReadableStream, ReadableStreamDefaultReader, RequestCache,
    RequestInit, RequestRedirect, WritableStream,
};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = fetch)]
    fn global_fetch(url: &str, init: &RequestInit) -> Promise;

    /// Cloudflare's stream of a known length, which `fetch` sends with a `content-length`.
    type FixedLengthStream;
    #[wasm_bindgen(constructor, catch)]
    fn new(length: f64) -> Result<FixedLengthStream, JsValue>;
    #[wasm_bindgen(method, getter)]
    fn readable(this: &FixedLengthStream) -> ReadableStream;
    #[wasm_bindgen(method, getter)]
    fn writable(this: &FixedLengthStream) -> WritableStream;
}

#[derive(Clone, Copy)]
pub struct Fetch;

impl<B: Body<Error: Into<BoxError>> + 'static> Service<Request<B>> for Fetch {
    type Response = Response<FetchBody>;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, BoxError>>>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        Box::pin(async move {
            let (head, body) = request.into_parts();
            let controller = AbortController::new().map_err(js_error)?;
            let init: RequestInit = options(&head)?;
            init.set_signal(Some(&controller.signal()));
            let abort = AbortOnDrop(Some(controller));
            from_js(send(&head.uri.to_string(), &init, body).await?, abort)
        })
    }
}

fn options(head: &Parts) -> Result<RequestInit, BoxError> {
    let headers = Headers::new().map_err(js_error)?;
    for (name, value) in &head.headers {
        headers.append(name.as_str(), value.to_str()?).map_err(js_error)?;
    }
    let init = RequestInit::new();
    init.set_method(head.method.as_str());
    init.set_headers(&headers);
    // Following a redirect would hand the session token to another host.
    init.set_redirect(RequestRedirect::Manual);
    // A cache changes requests after they are signed: a browser's rewrites `range`, and
    // Cloudflare's turns `HEAD` into `GET`. It also responds without asking the server. Other
    // methods keep the default, since this mode adds a `cache-control` that S3 would store.
    if matches!(head.method, Method::GET | Method::HEAD) {
        init.set_cache(RequestCache::NoStore);
    }
    Ok(init)
}

async fn send(
    url: &str,
    init: &RequestInit,
    body: impl Body<Error: Into<BoxError>>,
) -> Result<web_sys::Response, BoxError> {
    let mut body = pin!(body);
    let length: Option<u64> = body.size_hint().exact().filter(|&length| length > 0);
    let Some(stream) = length.and_then(|length| FixedLengthStream::new(length as f64).ok()) else {
        // A browser sends a stream with no `content-length`, which S3 refuses. So the body is
        // gathered first, outside the module's memory, which never shrinks.
        let chunks = Array::new();
        while let Some(chunk) = next_chunk(&mut body).await? {
            chunks.push(&chunk);
        }
        if chunks.length() > 0 {
            init.set_body(&Blob::new_with_u8_array_sequence(&chunks).map_err(js_error)?.into());
        }
        return Ok(JsFuture::from(global_fetch(url, init)).await.map_err(js_error)?.into());
    };

    init.set_body(&stream.readable());
    let mut response = JsFuture::from(global_fetch(url, init));
    let mut writing = pin!(write(body, stream.writable()));
    let mut is_written = false;
    // The server may refuse the request before it has the whole body.
    poll_fn(|cx| {
        is_written = is_written || writing.as_mut().poll(cx)?.is_ready();
        Pin::new(&mut response).poll(cx).map_ok(Into::into).map_err(js_error)
    })
    .await
}

/// Copies `body` to `stream`. It fails only if the body does, since `fetch` reports the rest.
async fn write(
    mut body: impl Body<Error: Into<BoxError>> + Unpin,
    stream: WritableStream,
) -> Result<(), BoxError> {
    let writer = stream.get_writer().map_err(js_error)?;
    while let Some(chunk) = next_chunk(&mut body).await? {
        if JsFuture::from(writer.write_with_chunk(&chunk)).await.is_err() {
            return Ok(());
        }
    }
    let _ = JsFuture::from(writer.close()).await;
    Ok(())
}

async fn next_chunk(
    body: &mut (impl Body<Error: Into<BoxError>> + Unpin),
) -> Result<Option<Uint8Array>, BoxError> {
    while let Some(frame) = body.frame().await {
        if let Ok(mut data) = frame.map_err(Into::into)?.into_data()
            && data.has_remaining()
        {
            return Ok(Some(Uint8Array::from(&data.copy_to_bytes(data.remaining())[..])));
        }
    }
    Ok(None)
}

fn from_js(
    response: web_sys::Response,
    abort: AbortOnDrop,
) -> Result<Response<FetchBody>, BoxError> {
    // A browser hides the status and the headers of a redirect that it does not follow.
    if response.status() == 0 {
        return Err("the server responded with a redirect, which is not followed".into());
    }
    let mut builder = Response::builder().status(response.status());
    for entry in response.headers().entries() {
        let pair: Array = entry.map_err(js_error)?.into();
        let text = |index| pair.get(index).as_string().unwrap_or_default();
        builder = builder.header(text(0), text(1));
    }
    Ok(builder.body(FetchBody { stream: response.body(), reader: None, read: None, abort })?)
}

/// A response's body, read as it arrives.
#[derive(Debug)]
pub struct FetchBody {
    /// `None` if the response has no body, or it has ended.
    stream: Option<ReadableStream>,
    /// Made at the first read, since it locks the stream.
    reader: Option<ReadableStreamDefaultReader>,
    read: Option<JsFuture>,
    abort: AbortOnDrop,
}

impl FetchBody {
    /// Gives an unread body to JavaScript, which then passes it on without the module's help.
    pub fn into_stream(mut self) -> Option<ReadableStream> {
        self.abort.0 = None;
        self.stream
    }
}

impl Body for FetchBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let this = self.get_mut();
        let Some(stream) = &this.stream else { return Poll::Ready(None) };
        let reader = this.reader.get_or_insert_with(|| stream.get_reader().unchecked_into());
        let read = this.read.get_or_insert_with(|| reader.read().into());
        let result = ready!(Pin::new(read).poll(cx));
        this.read = None;
        let chunk =
            result.and_then(|item| Reflect::get(&item, &"value".into())).map_err(js_error)?;
        if chunk.is_undefined() {
            this.stream = None;
            return Poll::Ready(None);
        }
        Poll::Ready(Some(Ok(Frame::data(Uint8Array::from(chunk).to_vec().into()))))
    }
}

/// A promise goes on when its future is dropped, so the request has to be aborted.
#[derive(Debug)]
struct AbortOnDrop(Option<AbortController>);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        if let Some(controller) = &self.0 {
            controller.abort();
        }
    }
}

/// A JavaScript exception is not `Send`, so only its text is kept.
pub fn js_error(exception: JsValue) -> BoxError {
    match exception.dyn_into::<js_sys::Error>() {
        Ok(error) => String::from(error.message()).into(),
        Err(other) => other.as_string().unwrap_or_else(|| "JavaScript threw".to_owned()).into(),
    }
}
