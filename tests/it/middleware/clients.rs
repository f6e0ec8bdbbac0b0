//! Real connections, through hyper and reqwest, to the embedded S3 server.

use bytes::Bytes;
use http::{Request, StatusCode, Version};
use http_body_util::{BodyExt, Full};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use rustls::{ClientConfig, RootCertStore, crypto::aws_lc_rs::default_provider};
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_sigv4::{
    BoxError, Checksum, Credentials, ErrorKind, FileBody, Payload, SigV4Layer, Signer, SkipSigning,
    escape_object_key,
};

use crate::support::{
    body::{Script, Step},
    process::file_of,
    server::*,
    *,
};

fn uploads() -> Vec<(Payload, Option<Checksum>, Bytes)> {
    let small = noise(200_000);
    let large = noise(2 * MIB + 7);
    vec![
        (Payload::Auto, None, noise(0)),
        (Payload::Auto, None, large),
        (Payload::Hashed, Some(Checksum::Sha256), small.clone()),
        (Payload::Unsigned, None, small.clone()),
        (Payload::Unsigned, Some(Checksum::Crc32c), small.clone()),
        (Payload::Chunked, Some(Checksum::Crc64Nvme), small),
    ]
}

#[tokio::test]
async fn both_clients_upload_over_both_versions_plain_and_tls() {
    let tls = Tls::new();
    let mut roots = RootCertStore::empty();
    roots.add(tls.certificate.clone()).unwrap();
    let config = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions();
    let config = config.unwrap().with_root_certificates(roots).with_no_client_auth();

    for (secure, version) in
        [false, true].into_iter().flat_map(|tls| [(tls, Version::HTTP_11), (tls, Version::HTTP_2)])
    {
        let server = S3::start(secure.then_some(&tls)).await;
        let h2 = version == Version::HTTP_2;
        let connector = hyper_rustls::HttpsConnectorBuilder::new()
            .with_tls_config(config.clone())
            .https_or_http();
        let connector =
            if h2 { connector.enable_http2().build() } else { connector.enable_http1().build() };
        let hyper = Client::builder(TokioExecutor::new()).http2_only(h2).build(connector);
        let reqwest = reqwest_builder()
            .tls_certs_only([reqwest::Certificate::from_der(&tls.certificate).unwrap()]);
        let reqwest = if h2 { reqwest.http2_prior_knowledge() } else { reqwest.http1_only() }
            .build()
            .unwrap();

        for (index, (payload, checksum, data)) in uploads().into_iter().enumerate() {
            let layer = checksum
                .into_iter()
                .fold(S3::layer().with_payload(payload), SigV4Layer::with_checksum);
            let file = file_of(&data);
            let body = FileBody::open(file.path()).await.unwrap();
            let [first, second] =
                ["hyper", "reqwest"].map(|client| format!("{client} {index}+%é?#"));

            // Neither call needs a type annotation, and both futures can be spawned.
            let mut client = layer.layer(hyper.clone());
            let request =
                Request::put(server.url(&escape_object_key(&first))).body(body.clone()).unwrap();
            let response =
                tokio::spawn(client.ready().await.unwrap().call(request)).await.unwrap().unwrap();
            assert_eq!(
                (response.status(), response.version()),
                (StatusCode::OK, version),
                "{payload:?}"
            );

            let mut client = layer.layer(reqwest.clone());
            let request =
                reqwest.put(server.url(&escape_object_key(&second))).body(body).build().unwrap();
            let response =
                tokio::spawn(client.ready().await.unwrap().call(request)).await.unwrap().unwrap();
            assert_eq!(
                (response.status(), response.version()),
                (StatusCode::OK, version),
                "{payload:?}"
            );

            assert!([first, second].iter().all(|key| server.stored(key).unwrap() == data));
        }
    }
}

#[tokio::test]
async fn the_server_refuses_a_wrong_secret() {
    let server = S3::start(None).await;
    let layer = SigV4Layer::new(signer("s3"), Credentials::new(KEY_ID, "wrong").unwrap());
    let response = layer.layer(http_client()).oneshot(get(&server.url("key"))).await.unwrap();
    assert_eq!(response.status(), StatusCode::FORBIDDEN);
}

#[tokio::test]
async fn a_wrong_body_stores_nothing_through_either_client() {
    let server = S3::start(None).await;
    let data = noise(128 * KIB);
    let reqwest = reqwest_client();
    for payload in [Payload::Chunked, Payload::Unsigned, Payload::Hashed] {
        for (declared, fails, expected) in [
            (data.len() + 1, false, ErrorKind::BodyLength),
            (64 * KIB, false, ErrorKind::BodyLength),
            (0, false, ErrorKind::BodyLength),
            (data.len(), true, ErrorKind::BodyFailed),
        ] {
            let layer = S3::layer().with_payload(payload);
            let request = || {
                let body = Script::frames(&data, 64 * KIB).then(if fails {
                    Step::Fail
                } else {
                    Step::Pause
                });
                Request::put(server.url("key"))
                    .header("content-length", declared)
                    .body(body)
                    .unwrap()
            };
            assert_eq!(kind(layer.layer(http_client()).oneshot(request()).await), expected);
            let request = reqwest::Request::try_from(request().map(reqwest::Body::wrap)).unwrap();
            assert_eq!(kind(layer.layer(reqwest.clone()).oneshot(request).await), expected);

            let response =
                S3::layer().layer(http_client()).oneshot(get(&server.url("key"))).await.unwrap();
            assert_eq!(response.status(), StatusCode::NOT_FOUND);
        }
    }
}

#[tokio::test]
async fn reqwest_sends_the_same_bytes_as_hyper() {
    let server = Recorder::ok().await;
    let reqwest = reqwest_client();
    let v4a = Signer::sigv4a("s3", ["*"]).unwrap().with_deterministic_signatures(true);
    let event = tower_sigv4::event_stream::Message::new(noise(100)).encode().unwrap();
    for layer in [
        layer("es"),
        layer("transcribe").with_payload(Payload::Events),
        layer_with(v4a.clone()),
        layer_with(v4a).with_payload(Payload::Chunked).with_checksum(Checksum::Sha512),
    ] {
        let request =
            Request::put(format!("{}/a:b%20c?d=e+f&g", server.url)).body(event.clone()).unwrap();
        layer.layer(http_client()).oneshot(request.clone().map(Full::new)).await.unwrap();
        layer
            .layer(reqwest.clone())
            .oneshot(reqwest::Request::try_from(request).unwrap())
            .await
            .unwrap();
        let [first, second] = server.take().try_into().unwrap();
        assert_eq!((first.uri(), first.body()), (second.uri(), second.body()));
        assert_eq!(header(&first, "authorization"), header(&second, "authorization"));
    }
}

#[tokio::test]
async fn reqwest_keeps_its_timeout_and_a_body_that_was_in_memory() {
    for payload in [Payload::Auto, Payload::Unsigned] {
        let inner = service_fn(async |request: reqwest::Request| {
            assert_eq!(request.try_clone().unwrap().body().unwrap().as_bytes().unwrap(), b"data");
            assert_eq!(request.timeout(), Some(&MINUTE));
            Ok::<_, BoxError>(reqwest::Response::from(http::Response::new("seen")))
        });
        let request = reqwest_client().put(URL).body("data").timeout(MINUTE).build().unwrap();
        let response =
            layer("s3").with_payload(payload).layer(inner).oneshot(request).await.unwrap();
        assert_eq!(response.text().await.unwrap(), "seen");
    }
}

#[tokio::test]
async fn a_key_with_dot_segments_reaches_that_key_or_fails() {
    let server = Recorder::ok().await;
    let reqwest = reqwest_client();
    for key in ["a/../b", "../b", "a/.", "./"] {
        let url = format!("{}/bucket/{}", server.url, escape_object_key(key));
        let result =
            layer("s3").layer(reqwest.clone()).oneshot(reqwest.get(&url).build().unwrap()).await;
        assert_eq!(kind(result), ErrorKind::PathChanged);

        layer("s3").layer(http_client()).oneshot(get(&url)).await.unwrap();
        assert_eq!(server.only().uri().path(), format!("/bucket/{key}"));
    }
}

#[tokio::test]
async fn presigned_urls_work_bare_and_through_the_layer() {
    let server = S3::start(None).await;
    let reqwest = reqwest_client();
    let upload =
        Request::put(server.url("a+b%20c")).header("content-type", "text/plain").body("").unwrap();
    let upload = S3::layer().presign(&upload, MINUTE).await.unwrap();
    assert_eq!(
        reqwest.put(upload.url()).body("data").send().await.unwrap().status(),
        StatusCode::FORBIDDEN
    );
    let request =
        reqwest.put(upload.url()).headers(upload.headers().clone()).body("data").build().unwrap();
    assert_eq!(S3::layer().layer(reqwest).oneshot(request).await.unwrap().status(), StatusCode::OK);

    let download = S3::layer().presign(&get(&server.url("a+b%20c")), MINUTE).await.unwrap();
    let response = S3::layer().layer(http_client()).oneshot(get(download.url())).await.unwrap();
    assert_eq!(response.collect().await.unwrap().to_bytes(), "data");
}

/// rustc fails to prove such a block `Send` if the future's type has a bound on the body's error.
#[tokio::test]
async fn a_spawned_block_can_await_a_request_with_a_boxed_body() {
    let server = Recorder::ok().await;
    let body = String::from("data").map_err(BoxError::from).boxed();
    let mut client = layer("s3").layer(http_client());
    let request = Request::put(&server.url).body(body).unwrap();
    tokio::spawn(async move { client.ready().await?.call(request).await }).await.unwrap().unwrap();
    peer::verify(&server.only(), "s3");
}

#[tokio::test]
async fn a_reqwest_request_keeps_its_overrides() {
    let server = Recorder::ok().await;
    let request = Request::put(&server.url).extension(Payload::Chunked).body("data").unwrap();
    let request = reqwest::Request::try_from(request).unwrap();
    layer("s3").layer(reqwest_client()).oneshot(request).await.unwrap();
    assert_eq!(wire::verify(&server.only()).data, b"data");
}

#[tokio::test]
async fn a_bodys_error_is_found_over_http_2() {
    let address = serve(None, async |request: Request<hyper::body::Incoming>| {
        request.into_body().collect().await?;
        Ok(status(200, ""))
    });
    let url = format!("http://{}/key", address.await);
    let reqwest = reqwest_builder().http2_prior_knowledge().build().unwrap();
    for payload in [Payload::Chunked, Payload::Unsigned] {
        let layer = layer("s3").with_payload(payload);
        let short = || Script::frames(&noise(MIB), 64 * KIB).declaring(2 * MIB);
        let hyper = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
        assert_eq!(
            kind(layer.layer(hyper).oneshot(Request::put(&url).body(short()).unwrap()).await),
            ErrorKind::BodyLength
        );

        let file = file_of(noise(3 * MIB));
        let body = FileBody::open(file.path()).await.unwrap();
        file.as_file().set_len(2 * MIB as u64).unwrap();
        let request = reqwest.put(&url).body(body.clone()).build().unwrap();
        assert_eq!(
            kind(layer.layer(reqwest.clone()).oneshot(request).await),
            ErrorKind::FileChanged
        );
        let unsigned = reqwest::Request::try_from(
            Request::put(&url).extension(SkipSigning).body(body.clone()).unwrap(),
        );
        assert_eq!(
            kind(layer.layer(reqwest.clone()).oneshot(unsigned.unwrap()).await),
            ErrorKind::FileChanged
        );
        #[cfg(feature = "reqwest-middleware")]
        {
            let client =
                reqwest_middleware::ClientBuilder::new(reqwest.clone()).with(layer).build();
            assert_eq!(kind(client.put(&url).body(body).send().await), ErrorKind::FileChanged);
        }
    }
}
