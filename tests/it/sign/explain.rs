//! Explanations, and diagnosing a server's echo.

use http::{Request, Response};
use proptest::prelude::*;
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{BoxError, Diagnosis, Explanation, Payload, PayloadHash, SignedPart};

use crate::support::*;

fn explanation() -> Explanation {
    let mut request = Request::get("https://host/a?b=1&c=2")
        .header("x-note", "it's <\"é😀\\>".as_bytes())
        .body(())
        .unwrap();
    let signer = signer("es").with_explanations(true);
    let credentials = credentials().with_session_token("TOKEN").unwrap();
    signer
        .sign(&mut request, PayloadHash::EMPTY, &credentials, time())
        .unwrap()
        .explanation()
        .unwrap()
        .clone()
}

/// The ways that S3, Swift and other AWS services echo what they signed.
fn echoes(request: &str, string_to_sign: &str) -> [String; 6] {
    let xml = |text: &str| {
        text.replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('"', "&#34;")
            .replace('\'', "&apos;")
    };
    let bytes =
        |text: &str| text.bytes().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ");
    let message = format!(
        "The request signature we calculated does not match the signature you provided.\n\n\
         The Canonical String for this request should have been\n'{request}'\n\n\
         The String-to-Sign should have been\n'{string_to_sign}'\n"
    );
    let json = serde_json::json!({ "message": message }).to_string();
    [
        format!(
            "<Error><StringToSign>{string_to_sign}</StringToSign><CanonicalRequest>{}</CanonicalRequest></Error>",
            xml(request)
        ),
        format!(
            "<StringToSignBytes>{}</StringToSignBytes><CanonicalRequestBytes>{}</CanonicalRequestBytes>",
            bytes(string_to_sign),
            bytes(request)
        ),
        format!(
            "<ErrorResponse><Error><Message>{}</Message></Error></ErrorResponse>",
            xml(&message)
        ),
        json.replace('/', r"\/")
            .replace('&', r"\u0026")
            .replace('\'', r"\u0027")
            .replace('😀', r"\ud83d\ude00"),
        json,
        message,
    ]
}

#[test]
fn the_first_part_that_differs_is_named_with_both_sides() {
    let ours = explanation();
    let request = str::from_utf8(ours.canonical_request()).unwrap();
    let header = |name: &str| SignedPart::Header(name.to_owned());
    let empty = wire::sha256_hex("");
    for (from, to, expected, before, after) in [
        ("GET\n/a", "HEAD\n/b", SignedPart::Method, Some("GET"), Some("HEAD")),
        ("\n/a\n", "\n/prod/a\n", SignedPart::Path, Some("/a"), Some("/prod/a")),
        (
            "c=2",
            "c=2&X-Amz-Security-Token=TOKEN",
            SignedPart::Query,
            Some("b=1&c=2"),
            Some("b=1&c=2&X-Amz-Security-Token=<masked>"),
        ),
        ("host:host", "host:\u{1b}proxy", header("host"), Some("host"), Some("\u{fffd}proxy")),
        ("host:host\n", "", header("host"), Some("host"), None),
        ("host:", "accept:*/*\nhost:", header("accept"), None, Some("*/*")),
        ("TOKEN", "TOKEN2", header("x-amz-security-token"), Some("<masked>"), Some("<masked>")),
        (
            ours.signed_headers(),
            "host",
            SignedPart::SignedHeaders,
            Some(ours.signed_headers()),
            Some("host"),
        ),
        (
            &empty,
            "UNSIGNED-PAYLOAD",
            SignedPart::PayloadHash,
            Some(&empty),
            Some("UNSIGNED-PAYLOAD"),
        ),
        (
            "us-east-1",
            "eu-west-1",
            SignedPart::Scope,
            Some("20130524/us-east-1/es/aws4_request"),
            Some("20130524/eu-west-1/es/aws4_request"),
        ),
    ] {
        for echo in echoes(&request.replace(from, to), &ours.string_to_sign().replace(from, to)) {
            let Diagnosis::Differs { part, signed, received, .. } = ours.diagnose(&echo) else {
                panic!("{echo}")
            };
            assert_eq!(
                (&part, signed.as_deref(), received.as_deref()),
                (&expected, before, after),
                "{echo}"
            );
        }
    }
}

#[test]
fn if_nothing_differs_the_secret_is_blamed() {
    let ours = explanation();
    for echo in echoes(str::from_utf8(ours.canonical_request()).unwrap(), ours.string_to_sign()) {
        assert!(
            ours.diagnose(&echo).to_string().ends_with("the secret access key is the likely cause"),
            "{echo}"
        );
    }
    for answer in [
        "",
        "<Error><Code>SignatureDoesNotMatch</Code></Error>",
        "<CanonicalRequest>GET</CanonicalRequest>",
    ] {
        assert_eq!(ours.diagnose(answer), Diagnosis::NotEchoed);
    }
}

#[test]
fn display_masks_the_token_that_the_exact_form_holds() {
    let ours = explanation();
    let exact = str::from_utf8(ours.canonical_request()).unwrap();
    assert!(
        ours.to_string().contains(&exact.replace(":TOKEN\n", ":<masked>\n"))
            && exact.contains("TOKEN")
    );
    assert!(ours.to_string().ends_with(&wire::sha256_hex(exact)));
    assert_eq!(ours.signed_headers(), "host;x-amz-date;x-amz-security-token;x-note");
}

#[tokio::test]
async fn the_response_has_an_explanation_only_on_request() {
    let inner = service_fn(async |_| Ok::<_, BoxError>(Response::new(())));
    for (explain, payload) in [
        (false, Payload::Auto),
        (true, Payload::Auto),
        (true, Payload::Chunked),
        (true, Payload::Events),
    ] {
        let request =
            Request::put(URL).extension(signer("s3").with_explanations(explain)).extension(payload);
        let response =
            layer("s3").layer(inner).oneshot(request.body(String::new()).unwrap()).await.unwrap();
        let found = response.extensions().get::<Explanation>();
        assert_eq!(
            found.map(|found| found.canonical_request().starts_with(b"PUT\n/examplebucket/")),
            explain.then_some(true)
        );
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_mangled_echo_never_panics_or_shows_the_token(form in 0..6_usize, cut in any::<prop::sample::Index>(), junk in r#"[\\u&#;x'\n<é0-9d]{0,6}"#) {
        let ours = explanation();
        let mut echo = echoes(str::from_utf8(ours.canonical_request()).unwrap(), ours.string_to_sign())[form].clone().into_bytes();
        let at = cut.index(echo.len());
        echo.splice(at..at, junk.bytes());
        prop_assert!(!ours.diagnose(echo).to_string().contains("TOKEN"));
    }
}
