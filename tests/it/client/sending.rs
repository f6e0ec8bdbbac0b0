//! What a client's stack does with a request.

use std::{future::ready, time::Duration};

use http::Response;
use tower::{ServiceBuilder, ServiceExt};
use tower_sigv4::{
    BoxError, Checksum, Credentials, ErrorKind, Explanation, FileBody, Payload, Uploader,
};

use super::*;
use crate::support::server::*;

#[tokio::test]
async fn it_uploads_downloads_and_presigns_over_tls_with_the_ca_bundle() {
    with_env(&[], async || {
        let tls = Tls::new();
        let server = S3::start(Some(&tls)).await;
        let url = format!("https://{}", server.address);
        let bundle = file_of(&tls.pem);
        let trusting = [("AWS_ENDPOINT_URL", &*url), ("AWS_CA_BUNDLE", path(&bundle))];
        let s3 = config(&trusting).client("s3").await.unwrap();

        let data = noise(11 * MIB);
        let file = file_of(&data);
        let object = s3.object_url("bucket", "50% done?").unwrap();
        let uploader = Uploader::new(s3.clone()).with_part_size(5 * MIB as u64).unwrap();
        uploader.upload(&object, FileBody::open(file.path()).await.unwrap()).await.unwrap();
        assert!(server.stored("50% done?").unwrap() == data);

        // In a task, so that the futures are known to be `Send`.
        let download = tokio::spawn(async move {
            let presigned = s3.get(&object).presign(MINUTE).await?;
            let response = s3.get(presigned.url()).send().await?;
            assert_eq!(response.version(), http::Version::HTTP_11);
            anyhow::Ok(response.bytes().await?)
        });
        assert!(download.await.unwrap().unwrap() == data);

        let untrusting = config(&trusting[..1]).client("s3").await.unwrap();
        assert!(untrusting.get("/").send_unchecked().await.unwrap_err().is_connect());
    })
    .await;
}

#[tokio::test]
async fn attempts_are_configured_and_each_client_has_its_own_budget() {
    let server = Recorder::start(|_| status(503, "")).await;
    let config = config(&[("AWS_ENDPOINT_URL", &server.url), ("AWS_MAX_ATTEMPTS", "2")]);
    let sqs = config.client("sqs").await.unwrap().with_http_client(reqwest_client());
    futures_util::future::join_all((0..50).map(|_| sqs.post("/").send_unchecked())).await;
    // The SDKs' budget of 500 pays for 35 retries at 14 each.
    assert_eq!(server.take().len(), 50 + 35);

    let sns = config.client("sns").await.unwrap().with_http_client(reqwest_client());
    sns.post("/").send_unchecked().await.unwrap();
    assert_eq!(server.take().len(), 2);
    let sns = sns.map_retry_layer(|layer| layer.with_attempts(4));
    sns.post("/").send_unchecked().await.unwrap();
    assert_eq!(server.take().len(), 4);

    let mistaken = super::config(&[("AWS_MAX_ATTEMPTS", "many")]);
    assert_eq!(kind(mistaken.client("sqs").await), ErrorKind::InvalidConfig);
}

#[tokio::test]
async fn the_clients_of_one_config_fetch_credentials_once() {
    with_env(&[], async || {
        let keys = r#"{"AccessKeyId": "container", "SecretAccessKey": "s", "Token": "t",
            "Expiration": "2100-01-01T00:00:00Z"}"#;
        let container = Recorder::start(|_| status(200, keys)).await;
        let server = Recorder::ok().await;
        let config = config(&[
            ("AWS_ACCESS_KEY_ID", ""),
            ("AWS_SECRET_ACCESS_KEY", ""),
            ("AWS_SESSION_TOKEN", ""),
            ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &container.url),
            ("AWS_ENDPOINT_URL", &server.url),
        ]);
        for service in ["dynamodb", "sqs", "s3"] {
            let client = config.clone().client(service).await.unwrap();
            client.post("/").send_unchecked().await.unwrap();
            let sent = server.only();
            let credential = authorization(&sent, "Credential");
            assert!(credential.starts_with("container/"));
            assert!(credential.ends_with(&format!("/eu-west-1/{service}/aws4_request")));
        }
        assert!(container.take().len() == 1 && config.credential_source().is_some());
    })
    .await;
}

#[tokio::test]
async fn its_settings_reach_the_layers_and_leave_a_clone_alone() {
    let server = Recorder::ok().await;
    let plain = client_at(&server.url, "s3").await;
    let changed = (plain.clone().with_payload(Payload::Unsigned))
        .with_credentials(|| ready(Credentials::new("other", "s").map_err(Into::into)))
        .map_signing_layer(|layer| layer.with_checksum(Checksum::Crc32));

    changed.put("/bucket/key").body("data").send_unchecked().await.unwrap();
    let sent = server.only();
    assert!(header(&sent, "x-amz-content-sha256").contains("UNSIGNED-PAYLOAD"));
    assert!(format!("{:?}", sent.headers()).contains("x-amz-checksum-crc32"));
    assert!(authorization(&sent, "Credential").starts_with("other/"));

    let limited = ServiceBuilder::new().concurrency_limit(1).service(plain.clone());
    limited.oneshot(plain.put("/bucket/key").body("data").build().unwrap()).await.unwrap();
    let sent = server.only();
    assert_eq!(header(&sent, "x-amz-content-sha256"), wire::sha256_hex("data"));
    assert!(authorization(&sent, "Credential").starts_with(KEY_ID));

    let silent = serve(None, |_| std::future::pending::<Result<Response<String>, BoxError>>());
    let silent = client_at(&format!("http://{}", silent.await), "sqs").await;
    let impatient = silent.with_attempt_timeout(Duration::from_millis(20));
    assert!(impatient.get("/").send_unchecked().await.unwrap_err().is_timeout());
}

#[tokio::test]
async fn a_directory_bucket_gets_a_session() {
    const SESSION: &str = "<R><Credentials><AccessKeyId>session</AccessKeyId>\
        <SecretAccessKey>s</SecretAccessKey><SessionToken>express</SessionToken>\
        <Expiration>2100-01-01T00:00:00Z</Expiration></Credentials></R>";
    let server = Recorder::start(|_| status(200, SESSION)).await;
    let s3 = client_at(&server.url, "s3").await;
    for bucket in ["b--euw1-az1--x-s3", "b--euw1-az1--x-s3", "on-s3"] {
        s3.get(s3.object_url(bucket, "key").unwrap()).send_unchecked().await.unwrap();
    }
    let sent = server.take();
    let keys = sent.iter().map(|request| authorization(request, "Credential").split('/').next());
    assert_eq!(keys.flatten().collect::<Vec<_>>(), [KEY_ID, "session", "session", KEY_ID]);
    assert_eq!(sent[0].uri().query(), Some("session"));
    assert_eq!(header(&sent[1], "x-amz-s3session-token"), "express");
}

#[tokio::test]
async fn it_is_made_in_a_task_and_explains_a_request_that_has_its_own_signer() {
    let server = Recorder::ok().await;
    let config = config(&[("AWS_ENDPOINT_URL", &server.url)]);
    let sending = tokio::spawn(async move {
        let sqs = config.client("sqs").await?.with_http_client(reqwest_client());
        let signer = config.signer("sqs").await?.with_explanations(true);
        anyhow::Ok(sqs.post("/queue").extension(signer).send_unchecked().await?)
    });
    let response = sending.await.unwrap().unwrap();
    let explanation = response.extensions().get::<Explanation>().unwrap();
    assert!(explanation.to_string().contains("POST\n/queue\n"));
}

#[tokio::test]
async fn an_error_inside_the_200_of_a_copy_or_a_completion_is_retried_and_refused() {
    const ERROR: &str = "<?xml version=\"1.0\"?>\n  \n<Error><Code>InternalError</Code></Error>";
    const RESULT: &str = "<CopyObjectResult><ETag>a</ETag></CopyObjectResult>";
    let server = Recorder::start(|request| {
        status(200, if request.uri().path().ends_with("good") { RESULT } else { ERROR })
    });
    let server = server.await;
    let s3 = client_at(&server.url, "s3").await;
    let copy = |path| s3.put(path).header("x-amz-copy-source", "bucket/old");
    for request in [
        copy("/bucket/new"),
        copy("/bucket/new?partNumber=1&uploadId=a"),
        s3.post("/bucket/new?uploadId=a").body("<CompleteMultipartUpload/>"),
    ] {
        let error = request.send().await.unwrap_err();
        assert_eq!(error.refusal().unwrap().code(), Some("InternalError"));
        assert_eq!(server.take().len(), 3);
    }
    assert_eq!(copy("/bucket/good").send().await.unwrap().text().await.unwrap(), RESULT);
    // An object may look like an error.
    assert_eq!(s3.get("/bucket/log").send().await.unwrap().text().await.unwrap(), ERROR);
    assert_eq!(server.take().len(), 2);
}

#[tokio::test]
async fn a_directory_bucket_keeps_the_signers_settings_with_or_without_a_session() {
    const SESSION: &str = "<R><Credentials><AccessKeyId>session</AccessKeyId>\
        <SecretAccessKey>s</SecretAccessKey><SessionToken>express</SessionToken>\
        <Expiration>2100-01-01T00:00:00Z</Expiration></Credentials></R>";
    let server = Recorder::start(|_| status(200, SESSION)).await;
    for (is_disabled, key, requests) in [("false", "session", 2), ("true", KEY_ID, 1)] {
        let variables = [
            ("AWS_ENDPOINT_URL", &*server.url),
            ("AWS_S3_DISABLE_EXPRESS_SESSION_AUTH", is_disabled),
        ];
        let s3 = config(&variables).client("s3").await.unwrap().with_http_client(reqwest_client());
        let signer =
            signer("s3").with_explanations(true).with_unsigned_header("via".parse().unwrap());
        let request = s3.get("/b--use1-az4--x-s3/key").header("via", "proxy").extension(signer);
        assert!(request.send().await.unwrap().extensions().get::<Explanation>().is_some());
        let sent = server.take();
        assert_eq!(sent.len(), requests);
        let credential = authorization(&sent[requests - 1], "Credential");
        assert!(credential.starts_with(key) && credential.contains("/us-east-1/s3express/"));
        assert!(!authorization(&sent[requests - 1], "SignedHeaders").contains("via"));
    }
}

#[tokio::test]
async fn lambdas_invoke_is_retried_on_an_emulator_and_a_function_url_is_not() {
    let server = Recorder::start(|_| status(500, "")).await;
    let lambda = client_at(&server.url, "lambda").await;
    for (path, attempts) in
        [("/2015-03-31/functions/f/invocations", 3), ("/", 1), ("/2024-01-01/orders", 1)]
    {
        lambda.post(path).send().await.unwrap_err();
        assert_eq!(server.take().len(), attempts, "{path}");
    }
}
