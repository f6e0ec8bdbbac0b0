//! What particular stores, buckets and payload modes need of an upload.

use std::sync::{Arc, Mutex};

use http::{HeaderMap, Request, Response};
use http_body_util::BodyExt;
use sha2::{Digest, Sha256};
use tower::{Layer, ServiceBuilder, ServiceExt, service_fn};
use tower_sigv4::{BoxError, Checksum, ErrorKind, Payload, RequestBody, SignedBody, Uploader};

use crate::support::{body::Script, store::*, wire::sha256_hex, *};

const PART: usize = 5 * MIB;
const R2: &str = "https://0123456789abcdef.r2.cloudflarestorage.com/bucket/key";

/// A store that responds to everything in the same way, once it has read the body.
fn responding(status: u16, text: &'static str) -> Uploader {
    let service = service_fn(move |request: Request<SignedBody<RequestBody>>| async move {
        let mut body = request.into_body();
        while body.frame().await.transpose()?.is_some() {}
        Ok::<_, BoxError>(
            Response::builder().status(status).header("etag", "e").body(text.to_owned())?,
        )
    });
    Uploader::new(layer("s3").layer(service))
}

fn part_headers(store: &Store) -> Vec<HeaderMap> {
    let mut calls = store.state.lock().unwrap().calls.clone();
    calls.sort_by_key(|(call, _)| *call);
    calls
        .into_iter()
        .filter(|(call, _)| matches!(call, Call::Part(_)))
        .map(|(_, headers)| headers)
        .collect()
}

#[tokio::test(start_paused = true)]
async fn one_damaged_or_timed_out_request_is_sent_again() {
    let refusals = [
        (400, "BadDigest"),
        (400, "IncompleteBody"),
        (408, ""),
        (524, ""),
        (409, "ConditionalRequestConflict"),
    ];
    for (status, code) in refusals {
        for (call, len) in [(Call::Put, 9), (Call::Part(2), PART + 1), (Call::Complete, PART + 1)] {
            let store = Store::new(move |seen, before| {
                (seen == call && before == 0).then_some(Fault::Refuse(status, code))
            });
            let uploader = Uploader::new(layer("s3").layer(store.service()))
                .with_part_size(PART as u64)
                .unwrap();
            let result = uploader.upload(URL, noise(len)).await;
            // After a conflict, S3 wants a whole new multipart upload.
            let is_retryable = status != 409 || call == Call::Put;
            assert!(
                result.is_ok() == is_retryable && store.is_untouched() != is_retryable,
                "{code} at {call:?}: {result:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_whole_objects_digest_signs_one_put_and_never_a_part() {
    for len in [PART, PART + 1] {
        let store = Store::new(|_, _| None);
        let data = noise(len);
        let uploader =
            Uploader::new(layer("s3").layer(store.service())).with_part_size(PART as u64).unwrap();
        uploader
            .upload(URL, data.clone())
            .extension(Payload::Digest(Sha256::digest(&data).into()))
            .await
            .unwrap();
        let state = store.state.lock().unwrap();
        let signed = state
            .calls
            .iter()
            .filter(|(_, headers)| headers["x-amz-content-sha256"] == sha256_hex(&data));
        assert_eq!(
            Vec::from_iter(signed.map(|(call, _)| *call)),
            if len == PART { vec![Call::Put] } else { vec![] }
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_hashed_part_may_be_larger_than_the_layer_would_buffer() {
    let store = Store::new(|_, _| None);
    let data = noise(129 * MIB + 1);
    let uploader =
        Uploader::new(layer("s3").layer(store.service())).with_part_size(129 * MIB as u64).unwrap();
    let source = RequestBody::wrap(Script::frames(&data, MIB));
    uploader.upload(URL, source).extension(Payload::Hashed).await.unwrap();
    assert_eq!(part_headers(&store)[0]["x-amz-content-sha256"], sha256_hex(&data[..129 * MIB]));
}

#[tokio::test(start_paused = true)]
async fn a_checksum_of_checksums_is_no_mismatch() {
    let uploader = responding(
        200,
        "<CompleteMultipartUploadResult><UploadId>u</UploadId><ChecksumCRC32C>AAAAAA==-2</ChecksumCRC32C></CompleteMultipartUploadResult>",
    );
    let data = noise(PART + 1);
    let upload = uploader.with_part_size(PART as u64).unwrap().upload(URL, data.clone());
    let object = upload.checksum(Checksum::Crc32c).await.unwrap();
    assert_eq!(object.checksum(), Some((Checksum::Crc32c, &*crc("crc32c", &[data]))));
}

#[tokio::test(start_paused = true)]
async fn no_part_is_sent_with_an_empty_id() {
    let uploader = responding(
        200,
        "<CompleteMultipartUploadResult><UploadId/></CompleteMultipartUploadResult>",
    );
    let upload = uploader.with_part_size(PART as u64).unwrap().upload(URL, noise(PART + 1));
    let error = upload.on_progress(|_| panic!("a part was sent")).await.unwrap_err();
    assert!(chain(&error).contains("no `UploadId`"), "{error:?}");
}

#[tokio::test(start_paused = true)]
async fn a_checksum_that_a_layer_loses_on_the_way_is_an_error() {
    for len in [9, PART + 1] {
        let store = Store::new(|_, _| None);
        let forgetful = ServiceBuilder::new().map_request(|mut request: Request<RequestBody>| {
            request.extensions_mut().clear();
            request
        });
        let uploader = Uploader::new(forgetful.layer(layer("s3")).service(store.service()));
        let uploader = uploader.with_part_size(PART as u64).unwrap();
        let error = uploader.upload(URL, noise(len)).checksum(Checksum::Crc32c).await.unwrap_err();
        assert!(chain(&error).contains("drops a request's extensions"), "{error:?}");
        assert_eq!(store.is_untouched(), !error.may_be_stored());

        // The layer's own checksum cannot be known of.
        let log = Log::start();
        uploader.upload(URL, noise(len)).await.unwrap();
        assert_eq!(log.text().matches("no checksum of this upload is checked").count(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_bucket_with_object_lock_names_the_way_out() {
    // S3's own message.
    let uploader = responding(
        400,
        "<Error><Code>InvalidRequest</Code><Message>Content-MD5 OR x-amz-checksum- HTTP header is required for Put Object requests with Object Lock parameters</Message></Error>",
    );
    let error = uploader.upload(URL, "data").await.unwrap_err();
    assert!(error.to_string().contains("`Upload::checksum`"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn r2_gets_hashed_and_equal_parts_and_no_crc_that_it_lacks() {
    let store = Store::new(|_, _| None);
    let uploader = Uploader::new(layer("s3").layer(store.service()));
    let data = noise(33 * MIB);
    let source = || RequestBody::from_reader(std::io::Cursor::new(data.clone()));
    assert_eq!(
        kind(uploader.upload(R2, source()).checksum(Checksum::Crc32).await),
        ErrorKind::Unsupported
    );
    assert_eq!(store.calls(), []);

    uploader.upload(R2, source()).checksum(Checksum::Crc64Nvme).await.unwrap();
    let hashes =
        part_headers(&store).into_iter().map(|headers| headers["x-amz-content-sha256"].clone());
    assert!(hashes.eq(data.chunks(32 * MIB).map(sha256_hex)) && store.holds(&data));
}

#[tokio::test(start_paused = true)]
async fn the_id_is_known_before_any_part_and_a_listener_that_panics_aborts() {
    let store = Store::new(|_, _| None);
    let uploader =
        Uploader::new(layer("s3").layer(store.service())).with_part_size(PART as u64).unwrap();
    let heard = Arc::new(Mutex::new(None));
    let listener = {
        let heard = Arc::clone(&heard);
        let store = store.clone();
        move |id: &str| {
            let is_open = store.state.lock().unwrap().open.contains_key(id);
            *heard.lock().unwrap() = Some((is_open, store.calls()));
            std::panic::resume_unwind(Box::new(()))
        }
    };
    assert_eq!(
        kind(uploader.upload(URL, noise(PART + 1)).on_upload_id(listener).await),
        ErrorKind::BodyFailed
    );
    assert!(*heard.lock().unwrap() == Some((true, vec![Call::Begin])) && store.is_untouched());
}

/// How each `PUT` that the store has seen since the last look was signed.
fn take_modes(store: &Store) -> Vec<&'static str> {
    let calls = std::mem::take(&mut store.state.lock().unwrap().calls);
    let puts = calls.iter().filter(|(call, _)| matches!(call, Call::Put | Call::Part(_)));
    puts.map(|(_, headers)| match headers["x-amz-content-sha256"].to_str().unwrap() {
        "STREAMING-AWS4-HMAC-SHA256-PAYLOAD" => "chunks",
        "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER" => "trailer",
        hash if hash.len() == 64 => "hashed",
        other => panic!("{other}"),
    })
    .collect()
}

#[tokio::test(start_paused = true)]
async fn the_default_sends_chunks_only_where_they_do_no_harm() {
    const GOOGLE: &str = "https://storage.googleapis.com/bucket/key";
    const OTHER: &str = "https://store.example/bucket/key";
    for (url, len, part_size, encoding, expected) in [
        (URL, 2 * MIB, PART, Some("gzip"), &["chunks"][..]),
        (OTHER, 2 * MIB, PART, None, &["hashed"]),
        (OTHER, 16 * MIB, 17 * MIB, None, &["hashed"]),
        (OTHER, 17 * MIB, 17 * MIB, None, &["chunks"]),
        (OTHER, 17 * MIB, 17 * MIB, Some("gzip"), &["hashed"]),
        (OTHER, PART + 1, PART, Some("gzip"), &["chunks"; 2]),
        (GOOGLE, 2 * MIB, PART, None, &["hashed"]),
        (GOOGLE, 17 * MIB, 17 * MIB, None, &["hashed"]),
        (GOOGLE, PART + 1, PART, None, &["hashed"; 2]),
    ] {
        let store = Store::new(|_, _| None);
        let uploader = Uploader::new(layer("s3").layer(store.service()));
        let upload = uploader.with_part_size(part_size as u64).unwrap().upload(url, noise(len));
        let with_encoding =
            |upload: tower_sigv4::Upload, name| upload.header("content-encoding", name);
        encoding.into_iter().fold(upload, with_encoding).await.unwrap();
        assert_eq!(take_modes(&store), expected, "{url}, {len}, {encoding:?}");
    }
}

#[tokio::test]
async fn the_plain_layer_hashes_for_google_or_names_the_setting() {
    let data = noise(2 * MIB);
    let request = || {
        let url = "https://bucket.storage.googleapis.com/key";
        Request::put(url).body(Script::frames(&data, MIB).declaring(data.len())).unwrap()
    };
    let hashed = sent(&layer("s3"), request()).await.unwrap();
    assert!(header(&hashed, "x-amz-content-sha256") == sha256_hex(&data) && *hashed.body() == data);
    let error = sent(&layer("s3").with_hashing_limit(MIB as u64), request()).await.unwrap_err();
    assert!(error.to_string().contains("raise the hashing limit"), "{error}");
}

/// An uploader to a store that gives `refusal` to each part whose payload mode ends in `suffix`.
fn refusing_mode(store: &Store, suffix: &'static str, refusal: Fault) -> Uploader {
    let taking = store.service();
    let mut refusing = Store::new(move |_, _| Some(refusal));
    refusing.state = Arc::clone(&store.state);
    let service = service_fn(move |request: Request<SignedBody<RequestBody>>| {
        let is_refused = header(&request, "x-amz-content-sha256").ends_with(suffix);
        if is_refused { refusing.service() } else { taking.clone() }.oneshot(request)
    });
    let uploader = Uploader::new(layer("s3").layer(service));
    uploader.with_part_size(PART as u64).unwrap().with_concurrency(1)
}

#[tokio::test(start_paused = true)]
async fn a_host_that_refuses_chunks_gets_hashed_parts_from_then_on() {
    const HOST: &str = "https://store.example/bucket/key";
    let data = noise(PART + 1);
    for refusal in [Fault::Refuse(501, "NotImplemented"), Fault::RefuseAndHangUp(501, "")] {
        let store = Store::new(|_, _| None);
        let uploader = refusing_mode(&store, "-PAYLOAD", refusal);
        uploader.upload(HOST, data.clone()).await.unwrap();
        assert!(
            take_modes(&store).ends_with(&["chunks", "hashed", "hashed"]) && store.holds(&data)
        );
        uploader.clone().upload(HOST, data.clone()).await.unwrap();
        assert_eq!(take_modes(&store), ["hashed"; 2]);

        // Neither the user's own choice nor AWS's refusal is second-guessed.
        for (url, payload) in [(HOST, Payload::Chunked), (URL, Payload::Auto)] {
            let error = uploader.upload(url, data.clone()).extension(payload).await.unwrap_err();
            assert!(error.refusal().unwrap().status() == 501, "{error:?}");
            assert!(take_modes(&store).iter().all(|&mode| mode == "chunks"));
        }
    }

    // Ceph takes chunks, but no trailer.
    let store = Store::new(|_, _| None);
    let uploader =
        refusing_mode(&store, "-TRAILER", Fault::Refuse(400, "XAmzContentSHA256Mismatch"));
    for (checksum, expected) in [
        (None, &["chunks"; 2][..]),
        (Some(Checksum::Crc32), &["trailer", "hashed", "hashed"]),
        (None, &["chunks"; 2]),
    ] {
        let upload = uploader.upload(HOST, data.clone());
        checksum.into_iter().fold(upload, tower_sigv4::Upload::checksum).await.unwrap();
        assert_eq!(take_modes(&store), expected);
    }

    // Where a trailer has been accepted, the same code means that the data was damaged.
    let store = Store::new(|call, before| {
        (call == Call::Part(2) && before == 0)
            .then_some(Fault::Refuse(400, "XAmzContentSHA256Mismatch"))
    });
    let uploader = refusing_mode(&store, "nothing", Fault::NoConnection);
    uploader.upload(HOST, data).checksum(Checksum::Crc32).await.unwrap();
    assert_eq!(take_modes(&store), ["trailer"; 3]);
}
