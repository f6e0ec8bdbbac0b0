use std::{env, fs, process};

use http::Request;
use http_body_util::BodyExt;
use tower::Layer;
use tower_sigv4::{
    Checksum, Credentials, FileBody, Refusal, RequestBody, SendExt, SigV4Layer, Signer, Uploader,
};

use super::http_client;
use crate::support::*;

/// The server checks each chunk's signature and each part's CRC, and so the CPU's own hash code.
#[tokio::test]
#[ignore = "needs an S3 server on plain HTTP that takes signed trailers"]
async fn a_file_is_uploaded_in_parts() {
    let signer = Signer::new("s3", env::var("AWS_REGION").unwrap()).unwrap();
    let s3 = SigV4Layer::new(signer, Credentials::from_env().unwrap()).layer(http_client());
    let endpoint = env::var("AWS_ENDPOINT_URL").unwrap();
    let bucket = format!("{endpoint}/tower-sigv4-{}-{}", env::consts::OS, process::id());
    let create = Request::put(&bucket).body(RequestBody::empty()).unwrap();
    Refusal::check(s3.send(create).await.unwrap()).await.unwrap();

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("résumé 1.bin");
    let data = noise((10 << 20) + 1);
    fs::write(&path, &data).unwrap();
    let url = format!("{bucket}/object");
    let uploader = Uploader::new(s3.clone()).with_part_size(5 << 20).unwrap();
    let upload = uploader.upload(&url, FileBody::open(&path).await.unwrap());
    let object = upload.checksum(Checksum::Crc32c).await.unwrap();
    assert!(object.etag().unwrap().contains("-3"), "{object:?}");

    let response = Refusal::check(s3.send(get(&url)).await.unwrap()).await.unwrap();
    assert!(response.into_body().collect().await.unwrap().to_bytes() == data);
}
