//! Requests that `requests.mjs` asks for, which it also watches from the server's side.

use std::{convert::Infallible, time::Duration};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, HeaderName, Request};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use js_sys::{Object, Reflect};
use tower::{Layer, ServiceBuilder};
use tower_sigv4::{
    BoxError, Credentials, Payload, Refusal, RequestBody, RetryLayer, SendExt, SigV4Layer, Signer,
    event_stream::Messages,
};
use wasm_bindgen::prelude::*;

use super::{fetch::Fetch, live::setting};
use crate::support::{get, noise};

/// S3's requests go to a real server, which knows no session token. The API's have one.
fn layer(url: &str, secret: Option<String>) -> SigV4Layer {
    let (service, token) =
        if url.contains("/api/") { ("execute-api", "token") } else { ("s3", "") };
    let secret = secret.unwrap_or_else(|| setting("AWS_SECRET_ACCESS_KEY"));
    let credentials = Credentials::new(setting("AWS_ACCESS_KEY_ID"), secret).unwrap();
    let signer = Signer::new(service, setting("AWS_REGION")).unwrap();
    SigV4Layer::new(signer, credentials.with_session_token(token).unwrap())
}

/// Sends one request with `client`. `headers` has lines of `name: value`.
///
/// It returns `{status, text, retryAfter, code, requestId}`, or `{error}` if there is no response.
#[wasm_bindgen]
pub async fn helper_send(
    client: String,
    method: String,
    url: String,
    headers: String,
    body: String,
    secret: Option<String>,
) -> Object {
    let headers: HeaderMap = (headers.lines())
        .map(|line| line.split_once(": ").unwrap())
        .map(|(name, value)| (HeaderName::try_from(name).unwrap(), value.parse().unwrap()))
        .collect();
    let layer = layer(&url, secret);
    let method: http::Method = method.parse().unwrap();
    let outcome = Object::new();
    let set = |name: &str, value: JsValue| Reflect::set(&outcome, &name.into(), &value).unwrap();
    let set_head = |status: http::StatusCode, headers: &HeaderMap| {
        set("status", status.as_u16().into());
        set("retryAfter", headers.get("retry-after").map(|value| value.to_str().unwrap()).into());
    };

    let exchange = async {
        if client == "Fetch" {
            let mut request = Request::builder().method(method).uri(&url).body(body)?;
            *request.headers_mut() = headers;
            let response = layer.layer(Fetch).send(request).await?;
            set_head(response.status(), response.headers());
            return Ok(Refusal::check(response).await?.into_body().collect().await?.to_bytes());
        }
        let http = reqwest::Client::new();
        let mut request = http.request(method, &url).headers(headers).body(body).build()?;
        let response = if client == "reqwest" {
            let _receipt = layer.sign(&mut request).await?;
            http.execute(request).await?
        } else {
            reqwest_middleware::ClientBuilder::new(http)
                .with(layer)
                .build()
                .execute(request)
                .await?
        };
        set_head(response.status(), response.headers());
        Ok::<_, BoxError>(Refusal::check(response).await?.bytes().await?)
    };
    match exchange.await.map_err(|error| error.downcast::<Refusal>()) {
        Ok(body) => set("text", str::from_utf8(&body).unwrap().into()),
        Err(Ok(refusal)) => {
            set("code", refusal.code().into());
            set("requestId", refusal.request_id().into())
        }
        Err(Err(error)) => set("error", format!("{error:?}").into()),
    };
    outcome
}

/// The payloads of the event stream at `url`, as reqwest gets it.
#[wasm_bindgen]
pub async fn helper_messages(url: String) -> Vec<String> {
    let http = reqwest::Client::new();
    let mut request = http.get(&url).build().unwrap();
    let _receipt = layer(&url, None).sign(&mut request).await.unwrap();
    let mut messages = Messages::from(http.execute(request).await.unwrap());
    let mut payloads = Vec::new();
    while let Some(message) = messages.message().await.unwrap() {
        payloads.push(str::from_utf8(message.payload()).unwrap().to_owned());
    }
    payloads
}

/// Whether `Fetch` times out on `url` after half a second.
#[wasm_bindgen]
pub async fn helper_times_out(url: String) -> bool {
    let retry = RetryLayer::new().with_attempts(1).with_attempt_timeout(Duration::from_millis(500));
    let client = ServiceBuilder::new().layer(retry).layer(layer(&url, None)).service(Fetch);
    client.send(get(&url)).await.is_err_and(|error| error.is_timeout())
}

/// The first frame that `Fetch` gives of the body at `url`. The rest is dropped.
#[wasm_bindgen]
pub async fn helper_first_frame(url: String) -> String {
    let mut response = layer(&url, None).layer(Fetch).send(get(&url)).await.unwrap();
    let frame = response.frame().await.unwrap().unwrap().into_data().unwrap();
    String::from_utf8(frame.into()).unwrap()
}

/// Sends the first half of a body whose second half never comes, and returns the status.
#[wasm_bindgen]
pub async fn helper_send_half(url: String) -> u16 {
    let half = stream::iter([Ok::<_, Infallible>(Frame::<Bytes>::data(noise(100_000)))]);
    let body = RequestBody::wrap(StreamBody::new(half.chain(stream::pending())));
    let request = Request::put(&url).header("content-length", 200_000).extension(Payload::Unsigned);
    let response = layer(&url, None).layer(Fetch).send(request.body(body).unwrap()).await;
    response.unwrap().status().as_u16()
}
