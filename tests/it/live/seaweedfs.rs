use bytes::Bytes;
use http::Request;
use tower::Layer;
use tower_sigv4::{Checksum, Downloader, ErrorKind, Payload, RequestBody, SignedBody, Uploader};

use super::{Bucket, assert_ok, example, send};
use crate::support::{
    process::{file_of, path, run},
    relay::Fault,
    server::http_client,
    store::crc,
    *,
};

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn it_keeps_the_whole_files_crc_and_refuses_a_wrong_one() {
    let (bucket, data) = (Bucket::create().await, noise(17 * MIB));
    let expected = crc("crc64nvme", std::slice::from_ref(&data));
    for payload in [Payload::Chunked, Payload::Unsigned] {
        let (layer, key) = (
            bucket.layer.clone().with_payload(payload).with_checksum(Checksum::Crc64Nvme),
            format!("{payload:?}"),
        );
        let object = Uploader::new(layer.layer(http_client()))
            .upload(bucket.url(&key), data.clone())
            .await
            .unwrap();
        let head = Request::head(bucket.url(&key))
            .header("x-amz-checksum-mode", "ENABLED")
            .body(Bytes::new())
            .unwrap();
        assert_eq!(
            assert_ok(send(&bucket.layer, head).await).headers()["x-amz-checksum-crc64nvme"],
            expected
        );
        assert!(
            object.checksum() == Some((Checksum::Crc64Nvme, &expected))
                && bucket.read(&key).await.unwrap() == data
        );
    }

    let spoil = tower::util::MapRequestLayer::new(|mut request: Request<RequestBody>| {
        if let Some(value) = request.headers_mut().get_mut("x-amz-checksum-crc64nvme") {
            *value = "AAAAAAAAAAA=".parse().unwrap();
        }
        request
    });
    let client = spoil.layer(bucket.layer.layer(http_client::<SignedBody<RequestBody>>()));
    let error = Uploader::new(client)
        .upload(bucket.url("wrong"), data)
        .checksum(Checksum::Crc64Nvme)
        .await
        .unwrap_err();
    assert_eq!(error.refusal().unwrap().code(), Some("BadDigest"));
    assert!(
        bucket.read("wrong").await.is_none() && !bucket.list("uploads").await.contains("<Upload>")
    );
}

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn an_upload_runs_under_a_role_that_only_a_profile_names() {
    let (bucket, data) = (Bucket::create().await, noise(17 * MIB));
    let [endpoint, id, secret] = ["AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]
        .map(|name| std::env::var(name).unwrap());
    let config = file_of(format!(
        "[profile base]\naws_access_key_id = {id}\naws_secret_access_key = {secret}\n\
         [profile role]\nrole_arn = arn:aws:iam::role/uploader\nsource_profile = base\nendpoint_url = {endpoint}\n\
         [profile other]\nrole_arn = arn:aws:iam::role/missing\nsource_profile = base\nendpoint_url = {endpoint}\n"
    ));
    let (file, url) = (file_of(&data), format!("s3://{}/key", bucket.name));
    let under = async |name: &str, args: &[&str]| {
        let mut command = example(name, args);
        for variable in ["AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"] {
            command.env_remove(variable);
        }
        run(command.env("AWS_CONFIG_FILE", config.path())).await
    };
    under("upload", &["--profile", "other", path(&file), &url])
        .await
        .failed_with("cannot assume the role");
    under("upload", &["--profile", "role", path(&file), &url]).await.text();
    assert!(bucket.read("key").await.unwrap() == data);
    assert!(
        under("request", &["--profile", "role", "--presign", "60", &url])
            .await
            .text()
            .contains("X-Amz-Security-Token=")
    );
}

#[tokio::test]
#[ignore = "needs SeaweedFS, and a Python with boto3 in SIGV4_PYTHON"]
async fn a_flipped_bit_is_caught_in_an_object_of_boto3s_and_in_one_of_ours() {
    const SCRIPT: &str =
        "import boto3, sys; boto3.client('s3', 'us-east-1').upload_file(*sys.argv[1:])";
    let bucket = Bucket::create().await;
    let uploader = Uploader::new(bucket.layer.layer(http_client()));
    let downloader = Downloader::new(bucket.layer.layer(http_client()));
    for len in [100 * KIB, 20 * MIB] {
        let (data, restored) = (noise(len), file_of("older"));
        let file = file_of(&data);
        let mut boto3 = tokio::process::Command::new(std::env::var("SIGV4_PYTHON").unwrap());
        let status = boto3.args(["-c", SCRIPT, path(&file), &bucket.name, "boto3"]).status();
        assert!(status.await.unwrap().success());
        uploader
            .upload(bucket.url("ours"), data.clone())
            .checksum(Checksum::Crc64Nvme)
            .await
            .unwrap();

        for (key, algorithm) in [("boto3", Checksum::Crc32), ("ours", Checksum::Crc64Nvme)] {
            let (relay, url) = bucket.relay(Fault::FlipResponses(50 * KIB), key).await;
            let error = downloader.download(url).to_file(restored.path()).await.unwrap_err();
            assert!(error.kind() == ErrorKind::ChecksumMismatch && relay.faults() > 0, "{error:?}");

            let object =
                downloader.download(bucket.url(key)).to_file(restored.path()).await.unwrap();
            let (verified_by, value) = object.verified_by().unwrap();
            assert!(verified_by == algorithm && std::fs::read(restored.path()).unwrap() == data);
            // boto3 uploads 20 MiB in three parts, with a composite checksum.
            assert_eq!(value.ends_with("-3"), key == "boto3" && len > MIB);
        }
    }
}
