//! Presigned URLs, the recipes in docs/presigning.md, and POST policies.

use std::time::Duration;

use aws_sigv4::{
    http_request::{SessionTokenMode, SignableBody, SignatureLocation},
    sign::v4,
};
use http::Request;
use proptest::prelude::*;
use serde_json::{Value, json};
use tower_sigv4::{Checksum, Credentials, ErrorKind, Payload, PostForm, Presigned, Signer};

use crate::support::*;

fn temporary() -> Credentials {
    credentials().with_session_token("to/ken+").unwrap()
}

fn presign(service: &str, request: &Request<String>) -> Presigned {
    signer(service).presign(request, 5 * MINUTE, &temporary(), time()).unwrap()
}

/// Presigns, and checks the signature against aws-sigv4 with these settings.
fn checked(
    service: &str,
    request: Request<String>,
    body: SignableBody<'_>,
    token: SessionTokenMode,
) -> Presigned {
    let identity = peer::identity(Some("to/ken+"));
    let mut settings = peer::settings(service);
    settings.signature_location = SignatureLocation::QueryParams;
    settings.expires_in = Some(5 * MINUTE);
    settings.session_token_mode = token;
    let expected = peer::signature(
        &request,
        body,
        &peer::v4_params(&identity, service, time(), settings).into(),
    );
    let presigned = presign(service, &request);
    assert!(
        presigned
            .url()
            .ends_with(&format!("&X-Amz-Security-Token=to%2Fken%2B&X-Amz-Signature={expected}"))
    );
    presigned
}

#[test]
fn s3_upload_reports_the_headers_to_add() {
    let request = Request::put(URL)
        .header("content-type", "image/png")
        .header("x-amz-meta-a", "1")
        .header("x-amz-meta-a", "2");
    let expected = request.headers_ref().unwrap().clone();
    let request = request.header("user-agent", "unsigned").body("ignored".to_owned()).unwrap();
    let presigned =
        checked("s3", request, SignableBody::UnsignedPayload, SessionTokenMode::Include);
    assert_eq!((presigned.method().as_str(), presigned.headers()), ("PUT", &expected));
}

#[test]
fn iot_core_appends_its_token_after_signing() {
    let url = "wss://example-ats.iot.us-east-1.amazonaws.com/mqtt";
    let presigned =
        checked("iotdevicegateway", get(url), SignableBody::empty(), SessionTokenMode::Exclude);
    assert!(presigned.url().starts_with(&format!("{url}?X-Amz-Algorithm=")));
}

#[test]
fn transcribe_keeps_its_port_and_query() {
    let url = "wss://transcribestreaming.us-east-1.amazonaws.com:8443/stream-transcription-websocket\
        ?sample-rate=16000&language-code=en-US&media-encoding=pcm";
    let presigned =
        checked("transcribe", get(url), SignableBody::empty(), SessionTokenMode::Include);
    assert!(presigned.url().starts_with(&format!("{url}&X-Amz-Algorithm=")));
    assert!(presigned.headers().is_empty());
}

#[test]
fn an_rds_token_is_the_url_without_its_scheme() {
    let url = "https://db.abc.us-east-1.rds.amazonaws.com:5432/?Action=connect&DBUser=app";
    let presigned = checked("rds-db", get(url), SignableBody::empty(), SessionTokenMode::Include);
    let token = presigned.url().strip_prefix("https://").unwrap();
    assert!(
        token.starts_with(
            "db.abc.us-east-1.rds.amazonaws.com:5432/?Action=connect&DBUser=app&X-Amz-"
        )
    );
}

#[test]
fn the_payload_can_be_overridden() {
    let post =
        |payload: Payload| Request::post(URL).extension(payload).body("data".to_owned()).unwrap();
    checked("lambda", post(Payload::Auto), SignableBody::Bytes(b"data"), SessionTokenMode::Include);
    checked(
        "lambda",
        post(Payload::Unsigned),
        SignableBody::UnsignedPayload,
        SessionTokenMode::Include,
    );
    assert_eq!(
        presign("s3", &post(Payload::Hashed)).headers()["x-amz-content-sha256"],
        wire::sha256_hex("data")
    );
    assert_eq!(
        kind(signer("s3").presign(&post(Payload::Chunked), MINUTE, &credentials(), time())),
        ErrorKind::Unsupported
    );
}

#[tokio::test]
async fn no_checksum_is_added_and_none_that_was_asked_for_is_dropped() {
    let layer = layer("s3").with_checksum(Checksum::Crc32);
    let mut request = put("");
    assert!(layer.presign(&request, MINUTE).await.unwrap().headers().is_empty());
    request.extensions_mut().insert(Checksum::Crc32);
    assert_eq!(kind(layer.presign(&request, MINUTE).await), ErrorKind::Unsupported);
}

#[test]
fn an_express_session_token_has_its_own_parameter() {
    let session = credentials().with_s3_express_token("t").unwrap();
    let presigned = signer("s3express").presign(&get(URL), MINUTE, &session, time()).unwrap();
    assert!(
        presigned.url().contains("&X-Amz-S3session-Token=t&")
            && !presigned.url().contains("Security")
    );
}

#[test]
fn presigning_again_replaces_our_parameters_only() {
    let first = presign("s3", &get("https://host/a+b?z=%7e&X-Amz-Meta=1&a=b+c"));
    assert!(
        first.url().starts_with("https://host/a%2Bb?z=%7e&X-Amz-Meta=1&a=b%20c&X-Amz-Algorithm=")
    );
    assert_eq!(presign("s3", &get(first.url())).url(), first.url());
}

#[test]
fn the_url_dies_with_its_credentials() {
    let until = |expiry| {
        signer("s3").presign(
            &get(URL),
            10 * MINUTE,
            &credentials().with_expiry(expiry),
            time() + Duration::from_millis(500),
        )
    };
    assert_eq!(until(time() + MINUTE).unwrap().expires_at(), time() + MINUTE);
    assert_eq!(until(time() + 60 * MINUTE).unwrap().expires_at(), time() + 10 * MINUTE);
    assert_eq!(kind(until(time())), ErrorKind::CredentialsExpired);
}

fn field<'a>(form: &'a PostForm, name: &str) -> &'a str {
    form.fields().find(|&(known, _)| known == name).unwrap().1
}

/// Signs a policy, checks the signature with aws-sigv4, and returns the policy that was signed.
fn signed_policy(policy: &str, credentials: &Credentials) -> String {
    let form = signer("s3").sign_post_policy(policy, credentials, time()).unwrap();
    let key = v4::generate_signing_key(SECRET, time(), "us-east-1", "s3");
    assert_eq!(
        field(&form, "x-amz-signature"),
        v4::calculate_signature(key, field(&form, "policy").as_bytes())
    );
    String::from_utf8(aws_smithy_types::base64::decode(field(&form, "policy")).unwrap()).unwrap()
}

#[test]
fn a_post_policy_gains_the_conditions_it_lacks() {
    let ours = [
        json!({"x-amz-algorithm": "AWS4-HMAC-SHA256"}),
        json!({"x-amz-credential": format!("{KEY_ID}/20130524/us-east-1/s3/aws4_request")}),
        json!({"x-amz-date": "20130524T000000Z"}),
        json!({"x-amz-security-token": "a\"b\\"}),
    ];
    let credentials = credentials().with_session_token("a\"b\\").unwrap();
    for theirs in [vec![], vec![json!({"key": "x-amz-date"}), json!(["eq", "$acl", "]\"}\\"])]] {
        let policy = json!({"a": {"conditions": []}, "b": "conditions", "c": [], "conditions": theirs, "x-amz-date": 1});
        let signed: Value =
            serde_json::from_str(&signed_policy(&format!("{policy:#}"), &credentials)).unwrap();
        assert_eq!(signed["conditions"], json!([&ours[..], &theirs].concat()));
    }

    let complete = format!(
        r#"{{ "conditions" : [{}, {}, ["starts-with", "$X-Amz-Date", ""]] }}"#,
        ours[0], ours[1]
    );
    assert_eq!(signed_policy(&complete, &crate::support::credentials()), complete);
}

#[tokio::test]
async fn a_post_policy_must_be_one() {
    for policy in [
        "",
        "[]",
        "{}",
        r#"{"conditions": {}}"#,
        r#"{"conditions": ["#,
        r#"{"conditions": ["]}"#,
        r#"}{"conditions": []}"#,
    ] {
        assert_eq!(
            kind(layer("s3").sign_post_policy(policy).await),
            ErrorKind::InvalidPolicy,
            "{policy}"
        );
    }
    let v4a = layer_with(Signer::sigv4a("s3", ["*"]).unwrap());
    assert_eq!(kind(v4a.sign_post_policy(r#"{"conditions": []}"#).await), ErrorKind::Unsupported);
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_url_parser_leaves_a_presigned_url_alone(
        service in prop::sample::select(vec!["s3", "execute-api"]),
        host in prop::sample::select(vec!["LocalHost:9000", "A.Example.COM:80", "[0:0::A]:81", "[::ffff:1.2.3.4]", "host"]),
        path in "(/a[!-\"$-.0->@-~ë日]{0,8}){1,3}",
    ) {
        let Ok(request) = Request::get(format!("http://{host}{path}?a=b")).body("") else { return Ok(()) };
        let presigned = signer(service).presign(&request, MINUTE, &credentials(), time()).unwrap();
        let parsed = reqwest::Url::parse(presigned.url()).unwrap();
        prop_assert_eq!(parsed.as_str(), presigned.url());

        // What the parser sends has the signature that the URL carries.
        let again = signer(service).presign(&get(parsed.as_str()), MINUTE, &credentials(), time()).unwrap();
        prop_assert_eq!(again.url(), presigned.url());
    }
}

#[test]
fn a_path_outside_s3_is_presigned_as_a_browser_escapes_it() {
    let presign =
        |url: &str| signer("lambda").presign(&get(url), MINUTE, &credentials(), time()).unwrap();
    let escaped = reqwest::Url::parse("https://Host/ë/{x}").unwrap();
    assert_eq!(presign("https://Host/ë/{x}").url(), presign(escaped.as_str()).url());
}
