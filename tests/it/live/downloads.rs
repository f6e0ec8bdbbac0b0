//! `Downloader`, on any store.

use http_body_util::BodyExt;
use tower::Layer;
use tower_sigv4::{Checksum, Downloader, Uploader};

use super::Bucket;
use crate::support::{
    process::file_of,
    relay::Fault,
    server::{http_client, reqwest_client},
    *,
};

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn an_object_makes_the_round_trip_through_a_relay_that_cuts_connections() {
    let bucket = Bucket::create().await;
    for len in [0, KIB, 21 * MIB] {
        let data = noise(len);
        let (_relay, url) = bucket.relay(Fault::CutOnce(3 * MIB), "key").await;
        let upload = Uploader::new(bucket.layer.layer(http_client())).upload(url, data.clone());
        let stored =
            upload.header("content-encoding", "gzip").checksum(Checksum::Crc32c).await.unwrap();
        let confirmed = stored.checksum().filter(|_| stored.is_checksum_confirmed());

        let (relay, url) = bucket.relay(Fault::CutResponses(3 * MIB), "key").await;
        let file = file_of("older");
        let download = Downloader::new(bucket.layer.layer(reqwest_client())).download(&url);
        let object = download.to_file(file.path()).await.unwrap();
        assert!(std::fs::read(file.path()).unwrap() == data, "{len}");
        assert!(object.verified_by() == confirmed && object.etag() == stored.etag(), "{object:?}");
        assert_eq!(object.headers()["content-encoding"], "gzip");

        let download = Downloader::new(bucket.layer.layer(http_client())).download(&url);
        let stream =
            download.expect_checksum(Checksum::Crc32c, stored.checksum().unwrap().1).stream();
        assert!(stream.await.unwrap().collect().await.unwrap().to_bytes() == data, "{len}");
        assert!(len < MIB || relay.faults() >= 8, "{}", relay.faults());
    }
}

#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP"]
async fn a_presigned_url_is_downloaded_in_ranges() {
    let (bucket, data) = (Bucket::create().await, noise(MIB));
    Uploader::new(bucket.layer.layer(http_client()))
        .upload(bucket.url("a b"), data.clone())
        .await
        .unwrap();
    let url = bucket.layer.presign(&get(&bucket.url("a b")), MINUTE).await.unwrap();
    let downloader = Downloader::new(reqwest_client()).with_part_size(300_000).unwrap();
    let stream = downloader.download(url.url()).stream().await.unwrap();
    assert!(stream.collect().await.unwrap().to_bytes() == data);
}
