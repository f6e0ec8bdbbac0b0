//! The rules of the canonical request and of each service, and overriding them.

use http::{HeaderName, HeaderValue, Request, header::USER_AGENT};
use proptest::prelude::*;
use tower_sigv4::{Credentials, Explanation, PathEncoding, PayloadHash, Signer};

use crate::support::*;

fn explain<B>(signer: &Signer, request: &mut Request<B>, credentials: &Credentials) -> Explanation {
    let signer = signer.clone().with_explanations(true);
    signer
        .sign(request, PayloadHash::of("body"), credentials, time())
        .unwrap()
        .explanation()
        .unwrap()
        .clone()
}

fn lines<B>(signer: &Signer, request: &mut Request<B>) -> Vec<String> {
    let explanation = explain(signer, request, &credentials());
    String::from_utf8_lossy(explanation.canonical_request()).split('\n').map(String::from).collect()
}

/// Asserts what is signed on one line, and what is sent after the host.
#[track_caller]
fn check(signer: &Signer, given: &str, line: usize, signed: &str, sent: &str) {
    let mut request = get(&format!("https://host{given}"));
    assert_eq!(lines(signer, &mut request)[line], signed);
    assert_eq!(request.uri().to_string(), format!("https://host{sent}"));
}

fn signed_headers(signer: &Signer, method: &str, headers: &[(&str, &str)]) -> String {
    let request = Request::builder().method(method).uri(URL);
    let mut request = headers
        .iter()
        .fold(request, |request, &(name, value)| request.header(name, value))
        .body(())
        .unwrap();
    explain(signer, &mut request, &credentials()).signed_headers().to_owned()
}

#[test]
fn s3_paths_are_escaped_once_never_normalised_and_sent_that_way() {
    for service in ["s3", "s3-outposts", "s3-object-lambda", "s3express"] {
        for (given, canonical) in [
            ("", "/"),
            ("/a+b=c:d", "/a%2Bb%3Dc%3Ad"),
            ("/a%2bb%20%7E%41", "/a%2Bb%20~A"),
            ("/a//./../b/", "/a//./../b/"),
            ("/a%2Fb", "/a/b"),
            ("/100%/%zz%2", "/100%25/%25zz%252"),
            ("/%2520", "/%2520"),
            ("/é%ff", "/%C3%A9%FF"),
        ] {
            check(&signer(service), given, 1, canonical, canonical);
        }
    }
}

#[test]
fn other_paths_are_normalised_and_escaped_again_but_sent_as_given() {
    for service in ["execute-api", "s3tables"] {
        for (given, canonical) in [
            ("/a%3Ab:c", "/a%253Ab%3Ac"),
            ("//a/./b/../c//", "/a/c/"),
            ("/a/b/..", "/a/"),
            ("/../..", "/"),
            ("/.hidden/..x/%2e%2e", "/.hidden/..x/%252e%252e"),
        ] {
            check(&signer(service), given, 1, canonical, given);
        }
    }
}

#[test]
fn path_rules_can_be_overridden() {
    check(
        &signer("es").with_path_encoding(PathEncoding::Single),
        "/a//b:",
        1,
        "/a/b%3A",
        "/a//b%3A",
    );
    check(&signer("es").with_path_normalization(false), "/a//b%3A", 1, "/a//b%253A", "/a//b%3A");
    check(
        &signer("s3").with_path_encoding(PathEncoding::Double),
        "/a//b%3A",
        1,
        "/a//b%253A",
        "/a//b%3A",
    );
    check(&signer("s3").with_path_normalization(true), "/a//b", 1, "/a/b", "/a//b");
}

#[test]
fn queries_are_escaped_and_sorted_but_sent_as_given() {
    for (given, canonical, sent) in [
        ("/?b=2&a=2&a=10&a=2", "a=10&a=2&a=2&b=2", None),
        ("/?uploads", "uploads=", None),
        ("/?a-b=1&a=2", "a=2&a-b=1", None),
        ("/?a=b=c&&d=%2f/&", "a=b%3Dc&d=%2F%2F", None),
        ("/?z=1&%ff=%&=", "=&%FF=%25&z=1", None),
        ("/?q=a+b%2Bc", "q=a%20b%2Bc", Some("/?q=a%20b%2Bc")),
        ("/?", "", None),
    ] {
        for service in ["s3", "es"] {
            check(&signer(service), given, 2, canonical, sent.unwrap_or(given));
        }
    }
}

#[test]
fn header_values_are_bytes_that_are_trimmed_folded_and_joined() {
    let request =
        Request::get(URL).header("x-a", "z").header("x-b", "").header("x-a", " \t\"b \t c\"  ");
    let mut request = request
        .header("x-c", HeaderValue::from_bytes(b"\xff\xa0  \xc2\xa0").unwrap())
        .body(())
        .unwrap();
    let explanation = explain(&signer("es"), &mut request, &credentials());
    let expected = b"x-a:z,\"b c\"\nx-amz-date:20130524T000000Z\nx-b:\nx-c:\xff\xa0 \xc2\xa0\n";
    assert!(explanation.canonical_request().windows(expected.len()).any(|text| text == expected));
}

#[test]
fn the_host_is_signed_as_sent_and_never_inserted() {
    for (given, sent) in [
        ("https://host:443", "https://host"),
        ("http://host:80", "http://host"),
        ("wss://host:443", "wss://host"),
        ("http://host:443", "http://host:443"),
        ("https://host:", "https://host"),
        ("https://host:08443", "https://host:8443"),
        ("https://user:pass@host:8443", "https://host:8443"),
        ("https://host:1@host", "https://host"),
        ("http://[::1]:9000", "http://[::1]:9000"),
        ("http://[::1]:80", "http://[::1]"),
    ] {
        let mut request = get(given);
        assert_eq!(
            lines(&signer("s3"), &mut request)[3],
            format!("host:{}", sent.split_once("//").unwrap().1)
        );
        assert_eq!(request.uri().to_string(), format!("{sent}/"));
        assert!(!request.headers().contains_key("host"));
    }
}

#[test]
fn a_host_header_wins_over_the_uri_and_a_signing_host_over_both() {
    let mut request = Request::get(URL).header("host", "explicit").body(()).unwrap();
    assert_eq!(lines(&signer("s3"), &mut request)[3], "host:explicit");
    let tunnel = signer("s3").with_signing_host("origin:8443".parse().unwrap());
    assert_eq!(lines(&tunnel, &mut request)[3], "host:origin:8443");
    assert_eq!(header(&request, "host"), "explicit");
}

#[test]
fn headers_that_change_in_transit_are_not_signed() {
    let names = "authorization user-agent accept-encoding expect keep-alive te trailer transfer-encoding upgrade \
        proxy-authorization sec-websocket-key x-forwarded-for x-amzn-trace-id traceparent tracestate baggage x-hop accept";
    let mut headers: Vec<_> = names.split(' ').map(|name| (name, "1")).collect();
    headers.push(("connection", "close , X-Hop, x-amz-date, host"));
    assert_eq!(signed_headers(&signer("es"), "GET", &headers), "accept;host;x-amz-date");

    let unsigned = ["accept", "host", "x-amz-date"].map(HeaderName::from_static);
    let signer = unsigned
        .into_iter()
        .fold(signer("es"), Signer::with_unsigned_header)
        .with_signed_header(USER_AGENT);
    assert_eq!(signed_headers(&signer, "GET", &headers), "host;user-agent;x-amz-date");
}

#[test]
fn a_zero_length_is_signed_only_where_it_is_sent() {
    let zero = [("content-length", "0")];
    for (methods, expected) in [
        ("PUT POST PATCH", "content-length;host;x-amz-date"),
        ("GET HEAD DELETE", "host;x-amz-date"),
    ] {
        for method in methods.split(' ') {
            assert_eq!(signed_headers(&signer("es"), method, &zero), expected);
            let mut request = Request::builder().method(method).uri(URL).body(()).unwrap();
            signer("s3").sign(&mut request, PayloadHash::EMPTY, &credentials(), time()).unwrap();
            assert_eq!(
                request.headers().contains_key("content-length"),
                expected.contains("length")
            );
        }
    }
}

#[test]
fn services_differ_in_the_payload_hash_header_and_the_length() {
    let with = "content-length;host;x-amz-content-sha256;x-amz-date";
    let without = "content-length;host;x-amz-date";
    for (signer, expected) in [
        (signer("s3"), with),
        (signer("s3express"), with),
        (signer("vpc-lattice-svcs"), with),
        (signer("aoss"), "host;x-amz-content-sha256;x-amz-date"),
        (signer("s3tables"), without),
        (signer("es").with_payload_hash_header(true), with),
        (signer("s3").with_payload_hash_header(false), without),
    ] {
        assert_eq!(
            signed_headers(&signer, "POST", &[("content-length", "4")]),
            expected,
            "{signer:?}"
        );
    }
}

#[test]
fn a_token_travels_under_its_own_name_signed_or_not() {
    let iam = credentials().with_session_token("t").unwrap();
    let session = credentials().with_s3_express_token("t").unwrap();
    for (credentials, name) in [(iam, "x-amz-security-token"), (session, "x-amz-s3session-token")] {
        for signed in [true, false] {
            let mut request = get(URL);
            let explanation = explain(
                &signer("s3express").with_token_signing(signed),
                &mut request,
                &credentials,
            );
            assert_eq!(explanation.signed_headers().contains(name), signed);
            assert_eq!(header(&request, name), "t");
            assert_eq!(request.headers().len(), 4);
        }
    }
}

#[test]
fn signing_again_leaves_nothing_of_the_first_time() {
    let mut again = get(URL);
    let mut fresh = get(URL);
    let earlier = credentials().with_session_token("old").unwrap();
    Signer::sigv4a("s3", ["*"])
        .unwrap()
        .sign(&mut again, PayloadHash::UNSIGNED, &earlier, time() - MINUTE)
        .unwrap();
    for request in [&mut again, &mut fresh] {
        signer("s3").sign(request, PayloadHash::EMPTY, &credentials(), time()).unwrap();
    }
    assert_eq!(again.headers(), fresh.headers());
}

proptest! {
    #![proptest_config(seeded(2000))]

    /// Whatever `http` can hold is signed without a panic, and signing what was sent changes nothing.
    #[test]
    fn arbitrary_bytes_reach_a_fixed_point(
        target in proptest::string::bytes_regex(r"/([!$-;=?-_a-~]|[%/.+&=]|%[0-9a-fA-F]{2}|[é☃]){0,40}").unwrap(),
        values in prop::collection::vec(prop::collection::vec(prop_oneof![Just(b' '), Just(b'\t'), 0x21..0x7f_u8, 0x80..=0xff_u8], 0..12), 0..4),
        service in prop::sample::select(&["s3", "es"][..]),
    ) {
        let request = Request::get(&[b"https://host", &target[..]].concat()[..]);
        let request = values.iter().fold(request, |request, value| request.header("x-a", &value[..])).body(());
        prop_assume!(request.is_ok());
        let mut request = request.unwrap();
        let first = lines(&signer(service), &mut request);
        let uri = request.uri().clone();
        let headers = request.headers().clone();
        prop_assert_eq!(&lines(&signer(service), &mut request), &first);
        prop_assert_eq!((request.uri(), request.headers()), (&uri, &headers));

        let is_canonical = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~%/=&".contains(&byte);
        prop_assert!(first[1].bytes().chain(first[2].bytes()).all(is_canonical));
        if service == "s3" {
            let decode = |path: &[u8]| percent_encoding::percent_decode(path).collect::<Vec<u8>>();
            let given = target.split(|&byte| byte == b'?').next().unwrap();
            prop_assert_eq!(decode(uri.path().as_bytes()), decode(given), "the key must not change");
        }
    }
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
