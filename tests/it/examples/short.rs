//! `request` and the short examples, run as programs.

use crate::support::{process::*, server::*, *};

async fn request(args: &[&str]) -> Ran {
    run(&mut example("request", args)).await
}

#[tokio::test]
async fn request_uploads_and_downloads_in_every_mode_with_both_clients() {
    let server = S3::start(None).await;
    let data = noise(100_000);
    let file = file_of(&data);
    for client in ["hyper", "reqwest"] {
        for payload in ["auto", "hashed", "unsigned", "chunked"] {
            let url = server.url(&format!("{client} {payload}+é"));
            let common = ["--service", "s3", "--client", client, &url];
            let upload = [
                "-X",
                "PUT",
                "--data-file",
                path(&file),
                "--payload",
                payload,
                "--chunk-size",
                "8192",
                "--checksum",
                "crc32",
            ];
            request(&[&common[..], &upload].concat()).await.text();
            assert!(request(&common).await.stdout == data);
        }
    }
}

#[tokio::test]
async fn request_passes_its_flags_on() {
    let server = Recorder::ok().await;
    let event = tower_sigv4::event_stream::Message::new("x").encode().unwrap();
    let v4a = [
        "--sigv4a",
        "--service",
        "es",
        "--region",
        "us-*,eu-west-1",
        "-H",
        "x-a: b  c",
        "-H",
        "x-a:é",
        &server.url,
    ];
    request(&v4a).await.text();
    let sent = server.only();
    assert_eq!(header(&sent, "x-amz-region-set"), "us-*,eu-west-1");
    assert_eq!(
        sent.headers().get_all("x-a").iter().map(|value| value.as_bytes()).collect::<Vec<_>>(),
        [b"b  c", "é".as_bytes()]
    );

    let file = file_of(&event);
    request(&[
        "--service",
        "transcribe",
        "--payload",
        "events",
        "--data-file",
        path(&file),
        &server.url,
    ])
    .await
    .text();
    let sent = server.only();
    assert_eq!((sent.method().as_str(), sent.body().len()), ("POST", event.len() + 2 * 83));
}

#[tokio::test]
async fn request_presigns_and_reads_the_host_without_sending() {
    let ran =
        request(&["--presign", "60", "https://bedrock-runtime.eu-west-3.amazonaws.com/a"]).await;
    assert!(ran.text().contains("%2Feu-west-3%2Fbedrock%2F") && ran.text().lines().count() == 1);
    let ran = request(&[
        "--presign",
        "60",
        "--region",
        "us-*",
        "https://a.mrap.accesspoint.s3-global.amazonaws.com/a",
    ])
    .await;
    assert!(ran.text().contains("X-Amz-Region-Set=us-%2A"));

    let server = Recorder::ok().await;
    assert!(
        request(&["--presign", "60", "--service", "s3", &server.url])
            .await
            .text()
            .starts_with(&server.url)
    );
    assert!(server.take().is_empty());
}

#[tokio::test]
async fn request_says_why_it_failed() {
    let server = S3::start(None).await;
    let url = server.url("missing");
    let ran = request(&["--service", "s3", "--explain", &url]).await;
    ran.failed_with("NoSuchKey");
    assert!(
        ran.stdout.is_empty() && ran.stderr.contains("Canonical request:\nGET\n/bucket/missing\n")
    );

    request(&[&url]).await.failed_with("--service");
    request(&["--service", "s3", "--chunk-size", "1", &url]).await.failed_with("8192");
    request(&["--service", "s3", "--presign", "0", &url]).await.failed_with("7 days");
    request(&["--service", "s3", "-H", "no colon", &url]).await.failed_with("name: value");
    request(&["--service", "s3", "--data-file", "/no/such", &url])
        .await
        .failed_with("/no/such\n  caused by: No such file");
    request(&["--service", "s3", "--client", "reqwest", &server.url("a/%2E./b")])
        .await
        .failed_with("another key");
}

#[tokio::test]
async fn request_keeps_an_echoed_token_off_the_terminal() {
    let echo = |request: &http::Request<_>| {
        status(403, &format!("<CanonicalRequest>{}", header(request, "x-amz-security-token")))
    };
    let server = Recorder::start(echo).await;
    let ran = run(example("request", &["--service", "s3", "--explain", &server.url])
        .env("AWS_SESSION_TOKEN", "TOKEN"))
    .await;
    ran.failed_with("403");
    assert!(!ran.stderr.contains("TOKEN"));
}

#[tokio::test]
async fn the_short_examples_run() {
    let tls = Tls::new();
    let server = S3::start(Some(&tls)).await;
    let roots = file_of(&tls.pem);
    std::fs::write(server.root.path().join("bucket/key"), "content").unwrap();
    let mut command = example("hyper_tls", &["us-east-1", &server.url("key")]);
    assert_eq!(run(command.env("SSL_CERT_FILE", roots.path())).await.text(), "content");

    let api = Recorder::start(|_| status(200, r#"{"TableNames": ["a"]}"#)).await;
    assert_eq!(
        run(&mut example("reqwest_json", &["eu-west-1", &api.url])).await.text(),
        "[\"a\"]\n"
    );
    assert!(authorization(&api.only(), "Credential").contains("/eu-west-1/dynamodb/"));

    let ran = run(&mut example("presign", &["b.s3.eu-west-1.amazonaws.com", "a b?"])).await;
    assert_eq!(ran.text().matches("amazonaws.com/a%20b%3F?X-Amz-Algorithm=").count(), 2);

    let keys = file_of(r#"{"id": "FROMFILE", "secret": "s"}"#);
    assert!(
        run(&mut example("provider", &[path(&keys)]))
            .await
            .text()
            .contains("X-Amz-Credential=FROMFILE")
    );

    assert_eq!(run(&mut example("events", &[])).await.text().lines().count(), 4);
}
