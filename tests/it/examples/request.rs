//! `request`'s flags that are curl's, and its retries.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use http::Response;

use crate::support::{body::*, process::*, server::*, *};

fn request(url: &str, args: &[&str]) -> tokio::process::Command {
    example("request", &[&["--service", "s3", url], args].concat())
}

#[tokio::test]
async fn data_comes_from_the_argument_a_file_or_standard_input() {
    let server = Recorder::ok().await;
    let file = file_of("from file\n");
    let form = "application/x-www-form-urlencoded";
    let at_file = format!("@{}", path(&file));
    for (args, method, content_type, body) in [
        (&["-d", "a=1", "-d", "-b=2"][..], "POST", form, "a=1&-b=2"),
        (&["-d", &at_file, "-X", "PUT", "-H", "Content-Type: a/b"], "PUT", "a/b", "from file\n"),
        (&["-d", "@-"], "POST", form, "from stdin"),
        (&["--json", "{}"], "POST", "application/json", "{}"),
        (&["--json", "@-", "--client", "reqwest"], "POST", "application/json", "from stdin"),
    ] {
        run_with_input(&mut request(&server.url, args), "from stdin".into()).await.text();
        let sent = server.only();
        assert_eq!(
            (sent.method().as_str(), header(&sent, "content-type"), &sent.body()[..]),
            (method, content_type, body.as_bytes())
        );
        assert_eq!(header(&sent, "x-amz-content-sha256"), wire::sha256_hex(body));
    }
    run(&mut request(&server.url, &["-d", "@/no/such"])).await.failed_with("/no/such");
    run(&mut request(&server.url, &["-d", "a", "--json", "b"]))
        .await
        .failed_with("cannot be used with");
}

#[tokio::test]
async fn the_head_is_printed_and_a_file_is_replaced_only_by_a_whole_success() {
    let address = serve(None, async |request| {
        let response =
            Response::builder().header("x-a", "b").header("x-amz-security-token", "hush");
        Ok(match request.uri().path() {
            "/missing" => response.status(404).body(Script::default()),
            "/cut" => {
                response.body(Script::frames(&"da".into(), 9).then(Step::Pause).then(Step::Fail))
            }
            _ => response.body(Script::frames(&"data".into(), 9)),
        }?)
    });
    let url = format!("http://{}", address.await);
    let folder = tempfile::tempdir().unwrap();
    for (flag, end) in [("-i", "\r\n\r\ndata"), ("-I", "\r\n\r\n")] {
        let ran = run(&mut request(&url, &[flag])).await;
        assert!(
            ran.text().starts_with("HTTP/1.1 200 OK\r\nx-a: b\r\n")
                && ran.text().ends_with(end)
                && !ran.text().contains("hush")
        );
    }
    for (path, is_ok) in [("/", true), ("/missing", false), ("/cut", false)] {
        let ran =
            run(request(&format!("{url}{path}"), &["-o", "out"]).current_dir(folder.path())).await;
        assert!(ran.ok == is_ok && ran.stdout.is_empty(), "{}", ran.stderr);
        assert_eq!(
            (
                std::fs::read(folder.path().join("out")).unwrap(),
                folder.path().read_dir().unwrap().count()
            ),
            (b"data".to_vec(), 1)
        );
    }
}

#[tokio::test]
async fn it_tries_once_unless_told_and_prints_a_refusals_parts_for_head_too() {
    let count = Arc::new(AtomicUsize::new(0));
    let file = file_of(noise(2 * MIB));
    let server =
        Recorder::start(move |_| status([500, 500, 500, 200][count.fetch_add(1, SeqCst) % 4], ""))
            .await;
    for client in ["hyper", "reqwest"] {
        run(&mut request(&server.url, &["--client", client])).await.failed_with("500");
        run(&mut request(
            &server.url,
            &["--client", client, "--attempts", "3", "--data-file", path(&file)],
        ))
        .await
        .text();
        assert_eq!(server.take().len(), 4);
    }

    let moved = Response::builder()
        .status(301)
        .header("x-amz-request-id", "R1")
        .header("x-amz-bucket-region", "eu-west-1");
    let moved = moved.body("<Error><Code>PermanentRedirect</Code></Error>".to_owned()).unwrap();
    let server = Recorder::start(move |_| moved.clone()).await;
    run(&mut request(&server.url, &[]))
        .await
        .failed_with("PermanentRedirect (request ID R1) (region eu-west-1)");
    run(&mut request(&server.url, &["-X", "HEAD"]))
        .await
        .failed_with("301 Moved Permanently (request ID R1) (region eu-west-1)");
}

#[tokio::test]
async fn request_keeps_an_echoed_customer_key_off_the_terminal() {
    const NAME: &str = "x-amz-server-side-encryption-customer-key";
    const KEY: &str = "MDEyMzQ1Njc4OUFCQ0RFRjAxMjM0NTY3ODlBQkNERUY=";
    for echo in [
        format!(
            "<Error><Code>SignatureDoesNotMatch</Code><CanonicalRequest>{NAME}:{KEY}</CanonicalRequest></Error>"
        ),
        format!(
            "<Error><Code>InvalidArgument</Code><Message>Bad key {KEY}.</Message><ArgumentValue>{KEY}</ArgumentValue></Error>"
        ),
        format!("bad header {NAME}: {KEY}"),
    ] {
        let server = Recorder::start(move |_| status(403, &echo)).await;
        let ran = run(&mut example(
            "request",
            &["--service", "s3", "--explain", "-H", &format!("{NAME}: {KEY}"), &server.url],
        ))
        .await;
        ran.failed_with("403");
        assert!(!ran.stderr.contains(&KEY[..20]) && ran.stdout.is_empty(), "{}", ran.stderr);
    }
}

#[tokio::test]
async fn request_puts_only_to_object_stores() {
    let server = Recorder::ok().await;
    let file = file_of("{}");
    for (service, method) in [
        ("s3", "PUT"),
        ("s3express", "PUT"),
        ("s3vectors", "POST"),
        ("s3tables", "POST"),
        ("s3files", "POST"),
    ] {
        run(&mut example(
            "request",
            &["--service", service, "--data-file", path(&file), &server.url],
        ))
        .await
        .text();
        assert_eq!(server.only().method(), method, "{service}");
    }
}

#[tokio::test]
async fn request_honours_the_ca_bundle_and_the_addressing_style_and_still_reaches_any_key() {
    let tls = Tls::new();
    let server = S3::start(Some(&tls)).await;
    std::fs::write(server.root.path().join("bucket/key"), "content").unwrap();
    let bundle = file_of(&tls.pem);
    let mut command = example("request", &["s3://bucket/key"]);
    command.env("AWS_ENDPOINT_URL", format!("https://{}", server.address));
    assert_eq!(run(command.env("AWS_CA_BUNDLE", bundle.path())).await.text(), "content");

    let profile = file_of(
        "[default]\nendpoint_url = https://store.example\ns3 =\n  addressing_style = virtual",
    );
    let mut command = example("request", &["--presign", "60", "s3://bucket/key"]);
    let ran = run(command.env("AWS_CONFIG_FILE", profile.path())).await;
    assert!(ran.text().starts_with("https://bucket.store.example/key?"));

    let server = Recorder::ok().await;
    run(&mut request(&format!("{}/bucket/a/../b", server.url), &[])).await.text();
    assert_eq!(server.only().uri().path(), "/bucket/a/../b");
}
