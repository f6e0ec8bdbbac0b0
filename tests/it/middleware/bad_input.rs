//! Each kind of bad input gets its own error, and nothing is sent.

use std::{
    sync::atomic::Ordering::Relaxed,
    time::{Duration, UNIX_EPOCH},
};

use http::{HeaderName, Request, Response};
use http_body_util::Full;
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{
    BoxError, Checksum, ChunkOptions, Credentials, ErrorKind, Payload, PayloadHash, SigV4Layer,
    Signature, Signer,
};

use crate::support::{
    body::{Script, Step},
    *,
};

async fn refused<B: http_body::Body<Error: Into<BoxError>>>(
    layer: &SigV4Layer,
    request: Request<B>,
) -> ErrorKind {
    let inner =
        service_fn(async |_| -> Result<Response<()>, BoxError> { panic!("the request was sent") });
    kind(layer.layer(inner).oneshot(request).await)
}

#[tokio::test]
async fn a_request_needs_a_host_and_a_port_that_exists() {
    // It neither waits for these credentials nor for this body.
    let stuck = SigV4Layer::new(signer("s3"), std::future::pending);
    for request in [Request::put("/key"), Request::put("*"), Request::put(URL).header("host", " ")]
    {
        assert_eq!(
            refused(&stuck, request.body(Script::new([Step::Stall])).unwrap()).await,
            ErrorKind::MissingHost
        );
    }
    assert_eq!(kind(stuck.presign(&get("/key"), MINUTE).await), ErrorKind::MissingHost);
    assert_eq!(refused(&layer("s3"), get("https://:443/")).await, ErrorKind::MissingHost);
    assert_eq!(refused(&layer("s3"), get("https://host:99999/")).await, ErrorKind::InvalidRequest);
}

#[test]
fn names_keys_and_tokens_must_not_break_a_header_or_the_scope() {
    for bad in ["", "a/b", "a,b", "a b", "a\r\nx: y", "é", "a\0"] {
        for signer in [
            Signer::new(bad, "r"),
            Signer::new("s", bad),
            Signer::sigv4a(bad, ["r"]),
            Signer::sigv4a("s", ["r", bad]),
        ] {
            assert_eq!(kind(signer), ErrorKind::InvalidScope, "{bad:?}");
        }
        assert_eq!(kind(Credentials::new(bad, "secret")), ErrorKind::InvalidCredentials, "{bad:?}");
    }
    assert_eq!(kind(Signer::new("us-east-1", "s3")), ErrorKind::InvalidScope);
    assert_eq!(kind(Signer::new("s3", "*")), ErrorKind::InvalidScope);
    assert_eq!(kind(Signer::sigv4a("s3", [""; 0])), ErrorKind::InvalidScope);
    for bad in [" ", "a\nb"] {
        assert_eq!(kind(Credentials::new("id", bad)), ErrorKind::InvalidCredentials);
    }
    for bad in ["a\nb", "a b", "é"] {
        assert_eq!(kind(credentials().with_session_token(bad)), ErrorKind::InvalidCredentials);
    }
    for bad in ["", "0", "zz", &"00".repeat(73)] {
        assert_eq!(kind(bad.parse::<Signature>()), ErrorKind::InvalidSignature);
    }
}

#[tokio::test]
async fn lengths_must_agree() {
    for payload in [Payload::Auto, Payload::Unsigned, Payload::Chunked] {
        for values in [
            &["5"][..],
            &["3"],
            &["4", "5"],
            &["4, 4"],
            &["-4"],
            &["+4"],
            &[""],
            &["99999999999999999999"],
        ] {
            let request = values
                .iter()
                .fold(Request::put(URL), |request, &value| request.header("content-length", value));
            let request = request.extension(payload).body("data".to_owned()).unwrap();
            assert_eq!(
                refused(&layer("s3"), request).await,
                ErrorKind::ConflictingLength,
                "{values:?}"
            );
        }
    }
    let chunked = layer("s3").with_payload(Payload::Chunked);
    let decoded = Request::put(URL)
        .header("x-amz-decoded-content-length", 5)
        .body("data".to_owned())
        .unwrap();
    assert_eq!(refused(&chunked, decoded).await, ErrorKind::ConflictingLength);
    let huge =
        Request::put(URL).header("content-length", u64::MAX).body(Script::default()).unwrap();
    assert_eq!(refused(&chunked, huge).await, ErrorKind::ConflictingLength);

    for layer in
        [chunked, layer("s3").with_payload(Payload::Unsigned).with_checksum(Checksum::Crc32)]
    {
        assert_eq!(
            refused(&layer, put(Script::new([Step::Stall]))).await,
            ErrorKind::LengthRequired
        );
    }
}

#[tokio::test]
async fn chunk_sizes_and_lifetimes_have_a_range() {
    for (size, ok) in
        [(0, false), (8191, false), (8192, true), (16 * MIB, true), (16 * MIB + 1, false)]
    {
        let errors = [
            layer("s3").with_chunk_size(size).err(),
            ChunkOptions::signed().with_chunk_size(size).err(),
        ];
        assert_eq!(
            errors.map(|error| Some(error?.kind())),
            [(!ok).then_some(ErrorKind::InvalidChunkSize); 2]
        );
    }
    for (millis, ok) in [
        (0, false),
        (999, false),
        (1000, true),
        (604_800_000, true),
        (604_800_001, false),
        (u64::MAX, false),
    ] {
        let error = layer("s3").presign(&get(URL), Duration::from_millis(millis)).await.err();
        assert_eq!(error.map(|error| error.kind()), (!ok).then_some(ErrorKind::InvalidLifetime));
    }
}

#[tokio::test]
async fn the_hashing_limit_spares_only_what_is_in_memory() {
    let limited = layer("es").with_hashing_limit(1000);
    let data = noise(1001);
    assert_eq!(
        refused(&limited, put(Script::frames(&data, 100).then(Step::Stall))).await,
        ErrorKind::BodyTooLarge
    );
    assert_eq!(
        refused(&layer("es"), put(Script::new([Step::Stall]).declaring(128 * MIB + 1))).await,
        ErrorKind::BodyTooLarge
    );

    let declared = Script::frames(&data, 100).declaring(1001);
    let taken = declared.taken.clone();
    assert_eq!(refused(&limited, put(declared)).await, ErrorKind::BodyTooLarge);
    assert_eq!(taken.load(Relaxed), 100, "one frame shows that it is not in memory");

    peer::verify(&sent(&limited, put(Script::frames(&data.slice(1..), 100))).await.unwrap(), "es");
    peer::verify(&sent(&limited, put(Full::new(data))).await.unwrap(), "es");
}

#[tokio::test]
async fn a_clock_out_of_range_is_an_error_that_leaves_the_request_alone() {
    for time in [UNIX_EPOCH - MINUTE, UNIX_EPOCH + Duration::from_secs(1 << 40)] {
        assert_eq!(
            refused(&layer("s3").with_clock(move || time), get(URL)).await,
            ErrorKind::InvalidTime
        );

        let original =
            Request::put("https://host:443/a+b?c+d").header("x-amz-date", "old").body(()).unwrap();
        let mut request = original.clone();
        assert_eq!(
            kind(signer("s3").sign(&mut request, PayloadHash::EMPTY, &credentials(), time)),
            ErrorKind::InvalidTime
        );
        let chunked = signer("s3").sign_chunked(
            &mut request,
            1,
            ChunkOptions::signed(),
            &credentials(),
            time,
        );
        assert_eq!(kind(chunked), ErrorKind::InvalidTime);
        assert_eq!(format!("{request:?}"), format!("{original:?}"));
    }
}

#[tokio::test]
async fn what_cannot_grow_is_an_error_and_not_a_panic() {
    let mut full = get(URL);
    let name = |number: usize| HeaderName::try_from(format!("x-{number}")).unwrap();
    assert!((0..).any(|number| full.headers_mut().try_insert(name(number), 0.into()).is_err()));
    assert_eq!(refused(&layer("s3"), full).await, ErrorKind::InvalidRequest);
    assert_eq!(
        refused(&layer("s3"), get(&format!("https://host/{}", "+".repeat(30_000)))).await,
        ErrorKind::InvalidRequest
    );
}

/// `cargo bench --bench scaling` shows how the time grows.
#[tokio::test]
async fn ten_thousand_pairs_headers_and_segments_are_signed_right() {
    let numbers = || (0..10_000_u32).map(|index| index * 7919 % 10_000);
    let query: Vec<String> = numbers().map(|number| number.to_string()).collect();
    let headers = numbers()
        .fold(Request::get(URL), |request, number| request.header(format!("x-{number}"), number));
    for request in [
        get(&format!("https://host/?{}", query.join("&"))),
        get(&format!("https://host{}", "/a/b/../".repeat(2500))),
        headers.body(String::new()).unwrap(),
    ] {
        peer::verify(&sent(&layer("es"), request).await.unwrap(), "es");
    }
}
