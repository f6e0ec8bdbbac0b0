//! `Uploader`: what it sends, and what it says.

use std::{sync::atomic::Ordering, time::Duration};

use bytes::Bytes;
use http_body_util::Channel;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    time::{Instant, sleep},
};
use tower::{Layer, ServiceBuilder};
use tower_sigv4::{
    Checksum, ErrorKind, FileBody, Payload, RequestBody, RetryLayer, SendExt, Uploader,
};

use crate::support::{body::*, process::file_of, server::*, store::*, *};

const PART: u64 = 5 * MIB as u64;

fn uploader(store: &Store) -> Uploader {
    Uploader::new(layer("s3").layer(store.service()))
}

fn in_parts(store: &Store) -> Uploader {
    uploader(store).with_part_size(PART).unwrap()
}

fn healthy() -> Store {
    Store::new(|_, _| None)
}

#[tokio::test]
async fn every_source_arrives_through_both_clients_over_tls() {
    let (tls, data) = (Tls::new(), noise(5 * MIB + 1));
    let (plain, secure, file) =
        (S3::start(None).await, S3::start(Some(&tls)).await, file_of(&data));
    let reqwest = reqwest_builder()
        .tls_certs_only([reqwest::Certificate::from_der(&tls.certificate).unwrap()])
        .build()
        .unwrap();
    let stack = ServiceBuilder::new().layer(RetryLayer::new()).layer(S3::layer());
    for (uploader, server) in [
        (Uploader::new(stack.service(http_client())), &plain),
        (Uploader::new(stack.service(reqwest)), &secure),
    ] {
        let file = FileBody::open(file.path()).await.unwrap();
        let sources = [
            file.into(),
            data.clone().into(),
            RequestBody::from_reader(std::io::Cursor::new(data.clone())),
            RequestBody::empty(),
        ];
        for (index, source) in sources.into_iter().enumerate() {
            let (key, uploader) =
                (format!("é{index}"), uploader.clone().with_part_size(PART).unwrap());
            let object = tokio::spawn(uploader.upload(server.url(&key), source).into_future())
                .await
                .unwrap()
                .unwrap();
            assert!(
                server.stored(&key).unwrap() == data[..object.size() as usize]
                    && object.etag().is_some()
            );
            assert_eq!(object.size() == 0, index == 3);
        }
    }
}

/// What is in the page cache is read on the part's own thread, and the rest on the blocking pool.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_file_that_is_partly_in_the_page_cache_arrives_whole() {
    use rustix::fs::{Advice, fadvise};

    let data = noise(11 * MIB + 1);
    let file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    // Small writes make small pages, so that a hole can begin inside a read.
    data.chunks(4096).for_each(|page| std::io::Write::write_all(&mut &file, page).unwrap());
    file.as_file().sync_all().unwrap();
    for start in (0..data.len() as u64).step_by(700 * 1024) {
        fadvise(&file, start, std::num::NonZero::new(100 * 1024), Advice::DontNeed).unwrap();
    }
    let (server, body) = (S3::start(None).await, FileBody::open(file.path()).await.unwrap());
    let uploader = Uploader::new(S3::layer().layer(http_client())).with_part_size(PART).unwrap();
    uploader.upload(server.url("key"), body).await.unwrap();
    assert!(server.stored("key").unwrap() == data);
}

#[tokio::test(start_paused = true)]
async fn up_to_16_mib_is_one_put() {
    for (len, calls) in [(0, 1), (8 * MIB, 1), (16 * MIB, 1), (16 * MIB + 1, 5), (24 * MIB, 5)] {
        let data = noise(len);
        for source in [data.clone().into(), RequestBody::wrap(Script::frames(&data, MIB))] {
            let store = healthy();
            uploader(&store).upload(URL, source).await.unwrap();
            assert!(
                store.holds(&data) && store.calls().len() == calls,
                "{len}: {:?}",
                store.calls()
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn headers_reach_the_calls_that_take_them() {
    use Call::*;
    let store = Store::new(|call, _| (call == Complete).then_some(Fault::ErrorAfter200));
    let routes: [(&str, &[Call]); 10] = [
        ("x-gateway-key", &[Begin, Part(1), Part(2), Complete, Abort, Head]),
        ("content-type", &[Begin]),
        ("x-amz-meta-a", &[Begin]),
        ("x-amz-tagging", &[Begin]),
        ("x-amz-storage-class", &[Begin]),
        ("x-amz-server-side-encryption-aws-kms-key-id", &[Begin]),
        ("x-amz-server-side-encryption-customer-key", &[Begin, Part(1), Part(2), Complete, Head]),
        ("if-none-match", &[Complete]),
        ("if-match", &[Complete]),
        ("x-amz-request-payer", &[Begin, Part(1), Part(2), Complete, Abort, Head]),
    ];
    for (len, store) in [(5 * MIB + 1, store), (1, healthy())] {
        let upload =
            routes.iter().fold(in_parts(&store).upload(URL, noise(len)), |upload, (name, _)| {
                upload.header(*name, "a").header(*name, "b")
            });
        let _ = upload.await;
        for (name, expected) in routes {
            let state = store.state.lock().unwrap();
            let calls = state
                .calls
                .iter()
                .filter(|(_, headers)| headers.get_all(name).iter().eq(["a", "b"]));
            let calls: std::collections::BTreeSet<Call> = calls.map(|(call, _)| *call).collect();
            assert_eq!(Vec::from_iter(calls), if len == 1 { &[Put] } else { expected }, "{name}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn what_cannot_work_is_refused_before_anything_is_sent() {
    let (store, data) = (healthy(), noise(5 * MIB + 1));
    for name in [
        "content-md5",
        "x-amz-write-offset-bytes",
        "x-amz-checksum-sha256",
        "x-amz-copy-source",
        "x-amz-checksum-algorithm",
    ] {
        for source in [data.clone().into(), RequestBody::wrap(Script::frames(&data, MIB))] {
            let error = in_parts(&store).upload(URL, source).header(name, "0").await.unwrap_err();
            assert!(chain(&error).contains(name), "{error:?}");
        }
    }
    for url in [
        "bucket/key",
        "https://host",
        "https://host/k?acl",
        "https://host/k#1",
        "https://host/a b",
        "https://s3.eu-west-1.amazonaws.com/bucket",
        "https://s3.amazonaws.com/bucket/",
    ] {
        assert_eq!(
            kind(uploader(&store).upload(url, "data").await),
            ErrorKind::InvalidRequest,
            "{url}"
        );
    }
    assert_eq!(
        kind(uploader(&store).upload(URL, "data").header("a b", "c").await),
        ErrorKind::InvalidRequest
    );
    assert_eq!(
        kind(uploader(&store).upload(URL, "data").header("content-length", 5).await),
        ErrorKind::ConflictingLength
    );
    let endless = RequestBody::wrap(Script::default().declaring(49 << 40));
    assert_eq!(kind(uploader(&store).upload(URL, endless).await), ErrorKind::BodyTooLarge);
    assert_eq!(kind(uploader(&store).with_part_size(PART - 1)), ErrorKind::Unsupported);
    assert_eq!(store.calls(), []);

    let dots = Uploader::new(layer("s3").layer(reqwest_client()))
        .upload(format!("{}b/../k", closed_port().0), "data");
    assert_eq!(kind(dots.await), ErrorKind::PathChanged);
    uploader(&store).upload(URL, "data").header("content-md5", "x").await.unwrap();
    for host in ["s3.amazonaws.com/bucket", "s3-logs.s3.eu-west-1.amazonaws.com", "s3.example.com"]
    {
        uploader(&store).upload(format!("https://{host}/key"), "data").await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_is_held_to_its_declared_length_and_a_panic_aborts() {
    let data = noise(11 * MIB);
    for declared in [11 * MIB - 1, 11 * MIB + 1] {
        let store = healthy();
        let upload = in_parts(&store)
            .upload(URL, RequestBody::wrap(Script::frames(&data, MIB)))
            .header("content-length", declared);
        assert!(kind(upload.await) == ErrorKind::BodyLength && store.is_untouched());
    }
    let store = healthy();
    let upload =
        in_parts(&store).upload(URL, data).on_progress(|_| std::panic::resume_unwind(Box::new(())));
    assert!(kind(upload.await) == ErrorKind::BodyFailed && store.is_untouched());
}

#[tokio::test(start_paused = true)]
async fn the_layers_crc_covers_the_whole_object_in_every_mode() {
    let data = noise(10 * MIB + 7);
    for (payload, marker) in [
        (Payload::Auto, "STREAMING-AWS4-"),
        (Payload::Unsigned, "STREAMING-UNSIGNED-"),
        (Payload::Hashed, ""),
    ] {
        for checksum in [Checksum::Crc32, Checksum::Crc32c, Checksum::Crc64Nvme] {
            let (store, expected) =
                (healthy(), crc(&checksum.to_string(), std::slice::from_ref(&data)));
            let client =
                layer("s3").with_payload(payload).with_checksum(checksum).layer(store.service());
            let object = Uploader::new(client)
                .with_part_size(PART)
                .unwrap()
                .upload(URL, data.clone())
                .await
                .unwrap();
            assert_eq!(object.checksum(), Some((checksum, &*expected)));

            let state = store.state.lock().unwrap();
            let [(_, begin), (_, part), .., (_, complete)] = &state.calls[..] else { panic!() };
            assert_eq!(begin["x-amz-checksum-algorithm"], checksum.to_string().to_uppercase());
            assert!(
                begin["x-amz-checksum-type"] == "FULL_OBJECT"
                    && complete["x-amz-checksum-type"] == "FULL_OBJECT"
            );
            assert!(
                complete[checksum.header_name()] == expected
                    && complete["x-amz-mp-object-size"] == data.len().to_string()
            );
            assert!(part["x-amz-content-sha256"].to_str().unwrap().starts_with(marker));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn another_checksum_from_the_store_is_an_error() {
    for (call, len, is_stored) in
        [(Call::Put, 9, true), (Call::Part(1), 6 * MIB, false), (Call::Complete, 6 * MIB, true)]
    {
        let store = Store::new(move |seen, _| (seen == call).then_some(Fault::WrongChecksum));
        let error =
            in_parts(&store).upload(URL, noise(len)).checksum(Checksum::Crc32).await.unwrap_err();
        assert_eq!((error.may_be_stored(), store.is_untouched()), (is_stored, !is_stored));
        assert_eq!(kind(Err::<(), _>(error)), ErrorKind::ChecksumMismatch);
    }
}

#[tokio::test(start_paused = true)]
async fn a_lost_completion_succeeds_only_on_proof() {
    let data = noise(6 * MIB);
    for (plain, checksum, is_proven) in
        [(true, None, true), (false, Some(Checksum::Crc32), true), (false, None, false)]
    {
        let mut store = Store::new(|call, before| {
            (call == Call::Complete && before == 0).then_some(Fault::LoseAnswer)
        });
        store.has_plain_etags = plain;
        let upload = in_parts(&store).upload(URL, data.clone());
        let result =
            checksum.into_iter().fold(upload, |upload, checksum| upload.checksum(checksum)).await;
        assert!(store.holds(&data) && result.is_ok() == is_proven, "{result:?}");
        assert!(is_proven || result.unwrap_err().to_string().contains("may have been stored"));
    }

    // Somebody else's object of the same size is no proof.
    let mut store = Store::new(|call, before| {
        (call == Call::Complete && before > 0).then_some(Fault::CutInBody)
    });
    store.has_plain_etags = true;
    in_parts(&store).upload(URL, vec![0; data.len()]).await.unwrap();
    assert!(in_parts(&store).upload(URL, data).await.unwrap_err().may_be_stored());
}

#[tokio::test(start_paused = true)]
async fn a_failed_part_goes_again_alone_whatever_the_stacks_retries_and_budget() {
    let store = Store::new(|call, before| match call {
        Call::Part(2) if before < 4 => Some(Fault::Refuse(503, "SlowDown")),
        Call::Head => Some(Fault::Refuse(500, "InternalError")),
        Call::Part(_) => Some(Fault::Slow(1)),
        _ => None,
    });
    let retry = RetryLayer::new().with_attempt_timeout(Duration::from_secs(2));
    let client = ServiceBuilder::new().layer(retry).layer(layer("s3")).service(store.service());
    for _ in 0..40 {
        client.send(http::Request::head(URL).body(RequestBody::empty()).unwrap()).await.unwrap();
    }
    Uploader::new(client).with_part_size(PART).unwrap().upload(URL, noise(11 * MIB)).await.unwrap();
    let count = |call| store.calls().into_iter().filter(|&seen| seen == call).count();
    assert_eq!([1, 2, 3].map(Call::Part).map(count), [1, 5, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_part_backs_off_as_the_retry_layer_does() {
    let (store, began) = (
        Store::new(|call, _| (call == Call::Part(2)).then_some(Fault::Refuse(503, "SlowDown"))),
        Instant::now(),
    );
    let error =
        in_parts(&store).with_attempts(45).upload(URL, noise(5 * MIB + 1)).await.unwrap_err();
    // Forty delays of up to 20 seconds, after four shorter ones.
    assert!((200..620).contains(&began.elapsed().as_secs()), "{:?}", began.elapsed());
    assert!(error.refusal().unwrap().code() == Some("SlowDown") && store.is_untouched());
}

#[tokio::test(start_paused = true)]
async fn only_a_call_that_makes_no_progress_is_a_stall() {
    let (store, began) = (
        Store::new(|call, before| (call == Call::Put && before == 0).then_some(Fault::StallInBody)),
        Instant::now(),
    );
    uploader(&store).upload(URL, noise(MIB + 1)).await.unwrap();
    assert!((60..70).contains(&began.elapsed().as_secs()));

    let (store, (mut sender, body)) =
        (Store::new(|_, _| Some(Fault::Slow(25))), Channel::<Bytes>::new(1));
    tokio::spawn(async move {
        for _ in 0..3 {
            sleep(10 * MINUTE).await;
            sender.send_data(noise(3 * MIB)).await.unwrap();
        }
    });
    in_parts(&store).upload(URL, RequestBody::wrap(body)).await.unwrap();
    assert_eq!(store.calls().len(), 4);
}

#[tokio::test(start_paused = true)]
async fn stalls_narrow_the_window_so_that_a_slow_link_gets_through() {
    // The link is shared: with more than two parts on it, none moves.
    let state = std::sync::Arc::new(std::sync::OnceLock::<Store>::new());
    let shared = std::sync::Arc::clone(&state);
    let store = state.get_or_init(|| {
        Store::new(move |_, _| {
            Some(if shared.get()?.state.lock().unwrap().under_way >= 2 {
                Fault::StallInBody
            } else {
                Fault::Slow(30)
            })
        })
    });
    in_parts(store).with_attempts(2).upload(URL, noise(40 * MIB)).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_stream_is_read_one_part_ahead_of_those_under_way() {
    for concurrency in [1, 3] {
        let (store, source) = (
            Store::new(|call, _| matches!(call, Call::Part(_)).then_some(Fault::StallAnswer)),
            Script::frames(&noise(40 * MIB), MIB),
        );
        let taken = source.taken.clone();
        let upload =
            in_parts(&store).with_concurrency(concurrency).upload(URL, RequestBody::wrap(source));
        let error = upload.cancel_on(sleep(MINUTE / 2)).await.unwrap_err();
        assert!(error.is_cancelled() && store.is_untouched());
        assert_eq!(taken.load(Ordering::Relaxed), (concurrency + 1) * 5 * MIB);
        assert_eq!(store.state.lock().unwrap().most_under_way, concurrency);
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_of_only_the_parts_gets_through_a_hang_up() {
    let store = Store::new(|call, _| {
        matches!(call, Call::Put | Call::Part(_))
            .then_some(Fault::RefuseAndHangUp(501, "NotImplemented"))
    });
    for (len, attempts) in [(MIB, 5), (6 * MIB, 5), (6 * MIB, 1)] {
        let error =
            in_parts(&store).with_attempts(attempts).upload(URL, noise(len)).await.unwrap_err();
        assert!(error.refusal().unwrap().status() == 501 && store.is_untouched());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_that_refuses_at_once_and_hangs_up_is_heard_every_time() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/bucket/key", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let (mut socket, mut line) = (BufReader::new(socket), String::new());
            while socket.read_line(&mut line).await.is_ok_and(|len| len > 2) {}
            let body = "<Error><Code>AccessDenied</Code></Error>";
            let answer = format!(
                "HTTP/1.1 403 Forbidden\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
                body.len()
            );
            let _ = socket.write_all(answer.as_bytes()).await;
        }
    });
    let data = noise(17 * MIB);
    for uploader in [
        Uploader::new(layer("s3").layer(http_client())),
        Uploader::new(layer("s3").layer(reqwest_client())),
    ] {
        for len in [0, 1, 100 * KIB, 2 * MIB, 16 * MIB, 17 * MIB] {
            for _ in 0..20 {
                let error = uploader.upload(&url, data.slice(..len)).await.unwrap_err();
                assert_eq!(
                    error.refusal().and_then(|refusal| refusal.code()),
                    Some("AccessDenied"),
                    "{len}: {error:?}"
                );
            }
        }
    }
}
