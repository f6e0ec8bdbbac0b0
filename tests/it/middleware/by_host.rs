//! One layer for every service.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use http::Request;
use tower_sigv4::{Checksum, ErrorKind, Payload, SigV4Layer, Signer};

use crate::support::*;

fn by_host() -> SigV4Layer {
    SigV4Layer::by_host(credentials()).with_clock(time)
}

async fn scope(layer: &SigV4Layer, request: Request<String>) -> String {
    let request = signed(layer, request).await.unwrap();
    authorization(&request, "Credential")
        .split_once("/20130524/")
        .unwrap()
        .1
        .replace("/aws4_request", "")
}

#[tokio::test]
async fn each_request_is_signed_for_its_host() {
    let layer = by_host();
    for (url, service) in
        [(URL, "s3"), ("https://dynamodb.us-east-1.amazonaws.com/a:b", "dynamodb")]
    {
        peer::verify(&sent(&layer, get(url)).await.unwrap(), service);
    }
    for number in (1..100).chain(1..100) {
        let url = format!("https://Bedrock-Runtime.eu-west-{number}.amazonaws.com:8443/");
        assert_eq!(scope(&layer, get(&url)).await, format!("eu-west-{number}/bedrock"));
    }
    assert_eq!(
        scope(&layer, get("https://a.mrap.accesspoint.s3-global.amazonaws.com/")).await,
        "s3"
    );
    let tunnelled = Request::get("http://127.0.0.1/").header("host", "sqs.eu-west-1.amazonaws.com");
    assert_eq!(scope(&layer, tunnelled.body(String::new()).unwrap()).await, "eu-west-1/sqs");
    let own = Request::get(URL).extension(signer("es")).body(String::new()).unwrap();
    assert_eq!(scope(&layer, own).await, "us-east-1/es");
    let presigned =
        layer.presign(&get("https://sts.eu-west-3.amazonaws.com/"), MINUTE).await.unwrap();
    assert!(presigned.url().contains("%2Feu-west-3%2Fsts%2F"));
}

#[tokio::test]
async fn a_host_that_does_not_tell_needs_a_fallback() {
    let error = signed(&by_host(), get("https://example.com/")).await.unwrap_err();
    assert!(
        chain(&*error).contains("with_fallback_signer") && chain(&*error).contains("example.com")
    );
    assert_eq!(kind(Err::<(), _>(error)), ErrorKind::UnknownHost);
    assert_eq!(
        kind(by_host().sign_post_policy(r#"{"conditions": []}"#).await),
        ErrorKind::UnknownHost
    );

    let layer = by_host().with_fallback_signer(signer("es"));
    assert_eq!(scope(&layer, get("https://example.com/")).await, "us-east-1/es");
    assert_eq!(scope(&layer, get(URL)).await, "us-east-1/s3");
    assert_eq!(scope(&layer.with_signer(signer("sqs")), get(URL)).await, "us-east-1/sqs");
}

#[tokio::test]
async fn s3s_settings_stay_with_s3() {
    let layer = by_host().with_payload(Payload::Unsigned).with_checksum(Checksum::Crc32);
    assert!(
        sent(&layer, put("data".to_owned())).await.unwrap().headers().contains_key("x-amz-trailer")
    );
    let request =
        Request::post("https://sqs.us-east-1.amazonaws.com/").body("data".to_owned()).unwrap();
    let request = sent(&layer, request).await.unwrap();
    assert_eq!(authorization(&request, "SignedHeaders"), "host;x-amz-date");
    peer::verify(&request, "sqs");
}

#[tokio::test]
async fn a_clone_with_another_signer_shares_the_credentials() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let provider = move || (counter.fetch_add(1, SeqCst), async { Ok(credentials()) }).1;
    let s3 = SigV4Layer::new(signer("s3"), provider).with_clock(time);
    let sqs = s3.clone().with_signer(signer("sqs"));
    assert_eq!(
        [scope(&sqs, get(URL)).await, scope(&s3, get(URL)).await],
        ["us-east-1/sqs", "us-east-1/s3"]
    );
    assert_eq!(calls.load(SeqCst), 1);
}

#[test]
fn a_name_that_can_only_be_refused_is_warned_of() {
    let log = Log::start();
    for fine in ["s3", "bedrock", "execute-api", "my-own"] {
        Signer::new(fine, "us-east-1").unwrap();
    }
    assert_eq!(log.text(), "");
    for (wrong, right) in [("bedrock-runtime", "bedrock"), ("S3", "s3")] {
        assert_eq!(Signer::new(wrong, "us-east-1").unwrap().service(), wrong);
        assert!(log.text().contains(&format!("{wrong:?}; use {right:?}")), "{}", log.text());
    }
}
