//! Signing with no tower stack.

use std::time::SystemTime;

use bytes::Bytes;
use http::Request;
use tower_sigv4::{Checksum, ErrorKind, Payload, SigV4Layer};

use crate::support::{server::*, *};

#[tokio::test]
async fn an_http_request_is_signed_and_keeps_its_body_in_every_mode() {
    for payload in [Payload::Auto, Payload::Chunked, Payload::Unsigned] {
        let layer = SigV4Layer::new(signer("s3"), async || Ok(credentials())).with_clock(time);
        let layer = layer.with_payload(payload).with_checksum(Checksum::Crc32);
        let mut request = Request::put(format!("{URL}+é")).body(noise(2 * MIB)).unwrap();
        for _ in 0..2 {
            let _receipt = layer.sign(&mut request).await.unwrap();
            peer::verify(&request, "s3");
        }
        assert!(*request.body() == noise(2 * MIB) && request.uri().path().ends_with("%2B%C3%A9"));
        assert_eq!(
            request.headers()["x-amz-checksum-crc32"],
            Checksum::Crc32.header_value(request.body())
        );
    }
}

#[tokio::test]
async fn a_body_that_changed_since_the_last_signing_is_signed_anew() {
    let mut request = Request::put(URL).body(Bytes::from("first")).unwrap();
    for body in ["first", "other"] {
        *request.body_mut() = body.into();
        let _receipt = layer("s3").sign(&mut request).await.unwrap();
        assert_eq!(header(&request, "x-amz-content-sha256"), wire::sha256_hex(body));
    }
}

#[tokio::test]
async fn a_reqwest_request_is_signed_and_the_response_corrects_the_clock() {
    let server = S3::start(None).await;
    let http = reqwest_client();
    let layer = S3::layer().with_clock(|| SystemTime::now() + 20 * MINUTE);
    let mut request = http.put(server.url("a+b")).body("data").build().unwrap();
    for status in [403, 200] {
        let receipt = layer.sign(&mut request).await.unwrap();
        let response = http.execute(request.try_clone().unwrap()).await.unwrap();
        assert_eq!(response.status(), status);
        assert_eq!(receipt.observe(response.status(), response.headers()).is_some(), status == 403);
    }
    assert_eq!(server.stored("a+b").unwrap(), "data");
}

#[tokio::test]
async fn what_cannot_be_signed_in_place_is_left_as_it_was() {
    let stream = reqwest::Body::wrap(http_body_util::Full::new(Bytes::from("data")));
    let mut request = reqwest_client().put(URL).body(stream).build().unwrap();
    assert_eq!(kind(layer("s3").sign(&mut request).await), ErrorKind::Unsupported);
    assert!(request.headers().is_empty() && request.body().is_some());

    let mut request = Request::post(URL).extension(Payload::Events).body("").unwrap();
    assert_eq!(kind(layer("transcribe").sign(&mut request).await), ErrorKind::Unsupported);
    assert!(request.headers().is_empty());
}

/// tungstenite's requests have the body `()`.
#[tokio::test]
async fn a_request_with_no_body_is_signed_as_one_with_an_empty_body() {
    let begin =
        || http::Request::get("wss://transcribestreaming.us-east-1.amazonaws.com:8443/a?b=c");
    let (mut unit, mut empty) = (begin().body(()).unwrap(), begin().body("").unwrap());
    let signer = signer("transcribe");
    let expected = signer.presign::<&str>(&empty, MINUTE, &credentials(), time()).unwrap();
    assert_eq!(
        signer.presign(&unit, MINUTE, &credentials(), time()).unwrap().url(),
        expected.url()
    );
    assert_eq!(layer("transcribe").presign(&unit, MINUTE).await.unwrap().url(), expected.url());

    drop(layer("transcribe").sign(&mut unit).await.unwrap());
    drop(layer("transcribe").sign(&mut empty).await.unwrap());
    assert_eq!(header(&unit, "authorization"), header(&empty, "authorization"));
}
