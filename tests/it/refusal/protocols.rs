//! Reading what a server said when it refused.

use std::sync::atomic::Ordering;

use bytes::Bytes;
use http::Response;
use proptest::prelude::*;
use tower::Layer;
use tower_sigv4::{Refusal, SendExt, SigV4Layer};

use crate::support::{body::*, server::*, *};

fn read(status: u16, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Refusal {
    let response = headers
        .iter()
        .fold(Response::builder().status(status), |head, &(name, value)| head.header(name, value));
    Refusal::from_parts(&response.body(()).unwrap().into_parts().0, body.as_ref())
}

const FORMS: [&[u8]; 7] = [
    b"<?xml version=\"1.0\"?>\n<Error><Code>C</Code><Message>a &amp; &#98;</Message><RequestId>R</RequestId></Error>",
    b"<ErrorResponse xmlns=\"x\"><Error><Type>Sender</Type><Code>C</Code><Message><![CDATA[a & b]]></Message></Error><RequestId>R</RequestId></ErrorResponse>",
    b"<Response><Errors><Error><Code>C</Code><Message>a &amp;\n b</Message></Error></Errors><RequestID>R</RequestID></Response>",
    br#"{"__type": "com.amazon.x#C:http://internal/#y", "message": "a & b"}"#,
    br#"{"code": "C", "Message": "a \u0026 b"}"#,
    br#"{"error": {"type": "C", "reason": "a & b"}, "status": 400}"#,
    b"\xbf\x66__type\x63x#C\x67message\x65a & b\xff",
];

#[test]
fn every_protocols_form_is_read() {
    for form in FORMS {
        let headers: &[_] = if form[0] == b'<' { &[] } else { &[("x-amzn-requestid", "R")] };
        assert_eq!(
            read(400, headers, form).to_string(),
            "the server answered 400 Bad Request: C: a & b (request ID R)"
        );
    }
    let query = ("x-amzn-query-error", "AWS.SQS.Gone;Sender");
    let shape = ("x-amzn-errortype", "Shape:http://x");
    assert_eq!(read(400, &[shape, query], FORMS[3]).code(), Some("AWS.SQS.Gone"));
    assert_eq!(read(400, &[shape], FORMS[3]).code(), Some("Shape"));

    let head = read(301, &[("x-amz-bucket-region", "eu-west-1"), ("x-amz-request-id", "R")], "");
    assert_eq!(
        (head.code(), head.region(), head.request_id()),
        (None, Some("eu-west-1"), Some("R"))
    );
    assert_eq!(
        read(400, &[], "<Error><Region>eu-west-2</Region></Error>").region(),
        Some("eu-west-2")
    );
    assert_eq!(
        read(502, &[], "<html><body><code>x</code><hr></body></html>").to_string(),
        "the server answered 502 Bad Gateway"
    );
}

#[test]
fn the_text_gives_the_way_out() {
    for (status, code, message, advice) in [
        (403, "SignatureDoesNotMatch", "", "with_explanations"),
        (403, "RequestTimeTooSkewed", "", "set the clock"),
        (403, "InvalidSignatureException", "Signature expired: 20130524T000000Z", "set the clock"),
        (
            403,
            "SignatureDoesNotMatch",
            "Credential should be scoped to a valid region",
            "from_host",
        ),
        (400, "AuthorizationHeaderMalformed", "", "from_host"),
        (400, "ExpiredToken", "", "expiry"),
        (403, "InvalidClientTokenId", "", "session token"),
        (
            501,
            "NotImplemented",
            "STREAMING-AWS4-HMAC-SHA256-PAYLOAD not implemented",
            "Payload::Unsigned",
        ),
        (
            403,
            "AccessDenied",
            "There were headers present in the request which were not signed",
            "below the layer",
        ),
        (301, "PermanentRedirect", "</Message><Region>eu-west-1</Region><Message>", "that region"),
    ] {
        let text = read(
            status,
            &[],
            format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>"),
        )
        .to_string();
        assert!(text.contains(advice), "{text}");
    }
}

#[tokio::test]
async fn an_echoed_token_is_hidden_in_any_form_through_either_client() {
    let long = "IQoJb3JpZ2luX2VjEHoaCXVzLWVhc3QtMSJHMEUCIQ+/".repeat(8);
    for token in ["sesame", &long] {
        let escaped = token.replace('+', "%2B").replace('/', "%2F");
        for echo in [
            format!(
                r#"{{"message": "No match.\n\nThe Canonical String for this request should have been\n'x:{token}'"}}"#
            ),
            format!(
                "<Error><Code>{token}</Code><Message>Bad {token}.</Message><Token-0>{token}</Token-0></Error>"
            ),
            format!("cannot GET /?X-Amz-Security-Token={escaped}"),
            format!("what is {escaped}?"),
        ] {
            let server = Recorder::start(move |_| status(403, &echo)).await;
            let layer =
                SigV4Layer::new(signer("s3"), credentials().with_session_token(token).unwrap());
            let hyper =
                Refusal::check(layer.layer(http_client()).send(get(&server.url)).await.unwrap())
                    .await;
            let reqwest =
                layer.layer(reqwest_client()).send(reqwest_client().get(&server.url)).await;
            for refusal in [hyper.unwrap_err(), Refusal::check(reqwest.unwrap()).await.unwrap_err()]
            {
                assert!(!format!("{refusal} {refusal:?}").contains(&token[..6]), "{refusal:?}");
                assert!(refusal.message().is_some());
            }
        }
    }
    let denied = "User: arn:aws:sts::123456789012:assumed-role/a-rather-long-name-for-a-role/i-0123456789abcdef0 is not authorized";
    assert_eq!(read(403, &[], denied).message(), Some(denied));
}

#[tokio::test(start_paused = true)]
async fn a_success_is_untouched_and_a_huge_or_endless_body_is_cut_off() {
    for code in [200, 206, 304] {
        assert_eq!(Refusal::check(status(code, "data")).await.unwrap().body(), "data");
    }
    let start = Bytes::from("<Error><Code>C</Code><Message>");
    let huge = Script::frames(&[start.clone(), vec![b'a'; MIB].into()].concat().into(), KIB);
    let taken = huge.taken.clone();
    for body in [
        huge,
        Script::frames(&start, 9).then(Step::Stall),
        Script::frames(&start, 9).then(Step::Fail),
    ] {
        let refusal = Refusal::check(Response::builder().status(500).body(body).unwrap())
            .await
            .err()
            .unwrap();
        assert_eq!((refusal.code(), refusal.message()), (Some("C"), None));
    }
    assert_eq!(taken.load(Ordering::Relaxed), 64 * KIB);
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_cut_body_gives_the_right_code_or_none(form in prop::sample::select(&FORMS[..]), cut in any::<prop::sample::Index>()) {
        prop_assert!(matches!(read(400, &[], &form[..cut.index(form.len())]).code(), None | Some("C")));
    }

    #[test]
    fn a_malformed_or_huge_body_gives_one_short_line(
        form in prop::sample::select(&FORMS[..]),
        at in any::<prop::sample::Index>(),
        junk in prop_oneof![prop::collection::vec(any::<u8>(), 1..9), "<a>|\\[|\\{\"a\":|&#x1b;|&|İ|x-amz-security-token".prop_map(String::into_bytes)],
        times in prop_oneof![20 => 1..4_usize, 1 => Just(30_000)],
    ) {
        let (before, after) = form.split_at(at.index(form.len()));
        let text = read(400, &[], [before, &junk.repeat(times), after].concat()).to_string();
        prop_assert!(text.chars().count() < 4200 && !text.contains(char::is_control), "{text:?}");
    }
}
