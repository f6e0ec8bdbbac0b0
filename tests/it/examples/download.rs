//! The `download` example, run as a program.

use crate::support::{process::*, server::*, *};

#[tokio::test]
async fn what_upload_sent_comes_back_to_a_file_or_to_standard_output() {
    let (server, data) = (S3::start(None).await, noise(300 * KIB));
    let (source, target) = (file_of(&data), file_of("older"));
    let endpoint = format!("http://{}", server.address);
    let under = async |name, args: &[&str]| {
        run(example(name, args).env("AWS_ENDPOINT_URL", &endpoint)).await
    };
    // reqwest cannot reach the second key.
    for url in ["s3://bucket/a b", "s3://bucket/c/./d"] {
        under("upload", &["--limit-rate", "100M", path(&source), url]).await.text();
        let ran = under(
            "download",
            &["--part-size", "64K", "--limit-rate", "100M", "--sync", url, path(&target)],
        )
        .await;
        assert!(
            ran.text().is_empty() && ran.stderr.contains("received 307200 bytes"),
            "{}",
            ran.stderr
        );
        assert!(std::fs::read(target.path()).unwrap() == data);

        let crc = format!("crc32:{}", store::crc("crc32", std::slice::from_ref(&data)));
        let ran = under("download", &["--checksum", &crc, "--concurrency", "2", url, "-"]).await;
        assert!(
            ran.ok && ran.stdout == data && ran.stderr.contains("verified by crc32"),
            "{}",
            ran.stderr
        );
    }
}

#[tokio::test]
async fn a_failure_exits_with_1_and_leaves_the_file_as_it_was() {
    let (server, target) = (S3::start(None).await, file_of("older"));
    std::fs::write(server.root.path().join("bucket/key"), "data").unwrap();
    let (url, missing) = (server.url("key"), server.url("missing"));
    for (args, text) in [
        (&[&*missing, path(&target)][..], "NoSuchKey"),
        (&[&url, "/no/such/file"], "cannot write /no/such/file"),
        (&["--checksum", "crc32:AAAAAA==", &url, path(&target)], "should have"),
        (
            &[
                "--require-verification",
                "--retry-for",
                "1",
                "--stall-timeout",
                "9",
                &url,
                path(&target),
            ],
            "cannot verify",
        ),
    ] {
        let output = example("download", args).output().await.unwrap();
        assert_eq!(output.status.code(), Some(1));
        Ran::from(output).failed_with(text);
        assert_eq!(std::fs::read(target.path()).unwrap(), b"older");
    }
}
