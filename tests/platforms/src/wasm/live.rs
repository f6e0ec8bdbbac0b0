//! `fetch` and reqwest, against the S3 server that `run.mjs` names in the global `settings`.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::BodyExt;
use tower::{Layer, ServiceBuilder};
use tower_sigv4::{
    Checksum, ClockSkew, Credentials, ErrorKind, Payload, Refusal, RequestBody, RetryLayer,
    SendExt, SigV4Layer, Signer,
};

use super::{
    fetch::{Fetch, FetchBody},
    minutes, now,
};
use crate::{case, support::*};

pub fn setting(name: &str) -> String {
    let settings = js_sys::Reflect::get(&js_sys::global(), &"settings".into()).unwrap();
    js_sys::Reflect::get(&settings, &name.into()).unwrap().as_string().unwrap()
}

fn layer_with_secret(secret: &str) -> SigV4Layer {
    let credentials = Credentials::new(setting("AWS_ACCESS_KEY_ID"), secret).unwrap();
    SigV4Layer::new(Signer::new("s3", setting("AWS_REGION")).unwrap(), credentials)
}

fn layer() -> SigV4Layer {
    layer_with_secret(&setting("AWS_SECRET_ACCESS_KEY"))
}

/// A key that no other run has stored.
fn new_url() -> String {
    format!("{}/{}", setting("BUCKET_URL"), js_sys::Math::random())
}

async fn body_of(response: Response<FetchBody>) -> Bytes {
    Refusal::check(response).await.unwrap().into_body().collect().await.unwrap().to_bytes()
}

async fn read(url: &str) -> Bytes {
    body_of(layer().layer(Fetch).send(get(url)).await.unwrap()).await
}

#[case]
pub async fn fetch_stores_an_object_in_each_payload_mode() {
    for payload in [Payload::Hashed, Payload::Chunked, Payload::Unsigned] {
        for data in [noise(0), noise(300_000)] {
            let url = new_url();
            let s3 = layer().with_payload(payload).with_checksum(Checksum::Crc32).layer(Fetch);
            let request = Request::put(&url).body(RequestBody::from(data.clone())).unwrap();
            body_of(s3.send(request).await.unwrap()).await;
            assert!(read(&url).await == data, "{payload:?} with {} bytes", data.len());
        }
    }
}

#[case]
pub async fn a_presigned_url_is_accepted() {
    let url = new_url();
    let request = Request::put(&url).body("").unwrap();
    let presigned = layer().presign(&request, Duration::from_secs(60)).await.unwrap();
    let request = Request::put(presigned.url()).body(RequestBody::from("presigned")).unwrap();
    body_of(Fetch.send(request).await.unwrap()).await;
    assert_eq!(read(&url).await, "presigned");
}

#[case]
pub async fn a_refusal_is_read() {
    let response = layer_with_secret("wrong").layer(Fetch).send(get(&new_url())).await.unwrap();
    let refusal = Refusal::check(response).await.unwrap_err();
    assert_eq!(refusal.code(), Some("SignatureDoesNotMatch"));
}

#[case]
pub async fn a_wrong_clock_is_corrected_and_the_request_retried() {
    let slow = || layer().with_clock(|| now() - minutes(20));
    let bucket = setting("BUCKET_URL");
    let refused = slow().layer(Fetch).send(get(&bucket)).await.unwrap();
    let offset = refused.extensions().get::<ClockSkew>().unwrap().offset_seconds();
    assert!((1170..1230).contains(&offset), "{offset}");

    let s3 = ServiceBuilder::new().layer(RetryLayer::new()).layer(slow()).service(Fetch);
    assert_eq!(s3.send(get(&bucket)).await.unwrap().status(), 200);
}

#[case]
pub async fn reqwest_is_signed_in_place() {
    let http = reqwest::Client::new();
    let layer = layer().with_clock(|| now() + minutes(20));
    let send = async |url: &str, text: &'static str| {
        let mut request = http.put(url).body(text).build().unwrap();
        let receipt = layer.sign(&mut request).await.unwrap();
        let response = http.execute(request).await.unwrap();
        let _ = receipt.observe(response.status(), response.headers());
        Refusal::check(response).await
    };
    assert_eq!(send(&new_url(), "").await.unwrap_err().code(), Some("RequestTimeTooSkewed"));
    for text in ["", "text"] {
        let url = new_url() + "/a b(é)";
        let url = reqwest::Url::parse(&url).unwrap().to_string();
        send(&url, text).await.unwrap();
        let response = self::layer().layer(Fetch).send(get(&url)).await.unwrap();
        let content_type = response.headers()["content-type"].to_str().unwrap();
        assert!(!content_type.starts_with("text/"), "`fetch` added an unsigned {content_type}");
        assert_eq!(body_of(response).await, text);
    }
}

#[case]
pub async fn reqwest_middleware_signs_with_a_requests_own_settings() {
    let client = reqwest_middleware::ClientBuilder::new(reqwest::Client::new());
    let client = client.with(layer()).build();
    let url = new_url();
    assert_eq!(client.put(&url).body("middleware").send().await.unwrap().status(), 200);
    assert_eq!(read(&url).await, "middleware");

    let error = client.put(&url).with_extension(Payload::Events).send().await.unwrap_err();
    assert_eq!(tower_sigv4::Error::find(&error).unwrap().kind(), ErrorKind::Unsupported);
}

/// Makes a bucket or an object for `run.mjs`.
#[wasm_bindgen::prelude::wasm_bindgen]
pub async fn put(url: String, text: String) {
    let request = Request::put(url).body(RequestBody::from(text)).unwrap();
    body_of(layer().layer(Fetch).send(request).await.unwrap()).await;
}
