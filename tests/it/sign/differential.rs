//! Random requests, signed by us and by aws-sigv4.
//!
//! The intended differences, each pinned by `intended_differences`:
//!
//! 1. We escape an S3 path before signing and sending it. aws-sigv4 signs it as given.
//! 2. We fold tabs in a header's value. It folds only spaces.
//! 3. We leave out more headers that change in transit, and a zero length on a `GET`.
//! 4. We keep the bytes of a query escape that is not UTF-8. It signs U+FFFD.

use std::time::Duration;

use aws_sigv4::http_request::{PayloadChecksumKind, SignableBody, SignatureLocation};
use http::Request;
use proptest::{prelude::*, sample::select};
use tower_sigv4::{PayloadHash, Signer};

use crate::support::*;

#[derive(Clone, Copy, Debug)]
struct Setup {
    service: &'static str,
    token: Option<&'static str>,
    in_query: bool,
    v4a: bool,
}

fn both(mut request: Request<Vec<u8>>, setup: Setup) -> (String, String) {
    let Setup { service, token, in_query, v4a } = setup;
    let identity = peer::identity(token);
    let mut settings = peer::settings(service);
    let mut body = SignableBody::Bytes(request.body());
    if in_query {
        settings.signature_location = SignatureLocation::QueryParams;
        settings.expires_in = Some(Duration::from_secs(900));
        body = if service == "s3" { SignableBody::UnsignedPayload } else { body };
    } else if service == "s3" {
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
    }
    let (params, signer) = if v4a {
        let signer = Signer::sigv4a(service, ["us-*", "eu-west-1"])
            .unwrap()
            .with_deterministic_signatures(true);
        (peer::v4a_params(&identity, service, "us-*,eu-west-1", settings), signer)
    } else {
        (peer::v4_params(&identity, service, time(), settings).into(), signer(service))
    };
    let theirs = peer::signature(&request, body, &params);

    let credentials = credentials().with_session_token(token.unwrap_or_default()).unwrap();
    let ours = if in_query {
        signer
            .presign(&request, Duration::from_secs(900), &credentials, time())
            .unwrap()
            .signature()
            .clone()
    } else {
        let hash = PayloadHash::of(request.body());
        signer.sign(&mut request, hash, &credentials, time()).unwrap()
    };
    (ours.to_string(), theirs)
}

fn requests(v4a: bool) -> impl Strategy<Value = (Request<Vec<u8>>, Setup)> {
    const TEXT: &str = "([a-cA-C0-1._~:/@!*+-]|%20|%2[bB]|%3D|%26|%C3%A9){0,6}";
    let paths = prop_oneof![
        (Just("s3"), "(/([a-z._~-]|%20|%2B|%25|%C3%A9){0,5}){1,5}"),
        (
            select(&["execute-api", "es", "bedrock"][..]),
            r"(/(\.|\.\.|([a-z._~:=+@*,-]|%20|%3[aA]|%2F){0,5})){1,5}"
        ),
    ];
    let query = prop::collection::vec((TEXT, prop::option::of(TEXT)), 0..5);
    let headers = prop::collection::vec(
        ("x-(amz-meta-)?[ab]{1,2}|content-type|user-agent", "[ -~]{0,12}|[a ]{0,8}"),
        0..6,
    );
    let method = select(&["GET", "PUT", "POST", "DELETE", "HEAD"][..]);
    let host =
        select(&["https://host", "https://host:443", "http://host:9000", "http://[::1]:81"][..]);
    let setup = (select(&[None, Some("to/ken+=")][..]), any::<bool>());
    (method, host, paths, query, headers, any::<Vec<u8>>(), setup).prop_map(
        move |(method, host, (service, path), query, headers, body, (token, in_query))| {
            let pair = |(name, value): (String, Option<String>)| {
                value.map_or(name.clone(), |value| format!("{name}={value}"))
            };
            let query = query.into_iter().map(pair).collect::<Vec<_>>().join("&");
            let request = Request::builder().method(method).uri(format!("{host}{path}?{query}"));
            let request = headers
                .into_iter()
                .fold(request, |request, (name, value)| request.header(name, value));
            (request.body(body).unwrap(), Setup { service, token, in_query, v4a })
        },
    )
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn sigv4_agrees((request, setup) in requests(false)) {
        let (ours, theirs) = both(request, setup);
        prop_assert_eq!(ours, theirs);
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn deterministic_sigv4a_agrees((request, setup) in requests(true)) {
        let (ours, theirs) = both(request, setup);
        prop_assert_eq!(ours, theirs);
    }
}

/// Each request differs between the signers, and ours is theirs for the second form.
#[test]
fn intended_differences() {
    let sign = |(target, name, value): (&str, &str, &str)| {
        let request =
            Request::get(format!("https://host{target}")).header(name, value).body(Vec::new());
        both(request.unwrap(), Setup { service: "s3", token: None, in_query: false, v4a: false })
    };
    for (given, equivalent) in [
        (("/a=b", "x", ""), Some(("/a%3Db", "x", ""))),
        (("/", "x", "a\tb"), Some(("/", "x", "a b"))),
        (("/", "traceparent", "1"), Some(("/", "user-agent", ""))),
        (("/", "content-length", "0"), Some(("/", "user-agent", ""))),
        (("/?a=%FF", "x", ""), None),
    ] {
        let (ours, theirs) = sign(given);
        assert_ne!(ours, theirs, "{given:?}");
        match equivalent {
            Some(equivalent) => assert_eq!(ours, sign(equivalent).1, "{given:?}"),
            None => assert_eq!(theirs, sign(("/?a=%EF%BF%BD", "x", "")).0),
        }
    }
}
