//! Faults that outside reports found in signing and framing.

use http::{Method, Request};
use http_body_util::BodyExt;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use proptest::prelude::*;
use tower::{Layer, ServiceExt};
use tower_sigv4::{Checksum, ErrorKind, FileBody, Payload, SkipSigning};

use crate::support::{body::Script, process::*, server::*, *};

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

#[tokio::test]
async fn glacier_gets_the_payload_hash() {
    let request = sent(&layer("glacier"), put("data".to_owned())).await.unwrap();
    assert_eq!(header(&request, "x-amz-content-sha256"), wire::sha256_hex("data"));
}

#[tokio::test]
async fn a_url_presigned_with_version_2_is_left_alone() {
    for (query, is_signed) in [
        ("AWSAccessKeyId=A&Expires=1&Signature=x%3D", false),
        ("Signature=x", true),
        ("AWSAccessKeyId=A", true),
    ] {
        let request = signed(&layer("s3"), get(&format!("{URL}?{query}"))).await.unwrap();
        assert_eq!(request.headers().contains_key("authorization"), is_signed, "{query}");
    }
}

#[tokio::test]
async fn no_tracers_headers_are_signed() {
    let names = "x-amzn-trace-id traceparent tracestate baggage b3 x-b3-traceid x-b3-sampled uber-trace-id \
        uberctx-user jaeger-baggage jaeger-debug-id x-datadog-trace-id sentry-trace newrelic x-newrelic-id";
    let request =
        names.split(' ').fold(Request::get(URL), |request, name| request.header(name, "1"));
    let request = signed(&layer("sqs"), request.body(String::new()).unwrap()).await.unwrap();
    assert_eq!(authorization(&request, "SignedHeaders"), "host;x-amz-date");
}

#[tokio::test]
async fn only_objects_and_parts_travel_in_chunks() {
    for payload in [Payload::Chunked, Payload::Unsigned] {
        let layer = layer("s3").with_payload(payload).with_checksum(Checksum::Crc32);
        for (method, query, is_data) in [
            (Method::PUT, "", true),
            (Method::PUT, "?partNumber=1&uploadId=a", true),
            (Method::PUT, "?x-id=PutObject", true),
            (Method::POST, "?delete", false),
            (Method::POST, "?restore", false),
            (Method::PUT, "?tagging", false),
            (Method::PUT, "?versionId=1&legal-hold=", false),
        ] {
            let request = Request::builder().method(method).uri(format!("{URL}{query}"));
            let request =
                sent(&layer, request.body("123456789".to_owned()).unwrap()).await.unwrap();
            assert_eq!(request.headers().contains_key("x-amz-trailer"), is_data, "{query}");
            if !is_data {
                assert_eq!(
                    (header(&request, "x-amz-checksum-crc32"), &request.body()[..]),
                    ("y/Q5Jg==", &b"123456789"[..])
                );
                peer::verify(&request, "s3");
            }
        }
        let completion =
            Request::post(format!("{URL}?uploadId=a")).body("<xml/>".to_owned()).unwrap();
        assert_eq!(sent(&layer, completion).await.unwrap().body(), "<xml/>");
    }
}

#[tokio::test]
async fn a_bodys_error_is_found_over_http_2() {
    let address = serve(None, async |request: Request<hyper::body::Incoming>| {
        request.into_body().collect().await?;
        Ok(status(200, ""))
    });
    let url = format!("http://{}/key", address.await);
    let reqwest = reqwest_builder().http2_prior_knowledge().build().unwrap();
    for payload in [Payload::Chunked, Payload::Unsigned] {
        let layer = layer("s3").with_payload(payload);
        let short = || Script::frames(&noise(MIB), 64 * KIB).declaring(2 * MIB);
        let hyper = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
        assert_eq!(
            kind(layer.layer(hyper).oneshot(Request::put(&url).body(short()).unwrap()).await),
            ErrorKind::BodyLength
        );

        let file = file_of(noise(3 * MIB));
        let body = FileBody::open(file.path()).await.unwrap();
        file.as_file().set_len(2 * MIB as u64).unwrap();
        let request = reqwest.put(&url).body(body.clone()).build().unwrap();
        assert_eq!(
            kind(layer.layer(reqwest.clone()).oneshot(request).await),
            ErrorKind::FileChanged
        );
        let unsigned = reqwest::Request::try_from(
            Request::put(&url).extension(SkipSigning).body(body.clone()).unwrap(),
        );
        assert_eq!(
            kind(layer.layer(reqwest.clone()).oneshot(unsigned.unwrap()).await),
            ErrorKind::FileChanged
        );
        #[cfg(feature = "reqwest-middleware")]
        {
            let client =
                reqwest_middleware::ClientBuilder::new(reqwest.clone()).with(layer).build();
            assert_eq!(kind(client.put(&url).body(body).send().await), ErrorKind::FileChanged);
        }
    }
}

#[tokio::test]
async fn request_keeps_an_echoed_customer_key_off_the_terminal() {
    const NAME: &str = "x-amz-server-side-encryption-customer-key";
    const KEY: &str = "MDEyMzQ1Njc4OUFCQ0RFRjAxMjM0NTY3ODlBQkNERUY=";
    for echo in [
        format!(
            "<Error><Code>SignatureDoesNotMatch</Code><CanonicalRequest>{NAME}:{KEY}</CanonicalRequest></Error>"
        ),
        format!(
            "<Error><Code>InvalidArgument</Code><Message>Bad key {KEY}.</Message><ArgumentValue>{KEY}</ArgumentValue></Error>"
        ),
        format!("bad header {NAME}: {KEY}"),
    ] {
        let server = Recorder::start(move |_| status(403, &echo)).await;
        let ran = run(&mut example(
            "request",
            &["--service", "s3", "--explain", "-H", &format!("{NAME}: {KEY}"), &server.url],
        ))
        .await;
        ran.failed_with("403");
        assert!(!ran.stderr.contains(&KEY[..20]) && ran.stdout.is_empty(), "{}", ran.stderr);
    }
}

#[tokio::test]
async fn request_puts_only_to_object_stores() {
    let (server, file) = (Recorder::ok().await, file_of("{}"));
    for (service, method) in [
        ("s3", "PUT"),
        ("s3express", "PUT"),
        ("s3vectors", "POST"),
        ("s3tables", "POST"),
        ("s3files", "POST"),
    ] {
        run(&mut example(
            "request",
            &["--service", service, "--data-file", path(&file), &server.url],
        ))
        .await
        .text();
        assert_eq!(server.only().method(), method, "{service}");
    }
}
