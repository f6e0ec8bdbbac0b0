use bytes::Bytes;
use tower_sigv4::{Checksum, Payload};

use super::{Bucket, assert_ok, example, send, upload};
use crate::{
    examples::upload::PART,
    support::{
        process::{file_of, path, run},
        relay::Fault,
        *,
    },
};

#[tokio::test]
#[ignore = "needs OpenStack Swift"]
async fn the_five_checksums_it_knows_in_all_three_places() {
    let bucket = Bucket::create().await;
    for checksum in CHECKSUMS.into_iter().filter(|&checksum| checksum != Checksum::Sha512) {
        for payload in [Payload::Chunked, Payload::Unsigned, Payload::Hashed] {
            let layer = bucket.layer.clone().with_payload(payload).with_checksum(checksum);
            for data in [noise(0), noise(70_000)] {
                assert_ok(send(&layer, upload(&bucket.url("key"), &data)).await);
                assert!(bucket.read("key").await.unwrap() == data, "{checksum} {payload:?}");
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs OpenStack Swift"]
async fn a_tampered_trailer_or_unsigned_chunk_is_refused() {
    let (bucket, data) = (Bucket::create().await, Bytes::from("123456789"));
    for (payload, fault, code) in [
        (Payload::Chunked, Fault::Replace(b"crc32:y/Q5", b"crc32:z/Q5"), "SignatureDoesNotMatch"),
        (Payload::Unsigned, Fault::Replace(b"crc32:y/Q5", b"crc32:z/Q5"), "BadDigest"),
        (Payload::Unsigned, Fault::Replace(b"123456789", b"123456780"), "BadDigest"),
    ] {
        let (_relay, url) = bucket.relay(fault, "key").await;
        let layer = bucket.layer.clone().with_payload(payload).with_checksum(Checksum::Crc32);
        let response = send(&layer, upload(&url, &data)).await.unwrap();
        assert!(String::from_utf8_lossy(response.body()).contains(code), "{response:?}");
        assert_eq!(bucket.read("key").await, None);
    }
}

#[tokio::test]
#[ignore = "needs OpenStack Swift"]
async fn a_multipart_upload_with_checksums() {
    let (bucket, data) = (Bucket::create().await, noise(6 * MIB));
    let file = file_of(&data);
    for checksum in ["crc32", "crc64nvme", "sha256"] {
        run(&mut example(
            "upload",
            &["--part-size", PART, "--checksum", checksum, path(&file), &bucket.url(checksum)],
        ))
        .await
        .text();
        assert!(bucket.read(checksum).await.unwrap() == data);
    }
}

#[tokio::test]
#[ignore = "needs OpenStack Swift"]
async fn explain_names_a_header_altered_on_the_way_or_else_the_secret() {
    let bucket = Bucket::create().await;
    let (_relay, url) = bucket.relay(Fault::Replace(b"colour: red", b"colour: tan"), "key").await;
    let args = ["--explain", "--service", "s3", "-H", "x-amz-meta-colour: red"];
    let ran = run(example("request", &args).arg(url)).await;
    ran.failed_with("different `x-amz-meta-colour` header\n  signed:   red\n  received: tan\n");
    ran.failed_with("String to sign:\nAWS4-HMAC-SHA256\n");

    let ran =
        run(example("request", &args).arg(bucket.url("key")).env("AWS_SECRET_ACCESS_KEY", "wrong"))
            .await;
    ran.failed_with("the secret access key is the likely cause");
}
