//! `Uploader`, on any store that has multipart uploads.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use http::{Method, Request};
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{BoxError, FileBody, RequestBody, Uploader};

use super::Bucket;
use crate::support::{
    body::{Script, Step},
    process::file_of,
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
