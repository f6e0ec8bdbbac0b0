//! Which payload mode a request gets, and one request's overrides.

use bytes::Bytes;
use http::{Method, Request};
use http_body_util::Full;
use sha2::{Digest, Sha256};
use tower_sigv4::{Checksum, Credentials, ErrorKind, Payload, SigV4Layer, Signer, SkipSigning};

use crate::support::{
    body::{Script, Step},
    wire::sha256_hex,
    *,
};

const HASH: &str = "x-amz-content-sha256";
const CHUNKS: &str = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD";

#[tokio::test]
async fn auto_takes_the_first_row_that_fits() {
    let small = noise(MIB);
    let large = noise(MIB + 1);
    for (service, method, data, declared, expected) in [
        ("vpc-lattice-svcs", "PUT", &large, true, Some("UNSIGNED-PAYLOAD".to_owned())),
        ("s3", "PUT", &large, true, Some(CHUNKS.to_owned())),
        ("s3", "PUT", &small, true, Some(sha256_hex(&small))),
        ("s3", "PUT", &small, false, Some(sha256_hex(&small))),
        ("s3", "POST", &large, false, Some(sha256_hex(&large))),
        ("lambda", "PUT", &large, true, None),
    ] {
        let body = Script::frames(data, 50_000);
        let body = if declared { body.declaring(data.len()) } else { body };
        let request =
            sent(&layer(service), Request::builder().method(method).uri(URL).body(body).unwrap())
                .await
                .unwrap();
        assert_eq!(
            request.headers().get(HASH).map(|hash| hash.to_str().unwrap()),
            expected.as_deref()
        );
        peer::verify(&request, service);
        assert_eq!(request.body() == data, expected.as_deref() != Some(CHUNKS));
    }
}

#[tokio::test]
async fn an_s3_upload_of_unknown_length_is_refused_past_one_mib() {
    let error =
        signed(&layer("s3"), put(Script::frames(&noise(MIB + 1), 50_000).then(Step::Stall)))
            .await
            .unwrap_err();
    assert!(error.to_string().contains("content-length") && error.to_string().contains("parts"));
    assert_eq!(kind(Err::<(), _>(error)), ErrorKind::LengthRequired);

    let request = Request::put(URL)
        .header("content-length", MIB + 1)
        .body(Script::frames(&noise(MIB + 1), 50_000));
    assert_eq!(header(&sent(&layer("s3"), request.unwrap()).await.unwrap(), HASH), CHUNKS);
}

#[tokio::test]
async fn a_hash_from_the_caller_leaves_the_body_unread() {
    let digest = Payload::Digest(Sha256::digest("data").into());
    for (request, expected) in [
        (Request::put(URL).extension(digest), sha256_hex("data")),
        (Request::put(URL).header(HASH, sha256_hex("data")), sha256_hex("data")),
        (Request::put(URL).header(HASH, "UNSIGNED-PAYLOAD"), "UNSIGNED-PAYLOAD".to_owned()),
        (Request::put(URL).extension(Payload::Unsigned), "UNSIGNED-PAYLOAD".to_owned()),
    ] {
        let request =
            signed(&layer("s3"), request.body(Script::new([Step::Stall])).unwrap()).await.unwrap();
        assert_eq!(header(&request, HASH), expected);
        peer::verify(&request.map(|_| Bytes::new()), "s3");
    }
}

#[tokio::test]
async fn any_service_is_told_that_the_payload_is_unsigned() {
    let request = sent(&layer("execute-api").with_payload(Payload::Unsigned), put("x".to_owned()))
        .await
        .unwrap();
    assert_eq!(header(&request, HASH), "UNSIGNED-PAYLOAD");
}

#[tokio::test]
async fn a_hashed_body_gets_its_checksum_as_a_signed_header() {
    for (checksum, data) in
        CHECKSUMS.into_iter().flat_map(|checksum| [(checksum, noise(0)), (checksum, noise(9999))])
    {
        let request =
            sent(&layer("s3").with_checksum(checksum), put(Full::new(data.clone()))).await.unwrap();
        assert_eq!(request.headers()[checksum.header_name()], checksum.header_value(&data));
        assert!(authorization(&request, "SignedHeaders").contains(checksum.header_name().as_str()));
        peer::verify(&request, "s3");
    }
}

#[tokio::test]
async fn the_layers_checksum_goes_only_where_it_is_the_bodys() {
    for (request, expected) in [
        (Request::put(URL).header("x-amz-checksum-algorithm", "CRC32"), true),
        (Request::post(format!("{URL}?delete")), true),
        (Request::get(URL).extension(Checksum::Crc32), true),
        (Request::get(URL), false),
        (Request::put(URL).extension(signer("sqs")), false),
        (Request::put(URL).header("x-amz-copy-source", "/a/b"), false),
        (Request::post(format!("{URL}?uploads")), false),
        (Request::post(format!("{URL}?uploadId=1")), false),
        (Request::put(URL).header("x-amz-checksum-xxhash3", "mine"), false),
        (Request::put(URL).extension(Checksum::Sha1), false),
    ] {
        let request =
            sent(&layer("s3").with_checksum(Checksum::Crc32), request.body(String::new()).unwrap())
                .await
                .unwrap();
        assert_eq!(request.headers().contains_key("x-amz-checksum-crc32"), expected, "{request:?}");
    }
}

#[tokio::test]
async fn a_digest_serves_as_the_sha256_checksum_and_as_no_other() {
    let request = |checksum: Checksum| {
        let request = Request::put(URL).extension(Payload::Digest(Sha256::digest("data").into()));
        request.extension(checksum).body("data".to_owned()).unwrap()
    };
    let with_sha256 = sent(&layer("s3"), request(Checksum::Sha256)).await.unwrap();
    assert_eq!(
        with_sha256.headers()["x-amz-checksum-sha256"],
        Checksum::Sha256.header_value("data")
    );
    assert_eq!(kind(sent(&layer("s3"), request(Checksum::Crc32)).await), ErrorKind::Unsupported);
}

#[tokio::test]
async fn empty_bodies_get_a_length_only_where_one_is_expected() {
    for payload in [Payload::Auto, Payload::Hashed, Payload::Unsigned, Payload::Chunked] {
        for (method, expected) in
            [("PUT", true), ("POST", true), ("PATCH", true), ("GET", false), ("DELETE", false)]
        {
            let request = Request::builder().method(method).uri(URL).body(String::new()).unwrap();
            let request = sent(&layer("s3").with_payload(payload), request).await.unwrap();
            assert_eq!(request.headers().contains_key("content-length"), expected);
            // A proxy may drop a zero length, so only the length of chunks is signed.
            assert_eq!(
                authorization(&request, "SignedHeaders").contains("content-length"),
                method == "PUT" && payload == Payload::Chunked
            );
            assert_eq!(
                request.body().is_empty(),
                !(method == "PUT" && payload == Payload::Chunked)
            );
            peer::verify(&request, "s3");
        }
    }
    let unknown = sent(&layer("s3"), put(Script::new([Step::Pause]))).await.unwrap();
    assert_eq!(header(&unknown, "content-length"), "0");
}

#[tokio::test]
async fn one_request_can_have_its_own_signer_and_credentials() {
    let layer =
        SigV4Layer::new(signer("s3"), async || Err("must not be asked".into())).with_clock(time);
    let request = Request::get(URL).extension(Signer::new("sqs", "eu-west-1").unwrap());
    let request = request
        .extension(Credentials::new("tenant", "secret").unwrap())
        .body(String::new())
        .unwrap();
    let presigned = layer.presign(&request, MINUTE).await.unwrap();
    assert!(presigned.url().contains("tenant%2F20130524%2Feu-west-1%2Fsqs"));
    assert_eq!(
        authorization(&sent(&layer, request).await.unwrap(), "Credential"),
        "tenant/20130524/eu-west-1/sqs/aws4_request"
    );
}

#[tokio::test]
async fn skipped_and_presigned_requests_pass_untouched() {
    let layer = SigV4Layer::new(signer("s3"), async || Err("must not be asked".into()))
        .with_payload(Payload::Chunked);
    let url = "https://host:443/a+b?q=1+2";
    for request in [
        Request::put(url).extension(SkipSigning),
        Request::put(format!("{url}&X-Amz-Signature=00")),
    ] {
        let request = request.body("data".to_owned()).unwrap();
        let passed = sent(&layer, request.clone()).await.unwrap();
        assert_eq!(passed.uri().to_string(), request.uri().to_string());
        assert!(passed.headers().is_empty() && passed.body() == "data");
    }
}

#[tokio::test]
async fn the_body_need_not_be_send_unpin_or_bytes() {
    let local = std::rc::Rc::new(&b"data"[..]);
    let frames = futures_util::stream::once(async {
        Ok::<_, std::io::Error>(http_body::Frame::data(*local))
    });
    let request = sent(&layer("s3"), put(http_body_util::StreamBody::new(frames))).await.unwrap();
    assert_eq!(header(&request, HASH), sha256_hex("data"));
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
