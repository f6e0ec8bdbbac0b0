//! `Uploader`, on any store that has multipart uploads.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use http::{Method, Request};
use tokio::io::{AsyncBufReadExt, BufReader};
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{BoxError, Checksum, FileBody, RequestBody, Uploader};

use super::{Bucket, example};
use crate::support::{
    body::{Script, Step},
    process::{file_of, path, run, run_with_input},
    server::{http_client, reqwest_client},
    *,
};

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn every_source_goes_in_parts_through_both_clients() {
    let (bucket, data) = (Bucket::create().await, noise(17 * MIB + 1));
    let file = file_of(&data);
    for (client, uploader) in [
        Uploader::new(bucket.layer.layer(http_client())),
        Uploader::new(bucket.layer.layer(reqwest_client())),
    ]
    .iter()
    .enumerate()
    {
        let sources = [
            FileBody::open(file.path()).await.unwrap().into(),
            data.clone().into(),
            RequestBody::from_reader(std::io::Cursor::new(data.clone())),
        ];
        for (index, source) in sources.into_iter().enumerate() {
            let key = format!("a b&{client}{index}");
            let object = uploader
                .upload(bucket.url(&key), source)
                .header("content-type", "a/b")
                .header("x-amz-meta-a", "b")
                .await
                .unwrap();
            assert!(
                bucket.read(&key).await.unwrap() == data && object.etag().unwrap().contains("-3"),
                "{object:?}"
            );
            let head = super::assert_ok(
                super::send(
                    &bucket.layer,
                    Request::head(bucket.url(&key)).body("".into()).unwrap(),
                )
                .await,
            );
            assert!(
                head.headers()["content-type"] == "a/b" && head.headers()["x-amz-meta-a"] == "b"
            );
        }
        let failing = RequestBody::wrap(Script::frames(&data, MIB).then(Step::Fail));
        assert!(uploader.upload(bucket.url("failed"), failing).await.is_err());
        assert!(
            bucket.read("failed").await.is_none()
                && !bucket.list("uploads").await.contains("<Upload>")
        );
    }
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn an_object_whose_completions_are_never_answered_is_recognised() {
    let (bucket, data, was_lost) =
        (Bucket::create().await, noise(17 * MIB), Arc::new(AtomicBool::new(false)));
    let (client, lost) = (bucket.layer.layer(http_client()), Arc::clone(&was_lost));
    let lossy = service_fn(move |request: Request<RequestBody>| {
        let is_completion =
            request.method() == Method::POST && request.uri().query() != Some("uploads");
        let (sending, lost) = (client.clone().oneshot(request), Arc::clone(&lost));
        futures_util::FutureExt::map(sending, move |response| {
            lost.fetch_or(is_completion, Ordering::Relaxed);
            if is_completion { Err(BoxError::from("the answer was lost")) } else { response }
        })
    });
    Uploader::new(lossy).upload(bucket.url("key"), data.clone()).await.unwrap();
    assert!(was_lost.load(Ordering::Relaxed) && bucket.read("key").await.unwrap() == data);
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn an_outage_half_way_is_waited_out() {
    let bucket = Bucket::create().await;
    let data = noise(40 * MIB);
    let file = file_of(&data);
    let (mut uplink, url) = bucket.uplink("key").await;
    let outage = async {
        uplink.has_sent(20 * MIB as u64).await;
        uplink.outage(Duration::from_secs(8)).await;
    };
    let mut command = example("upload", &[path(&file), &url]);
    let (ran, ()) = tokio::join!(run(&mut command), outage);
    assert!(ran.ok && ran.stderr.contains("waiting for the store"), "{}", ran.stderr);
    assert!(
        bucket.read("key").await.unwrap() == data
            && !bucket.list("uploads").await.contains("<Upload>")
    );
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn a_killed_upload_is_resumed_from_a_file_or_a_pipe() {
    const PART: usize = 5 * MIB;
    let bucket = Bucket::create().await;
    let data = noise(12 * PART + 1);
    let file = file_of(&data);
    // Ceph 16 takes no trailers, so the first parts with a checksum would be sent twice.
    let is_ceph = std::env::var("S3_SERVER").is_ok_and(|server| server == "ceph");
    let with_crc: &[&str] = if is_ceph { &[] } else { &["--checksum", "crc64nvme"] };
    for (key, source, checksum) in [("file", path(&file), &[][..]), ("pipe", "-", with_crc)] {
        let (uplink, url) = bucket.uplink(key).await;
        let args =
            [checksum, &["--part-size", "5M", "--concurrency", "2", path(&file), &url]].concat();
        let mut first = example("upload", &args).spawn().unwrap();
        let mut stderr = BufReader::new(first.stderr.take().unwrap()).lines();
        let line = stderr.next_line().await.unwrap().unwrap();
        let id = line.strip_prefix("upload ID: ").expect(&line);
        uplink.has_sent(data.len() as u64 / 2).await;
        first.kill().await.unwrap();
        assert_eq!(bucket.read(key).await, None);
        let listing = get(&format!("{}?uploadId={id}", bucket.url(key))).map(Into::into);
        let listing = super::assert_ok(super::send(&bucket.layer, listing).await);
        let stored = str::from_utf8(listing.body()).unwrap().matches("<Part>").count();
        assert!((3..10).contains(&stored), "{stored}");

        let (second, url) = bucket.uplink(key).await;
        let args = [checksum, &["--resume", id, source, &url]].concat();
        let ran = run_with_input(&mut example("upload", &args), data.clone()).await;
        let crc = store::crc("crc64nvme", std::slice::from_ref(&data));
        assert_eq!(ran.text().contains(&crc), !checksum.is_empty());
        assert!(bucket.read(key).await.unwrap() == data);
        // Headers and the chunks' signatures add a little.
        let missing = (data.len() - stored * PART) as u64;
        println!("{key}: sent {} bytes for the {missing} that were missing", second.sent());
        assert!(second.sent() < missing + missing / 100, "{}", second.sent());
    }
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn the_defaults_store_the_same_bytes_and_headers_at_every_size() {
    const HEADERS: [(&str, &str); 4] = [
        ("content-encoding", "gzip"),
        ("content-type", "a/b"),
        ("cache-control", "max-age=60"),
        ("x-amz-meta-a", "b"),
    ];
    let bucket = Bucket::create().await;
    let uploader = Uploader::new(bucket.layer.layer(reqwest_client()));
    for len in [KIB, 2 * MIB, 17 * MIB] {
        for checksum in [None, Some(Checksum::Crc32c)] {
            let (data, url) = (noise(len), bucket.url(&format!("{len}{checksum:?}")));
            let upload = (HEADERS.iter())
                .fold(uploader.upload(&url, data.clone()), |upload, &(name, value)| {
                    upload.header(name, value)
                });
            let upload = checksum.into_iter().fold(upload, tower_sigv4::Upload::checksum);
            let object = upload.await.unwrap();

            let request = Request::get(&url).header("x-amz-checksum-mode", "ENABLED");
            let stored = super::send(&bucket.layer, request.body("".into()).unwrap()).await;
            let (head, body) = super::assert_ok(stored).into_parts();
            let story = format!("{len}, {object:?}: {head:?}");
            assert!(body == data, "{story}");
            assert!(HEADERS.iter().all(|(name, value)| head.headers[*name] == value), "{story}");
            let kept =
                head.headers.get("x-amz-checksum-crc32c").map(|value| value.to_str().unwrap());
            let confirmed = object.checksum().filter(|_| object.is_checksum_confirmed());
            assert_eq!(confirmed.map(|(_, value)| value), kept, "{story}");
        }
    }
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn metadata_that_is_not_ascii_is_stored_or_named() {
    let bucket = Bucket::create().await;
    let upload = Uploader::new(bucket.layer.layer(http_client())).upload(bucket.url("key"), "data");
    match upload.header("x-amz-meta-by", "Müller".as_bytes()).await {
        Ok(_) => assert_eq!(bucket.read("key").await.unwrap(), "data"),
        Err(error) => assert!(error.to_string().contains("`x-amz-meta-by`"), "{error:?}"),
    }
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn a_resume_with_a_shorter_source_or_another_checksum_ends_in_the_right_object() {
    let bucket = Bucket::create().await;
    let (url, data) = (bucket.url("key"), noise(15 * MIB));
    let uploader = Uploader::new(bucket.layer.layer(http_client()));
    let uploader = uploader.with_part_size(5 * MIB as u64).unwrap();
    for (len, checksum) in [(6 * MIB, Checksum::Crc32c), (15 * MIB, Checksum::Crc64Nvme)] {
        let first = uploader.upload_writer(&url).checksum(Checksum::Crc32c).keep_parts();
        let mut writer = first.open().unwrap();
        writer.write_bytes(data.clone()).await.unwrap();
        tokio::time::sleep(Duration::from_secs(3)).await;
        let id = writer.abort().await.unwrap_err().upload_id().unwrap().to_owned();

        let second = uploader.upload(&url, data.slice(..len)).checksum(checksum);
        let object = second.resume_or_restart(id).await.unwrap();
        assert!(bucket.read("key").await.unwrap() == data[..len]);
        assert!(!bucket.list("uploads").await.contains("<Upload>"));
        let head = Request::head(&url).header("x-amz-checksum-mode", "ENABLED");
        let head =
            super::assert_ok(super::send(&bucket.layer, head.body("".into()).unwrap()).await);
        let is_kept = head.headers().contains_key(checksum.header_name());
        assert_eq!(object.is_checksum_confirmed(), is_kept, "{object:?}: {head:?}");
    }
}
