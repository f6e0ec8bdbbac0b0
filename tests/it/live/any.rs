use std::time::SystemTime;

use bytes::Bytes;
use http::Request;
use tower::{Layer, ServiceExt};
use tower_sigv4::{ClockSkew, FileBody, Payload};

use super::{Bucket, assert_ok, example, send, upload};
use crate::{
    examples::upload::PART,
    support::{
        process::{file_of, path, run, run_with_input},
        relay::Fault,
        server::reqwest_builder,
        *,
    },
};

#[tokio::test]
#[ignore = "needs an S3 server"]
async fn sizes_around_every_chunk_boundary() {
    let bucket = Bucket::create().await;
    for (chunk, counts) in [
        (8 * KIB, &[1, 2, 4, 32][..]),
        (64 * KIB, &[1, 2, 16, 32]),
        (MIB, &[1, 2]),
        (16 * MIB, &[1]),
    ] {
        let layer =
            bucket.layer.clone().with_payload(Payload::Chunked).with_chunk_size(chunk).unwrap();
        for len in counts.iter().flat_map(|count| count * chunk - 1..=count * chunk + 1).chain([1])
        {
            let data = noise(len);
            assert_ok(send(&layer, upload(&bucket.url("key"), &data)).await);
            assert!(bucket.read("key").await.unwrap() == data, "{len} in chunks of {chunk}");
        }
    }
}

#[tokio::test]
#[ignore = "needs an S3 server"]
async fn every_mode_through_both_clients() {
    let (bucket, reqwest) = (Bucket::create().await, reqwest_builder().build().unwrap());
    for (payload, len) in [
        (Payload::Auto, 0),
        (Payload::Auto, MIB + 1),
        (Payload::Hashed, 999),
        (Payload::Unsigned, 998),
        (Payload::Chunked, 997),
    ] {
        let (layer, data) = (bucket.layer.clone().with_payload(payload), noise(len));
        assert_ok(send(&layer, upload(&bucket.url("hyper"), &data)).await);
        let file = file_of(&data);
        let request =
            reqwest.put(bucket.url("reqwest")).body(FileBody::open(file.path()).await.unwrap());
        assert_eq!(
            layer.layer(reqwest.clone()).oneshot(request.build().unwrap()).await.unwrap().status(),
            200
        );
        assert!(
            bucket.read("hyper").await.unwrap() == data
                && bucket.read("reqwest").await.unwrap() == data
        );
    }
}

#[tokio::test]
#[ignore = "needs an S3 server"]
async fn awkward_keys_and_queries() {
    let bucket = Bucket::create().await;
    let chunked = bucket.layer.clone().with_payload(Payload::Chunked);
    for key in [
        "a b",
        "a+b",
        "100%",
        "%41",
        "a=b",
        "a//b",
        "größe/日本語",
        "what?#",
        "a:@!$,;*()[]",
        "x/../y",
        "end/",
    ] {
        assert_ok(send(&chunked, upload(&bucket.url(key), &key.into())).await);
        assert_eq!(bucket.read(key).await.unwrap(), key);
        assert!(bucket.list("list-type=2").await.contains(&format!("<Key>{key}</Key>")), "{key}");
    }
    // As people type them, with no escaping.
    for key in ["raw+plus=1", "raw//é", "raw%"] {
        assert_ok(send(&chunked, upload(&format!("{}/{key}", bucket.url), &key.into())).await);
        assert_eq!(bucket.read(key).await.unwrap(), key);
    }
    assert!(bucket.list("prefix=a+b&delimiter=/&list-type=2").await.contains("<Key>a b</Key>"));
    assert!(bucket.list("prefix=a%2bb").await.contains("<Key>a+b</Key>"));
}

#[tokio::test]
#[ignore = "needs an S3 server"]
async fn awkward_headers() {
    let bucket = Bucket::create().await;
    let request = Request::put(bucket.url("key"))
        .header("x-amz-meta-a", "b   c")
        .header("x-amz-meta-b", "é".as_bytes());
    let request = request
        .header("content-encoding", "gzip")
        .header("user-agent", "test")
        .extension(Payload::Chunked);
    assert_ok(send(&bucket.layer, request.body(noise(10)).unwrap()).await);
    assert_eq!(bucket.read("key").await.unwrap(), noise(10));
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn one_flipped_payload_byte_fails_the_upload() {
    let (bucket, data) = (Bucket::create().await, noise(200_000));
    for payload in [Payload::Chunked, Payload::Hashed] {
        let (relay, url) = bucket.relay(Fault::Flip(100_000), "key").await;
        let response =
            send(&bucket.layer.clone().with_payload(payload), upload(&url, &data)).await.unwrap();
        assert!(response.status().is_client_error() && relay.faults() == 1, "{response:?}");
        assert_eq!(bucket.read("key").await, None);
    }
    // The same relay does no harm when it flips nothing.
    let (_relay, url) = bucket.relay(Fault::Flip(MIB), "key").await;
    assert_ok(
        send(&bucket.layer.clone().with_payload(Payload::Chunked), upload(&url, &data)).await,
    );
}

#[tokio::test]
#[ignore = "needs an S3 server"]
async fn presigned_download_and_upload() {
    let (bucket, client) = (Bucket::create().await, reqwest_builder().build().unwrap());
    let url = bucket.url("a b+é");
    let put = Request::put(&url).header("content-type", "text/plain").body("").unwrap();
    let put = bucket.layer.presign(&put, MINUTE).await.unwrap();
    let upload = async |url: &str, content_type| {
        client
            .put(url)
            .header("content-type", content_type)
            .body("data")
            .send()
            .await
            .unwrap()
            .status()
    };
    assert_eq!(upload(put.url(), "text/html").await, 403);
    assert_eq!(upload(&put.url().replace("a%20b", "other"), "text/plain").await, 403);
    assert_eq!(upload(put.url(), "text/plain").await, 200);

    let download = bucket
        .layer
        .presign(&get(&format!("{url}?response-content-type=a/b+c")), MINUTE)
        .await
        .unwrap();
    assert_eq!(client.get(download.url()).send().await.unwrap().text().await.unwrap(), "data");
    assert_eq!(
        client
            .get(download.url().replace("Expires=60", "Expires=61"))
            .send()
            .await
            .unwrap()
            .status(),
        403
    );
}

#[tokio::test]
#[ignore = "needs an S3 server"]
async fn with_the_clock_twenty_minutes_off_the_second_request_succeeds() {
    let bucket = Bucket::create().await;
    for clock in [|| SystemTime::now() + 20 * MINUTE, || SystemTime::now() - 20 * MINUTE] {
        let (layer, request) =
            (bucket.layer.clone().with_clock(clock), get(&bucket.url).map(Bytes::from));
        let first = send(&layer, request.clone()).await.unwrap();
        assert!(
            first.status() == 403 && first.extensions().get::<ClockSkew>().is_some(),
            "{first:?}"
        );
        assert_ok(send(&layer, request).await);
    }
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn a_multipart_upload_survives_a_cut_and_leaves_nothing_after_a_failure() {
    let (bucket, data) = (Bucket::create().await, noise(11 * MIB));
    let file = file_of(&data);
    let (relay, url) = bucket.relay(Fault::CutOnce(2 * MIB), "survives").await;
    run(&mut example("upload", &["--part-size", PART, path(&file), &url])).await.text();
    assert!(relay.faults() == 1 && bucket.read("survives").await.unwrap() == data);

    let (_relay, url) = bucket.relay(Fault::CutAll(2 * MIB), "fails").await;
    run(&mut example("upload", &["--retry-for", "2", "--part-size", PART, path(&file), &url]))
        .await
        .failed_with("caused by");
    assert_eq!(bucket.read("fails").await, None);
    assert!(!bucket.list("uploads").await.contains("<Upload>"));

    // The listing would have shown one.
    assert_ok(
        send(
            &bucket.layer,
            Request::post(bucket.url("open") + "?uploads").body(Bytes::new()).unwrap(),
        )
        .await,
    );
    assert!(bucket.list("uploads").await.contains("<Upload>"));
}

#[tokio::test]
#[ignore = "needs an S3 server"]
async fn standard_input_of_any_length() {
    let bucket = Bucket::create().await;
    for len in [0, 1, 8 * MIB, 17 * MIB] {
        run_with_input(&mut example("upload", &["-", &bucket.url("key")]), noise(len)).await.text();
        assert!(bucket.read("key").await.unwrap() == noise(len), "{len}");
    }
}
