//! The `upload` example, run as a program.

use bytes::Bytes;
use http::{Method, Request, Response};

use crate::support::{
    process::*,
    relay::{Fault, Relay},
    server::*,
    *,
};

pub const PART: &str = "5242880";

/// A server that begins uploads and takes parts, and otherwise answers as told.
async fn multipart_server(answer: fn(&Request<Bytes>) -> Option<Response<String>>) -> Recorder {
    Recorder::start(move |request| {
        answer(request).unwrap_or_else(|| {
            let response =
                Response::builder().header("etag", "\"tag\"").header("x-amz-checksum-crc32", "sum");
            response
                .body("<UploadId>a+b</UploadId><CompleteMultipartUploadResult/>".to_owned())
                .unwrap()
        })
    })
    .await
}

fn calls(requests: &[Request<Bytes>]) -> Vec<String> {
    requests
        .iter()
        .map(|request| {
            format!("{} {}", request.method(), request.uri().query().unwrap_or_default())
        })
        .collect()
}

#[tokio::test]
async fn the_demo_verifies_its_upload_and_cleans_up() {
    let scratch = tempfile::tempdir().unwrap();
    for args in [
        &["--size", "0"][..],
        &["--size", "3000001"],
        &["--size", "6000000", "--part-size", PART, "--checksum", "crc32"],
    ] {
        let ran = run(example("upload", args)
            .env("TMPDIR", scratch.path())
            .env_remove("AWS_ACCESS_KEY_ID"))
        .await;
        assert!(
            ran.text().contains(&format!("sent {} bytes", args[1]))
                && ran.text().contains("verified")
        );
        assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
    }
}

#[tokio::test]
async fn files_and_standard_input_arrive_whole() {
    let server = S3::start(None).await;
    for len in [0, 1, 5 * MIB, 10 * MIB + 1] {
        let (data, file) = (noise(len), file_of(noise(len)));
        run(&mut example("upload", &["--part-size", PART, path(&file), &server.url("file")]))
            .await
            .text();
        run_with_input(
            &mut example("upload", &["--part-size", PART, "-", &server.url("stdin")]),
            data.clone(),
        )
        .await
        .text();
        assert!(
            server.stored("file").unwrap() == data && server.stored("stdin").unwrap() == data,
            "{len}"
        );
    }
}

#[tokio::test]
async fn a_url_that_ends_in_a_slash_gets_the_files_name() {
    let (server, directory) = (S3::start(None).await, tempfile::tempdir().unwrap());
    let file = directory.path().join("50% done? #1.txt");
    std::fs::write(&file, "data").unwrap();
    run(&mut example("upload", &["--unsigned", file.to_str().unwrap(), &server.url("in/")]))
        .await
        .text();
    assert_eq!(server.stored("in/50% done? #1.txt").unwrap(), "data");
}

#[tokio::test]
async fn a_part_whose_connection_is_cut_is_sent_again() {
    let (server, data) = (S3::start(None).await, noise(11 * MIB));
    let (relay, file) =
        (Relay::start(server.address, Fault::CutOnce(2 * MIB)).await, file_of(&data));
    let ran =
        run(&mut example("upload", &["--part-size", PART, path(&file), &relay.url("/bucket/key")]))
            .await;
    assert!(ran.text().contains(&format!("sent {} bytes", data.len())));
    assert!(relay.faults() == 1 && server.stored("key").unwrap() == data);
}

#[tokio::test]
async fn parts_go_in_signed_chunks_and_complete_with_their_checksums() {
    let (server, file) = (multipart_server(|_| None).await, file_of(noise(5 * MIB + 1)));
    run(&mut example(
        "upload",
        &["--part-size", PART, "--checksum", "crc32", path(&file), &format!("{}/b/k", server.url)],
    ))
    .await
    .text();
    let [begin, first, second, complete] = server.take().try_into().unwrap();
    assert_eq!(header(&begin, "x-amz-checksum-algorithm"), "CRC32");
    for part in [first, second] {
        assert_eq!(
            header(&part, "x-amz-content-sha256"),
            "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
        );
    }
    let part = |number| {
        format!(
            "<Part><PartNumber>{number}</PartNumber><ETag>\"tag\"</ETag><ChecksumCRC32>sum</ChecksumCRC32></Part>"
        )
    };
    assert_eq!(
        *complete.body(),
        format!("<CompleteMultipartUpload>{}{}</CompleteMultipartUpload>", part(1), part(2))
    );
}

#[tokio::test]
async fn an_error_inside_a_200_is_retried_and_then_aborts() {
    let failing = |request: &Request<Bytes>| {
        let is_completion = request.method() == Method::POST && !request.body().is_empty();
        is_completion.then(|| status(200, "  \n<Error><Code>InternalError</Code></Error>"))
    };
    let (server, file) = (multipart_server(failing).await, file_of(noise(5 * MIB + 1)));
    run(&mut example(
        "upload",
        &["--part-size", PART, path(&file), &format!("{}/b/k", server.url)],
    ))
    .await
    .failed_with("InternalError");
    let expected = [&["POST uploadId=a%2Bb"; 5][..], &["DELETE uploadId=a%2Bb", "HEAD "]].concat();
    assert_eq!(calls(&server.take())[3..], expected);
}

#[tokio::test]
async fn a_part_that_keeps_failing_is_retried_and_then_aborts() {
    let failing = |request: &Request<Bytes>| {
        request.uri().query()?.starts_with("partNumber=2").then(|| status(500, "InternalError"))
    };
    let (server, file) = (multipart_server(failing).await, file_of(noise(5 * MIB + 1)));
    run(&mut example(
        "upload",
        &["--part-size", PART, path(&file), &format!("{}/b/k", server.url)],
    ))
    .await
    .failed_with("InternalError");
    let calls = calls(&server.take());
    assert_eq!(calls.iter().filter(|call| call.contains("partNumber=2")).count(), 5);
    assert_eq!(calls.last().unwrap(), "DELETE uploadId=a%2Bb");
}

#[tokio::test]
async fn throttling_is_waited_out_aloud_for_as_long_as_asked() {
    let throttling = |request: &Request<Bytes>| {
        request.uri().query()?.starts_with("partNumber=2").then(|| status(503, "SlowDown"))
    };
    let server = multipart_server(throttling).await;
    let file = file_of(noise(5 * MIB + 1));
    let url = format!("{}/b/k", server.url);
    let ran =
        run(&mut example("upload", &["--retry-for", "2", "--part-size", PART, path(&file), &url]))
            .await;
    ran.failed_with("SlowDown");
    ran.failed_with("waiting for the store: no progress for 0 s of at most 2 s");
    assert_eq!(calls(&server.take()).last().unwrap(), "DELETE uploadId=a%2Bb");
}

#[cfg(unix)]
#[tokio::test]
async fn kept_parts_come_with_the_command_that_goes_on_but_not_its_secrets() {
    let refusing = |request: &Request<Bytes>| match *request.method() {
        Method::GET => Some(status(200, "<ListPartsResult/>")),
        Method::PUT => Some(status(403, "<Error><Code>AccessDenied</Code></Error>")),
        _ => None,
    };
    let server = multipart_server(refusing).await;
    let file = file_of(noise(5 * MIB + 1));
    let url = format!("{}/b/k", server.url);
    let headers = [
        "-H",
        "x-amz-meta-a: it's",
        "--header=x-amz-server-side-encryption-customer-key: hush",
        "-Hx-gateway: hush",
    ];
    for first in [&["--keep-parts"][..], &["--resume", "a+b"]] {
        let args = [first, &headers, &["--part-size", PART, path(&file), &url]].concat();
        let ran = run(&mut example("upload", &args)).await;
        ran.failed_with("upload ID: a+b\n");
        ran.failed_with(r"-H 'x-amz-meta-a: it'\''s' '--header=x-amz-server-side-encryption-customer-key: <as before>'");
        assert!(
            ran.stderr.matches("--resume").eq(["--resume"])
                && ran.stderr.contains("upload --resume=a+b "),
            "{}",
            ran.stderr
        );
        assert!(!ran.stderr.contains("hush"), "{}", ran.stderr);
        assert!(server.take().iter().all(|request| request.method() != Method::DELETE));
    }
}

#[cfg(unix)]
#[tokio::test]
async fn ctrl_c_aborts_even_while_standard_input_is_silent() {
    a_signal_aborts("INT").await;
}

#[cfg(unix)]
#[tokio::test]
async fn sigterm_aborts_as_ctrl_c_does() {
    a_signal_aborts("TERM").await;
}

#[cfg(unix)]
async fn a_signal_aborts(signal: &str) {
    use tokio::io::AsyncWriteExt;

    let server = multipart_server(|_| None).await;
    let mut child = example("upload", &["--part-size", PART, "-", &format!("{}/b/k", server.url)])
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    // The second part is read only once the upload has begun.
    stdin.write_all(&noise(7 * MIB)).await.unwrap();
    let id = child.id().unwrap();
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -{signal} {id}")])
            .status()
            .unwrap()
            .success()
    );
    Ran::from(child.wait_with_output().await.unwrap()).failed_with("interrupted");
    let calls = calls(&server.take());
    assert!(
        calls.contains(&"DELETE uploadId=a%2Bb".to_owned())
            && !calls.contains(&"POST uploadId=a%2Bb".to_owned())
    );
}

#[tokio::test]
async fn bad_arguments_are_explained() {
    let (server, file) = (S3::start(None).await, file_of("data"));
    let url = server.url("key");
    for (args, text) in [
        (&["--part-size", "1000", path(&file), &url][..], "5 MiB"),
        (&["--checksum", "md5"], "crc64nvme"),
        (&[path(&file)], "<URL>"),
        (&["/no/such", &url], "No such file"),
        (&[path(&file), "bucket"], "scheme"),
        (&[path(&file), &server.url("what?")], "%3F"),
        (&["-", &server.url("")], "no name"),
    ] {
        run(&mut example("upload", args)).await.failed_with(text);
    }
    run(example("upload", &[path(&file), &url]).env("AWS_SECRET_ACCESS_KEY", "wrong"))
        .await
        .failed_with("SignatureDoesNotMatch");
}

#[cfg(unix)]
#[tokio::test]
async fn a_named_pipe_goes_in_parts_with_the_headers_and_sizes_given() {
    let (server, directory) = (multipart_server(|_| None).await, tempfile::tempdir().unwrap());
    let pipe = directory.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let args = [
        "--part-size",
        "6M",
        "--concurrency",
        "1",
        "-H",
        "content-type: a/b",
        pipe.to_str().unwrap(),
        &format!("{}/b/", server.url),
    ];
    let written = pipe.clone();
    std::thread::spawn(move || std::fs::write(written, noise(7 * MIB)));
    let ran = run(&mut example("upload", &args)).await;
    assert!(ran.text().contains("etag: \"tag\""));
    let [begin, first, second, _] = server.take().try_into().unwrap();
    assert_eq!((begin.uri().path(), header(&begin, "content-type")), ("/b/pipe", "a/b"));
    assert_eq!(
        [&first, &second].map(|part| header(part, "x-amz-decoded-content-length")),
        ["6291456", "1048576"]
    );
}

#[tokio::test]
async fn parts_are_the_default_and_a_part_size_of_the_files_gives_one_put() {
    let (server, file) = (multipart_server(|_| None).await, file_of(noise(16 * MIB + 1)));
    for (args, requests) in
        [(&[][..], 5), (&["--part-size", "16777217"], 1), (&["--part-size", "1GiB"], 1)]
    {
        run(example("upload", args).args([path(&file), &format!("{}/b/k", server.url)]))
            .await
            .text();
        assert_eq!(server.take().len(), requests);
    }
    for size in ["8X", "M", "1.5G", "99999999999T"] {
        run(&mut example("upload", &["--size", size])).await.failed_with("such as 8M");
    }
}

#[tokio::test]
async fn a_server_that_never_answers_is_given_up() {
    let (silent, file) =
        (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), file_of("data"));
    let url = format!("http://{}/b/k", silent.local_addr().unwrap());
    run(&mut example("upload", &["--stall-timeout", "1", path(&file), &url]))
        .await
        .failed_with("no progress for 1s");
}
