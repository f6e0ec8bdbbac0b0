//! No store or stack can make an upload wait for ever, repeat itself, or keep memory.

use std::{
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use futures_util::{FutureExt, stream};
use http::{Method, Request, Response};
use http_body_util::BodyExt;
use tokio::{
    io::AsyncWriteExt,
    time::{Instant, sleep},
};
use tower::{Layer, ServiceExt, buffer::Buffer, service_fn};
use tower_sigv4::{BoxError, Checksum, ErrorKind, Payload, RequestBody, SignedBody, Uploader};

use crate::support::{server::*, store::*, *};

const PART: usize = 5 * MIB;

type Signed = Request<SignedBody<RequestBody>>;

fn uploader(store: &Store) -> Uploader {
    Uploader::new(layer("s3").layer(store.service())).with_part_size(PART as u64).unwrap()
}

#[tokio::test(start_paused = true)]
async fn idle_writers_take_only_the_memory_that_they_hold() {
    let store = Store::new(|call, _| matches!(call, Call::Part(_)).then_some(Fault::StallAnswer));
    let uploader = uploader(&store).with_memory_limit(8 * PART as u64);
    let mut idle = Vec::new();
    for _ in 0..63 {
        idle.push(uploader.upload_writer(URL).open().unwrap());
        idle.last_mut().unwrap().write_all(&[0; 260 * KIB]).await.unwrap();
    }
    let mut busy = uploader.upload_writer(URL).extension(Payload::Unsigned).open().unwrap();
    sleep(Duration::from_secs(1)).await;
    busy.write_bytes(noise(8 * PART)).await.unwrap();
    sleep(Duration::from_secs(1)).await;
    // They hold 16 MiB of the 40.
    assert_eq!(store.state.lock().unwrap().under_way, 4);
}

#[tokio::test(start_paused = true)]
async fn a_stream_goes_in_parts_if_the_memory_limit_is_reached_before_its_size_is_known() {
    let (store, data) = (Store::new(|_, _| None), noise(12 * MIB));
    let uploader = Uploader::new(layer("s3").layer(store.service())).with_memory_limit(10 << 20);
    uploader.upload(URL, RequestBody::from_reader(io::Cursor::new(data.clone()))).await.unwrap();
    assert!(store.holds(&data) && store.calls().contains(&Call::Part(2)));
}

#[tokio::test]
async fn a_dropped_writer_frees_its_data_although_hyper_keeps_the_body() {
    struct Counted(Vec<u8>, #[expect(dead_code)] Arc<()>);
    impl AsRef<[u8]> for Counted {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    // It accepts connections, and reads nothing.
    let server = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/bucket/key", server.local_addr().unwrap());
    let (alive, (started, mut has_started)) = (Arc::new(()), tokio::sync::watch::channel(0));
    let upload = Uploader::new(layer("s3").layer(http_client())).upload_writer(url);
    let upload =
        upload.extension(Payload::Unsigned).on_progress(move |bytes| _ = started.send(bytes));
    let mut writer = upload.open().unwrap();
    for _ in 0..64 {
        let piece = Counted(vec![0; 256 * KIB], Arc::clone(&alive));
        writer.write_bytes(Bytes::from_owner(piece)).await.unwrap();
    }
    tokio::select! {
        result = writer.finish() => panic!("{result:?}"),
        () = has_started.wait_for(|&bytes| bytes > 0).map(drop).then(|()| sleep(Duration::from_millis(200))) => {}
    }
    sleep(Duration::from_millis(200)).await;
    // What is in hyper's own write buffer stays.
    assert!(Arc::strong_count(&alive) <= 4, "{}", Arc::strong_count(&alive));
}

#[tokio::test(start_paused = true)]
async fn a_small_body_that_reqwest_takes_whole_is_not_taken_for_unconnected() {
    let puts = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&puts);
    let service = service_fn(move |_: reqwest::Request| {
        let is_first = count.fetch_add(1, Relaxed) == 0;
        async move {
            sleep(Duration::from_secs(if is_first { 0 } else { 6 })).await;
            Ok::<_, BoxError>(reqwest::Response::from(status(if is_first { 503 } else { 200 }, "")))
        }
    });
    let upload = Uploader::new(layer("s3").layer(service)).upload(URL, noise(1000));
    upload.checksum(Checksum::Crc32).await.unwrap();
    assert_eq!(puts.load(Relaxed), 2);
}

#[tokio::test(start_paused = true)]
async fn a_buffer_that_has_died_fails_the_upload_at_once() {
    let store = Store::new(|_, _| None);
    let (buffer, worker) = Buffer::pair(layer("s3").layer(store.service()), 8);
    let (uploader, worker) = (Uploader::new(buffer), tokio::spawn(worker));
    uploader.upload(URL, "data").await.unwrap();
    worker.abort();
    let began = Instant::now();
    let error = uploader.upload(URL, "data").await.unwrap_err();
    assert!(
        began.elapsed() < Duration::from_secs(1) && chain(&error).contains("worker"),
        "{error:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_part_outlasts_ten_seconds_of_500() {
    let began = Instant::now();
    let store = Store::new(move |call, _| {
        (call == Call::Part(2) && began.elapsed() < Duration::from_secs(10))
            .then_some(Fault::Refuse(500, "InternalError"))
    });
    uploader(&store).upload(URL, noise(PART + 1)).await.unwrap();
    assert!(began.elapsed() < Duration::from_secs(16));
}

#[tokio::test(start_paused = true)]
async fn a_completion_that_drips_blanks_for_ever_is_given_up_but_not_aborted() {
    let store = Store::new(|_, _| None);
    let inner = store.service();
    let service = service_fn(move |request: Signed| {
        let is_completion =
            request.method() == Method::POST && request.uri().query() != Some("uploads");
        let inner = inner.clone();
        async move {
            if !is_completion {
                return Ok(inner.oneshot(request).await?.map(RequestBody::wrap));
            }
            request.into_body().collect().await?;
            let blank = async |()| {
                Some((sleep(Duration::from_secs(10)).map(|()| io::Result::Ok(" ")).await, ()))
            };
            Ok::<_, BoxError>(Response::new(RequestBody::from_stream(stream::unfold((), blank))))
        }
    });
    let began = Instant::now();
    let uploader = Uploader::new(layer("s3").layer(service)).with_part_size(PART as u64).unwrap();
    let error = uploader.upload(URL, noise(PART + 1)).await.unwrap_err();
    assert!(chain(&error).contains("30 minutes") && began.elapsed() < 31 * MINUTE, "{error:?}");
    assert!(error.may_be_stored() && error.upload_id().is_some());
}

#[tokio::test(start_paused = true)]
async fn a_listing_that_repeats_a_part_on_every_page_is_an_error() {
    for adds_a_part in [false, true] {
        let pages = AtomicUsize::new(0);
        let etag = "e".repeat(MIB);
        let page = Arc::new(move || {
            let part = |number| {
                format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
            };
            let number = 2 + pages.fetch_add(1, Relaxed);
            assert!(number < 20);
            let parts = part(1) + &if adds_a_part { part(number) } else { String::new() };
            status(
                200,
                &format!(
                    "<ListPartsResult><IsTruncated>true</IsTruncated>{parts}</ListPartsResult>"
                ),
            )
        });
        let service = service_fn(move |_: Signed| std::future::ready(Ok::<_, BoxError>(page())));
        let upload = Uploader::new(layer("s3").layer(service)).upload(URL, "data");
        assert_eq!(upload.resume("id").await.unwrap_err().kind(), ErrorKind::InvalidResponse);
    }
}

#[tokio::test(start_paused = true)]
async fn a_probe_has_a_wrong_md5_and_its_upload_does_not_stay_open() {
    for len in [MIB, PART + 1] {
        let store = Store::new(|call, before| match call {
            Call::Put | Call::Part(1) if before < 3 => Some(Fault::CutInBody),
            Call::Abort if before == 0 => Some(Fault::Refuse(403, "AccessDenied")),
            _ => None,
        });
        let probes = Arc::new(Mutex::new(Vec::new()));
        let (inner, log) = (store.service(), Arc::clone(&probes));
        let service = service_fn(move |request: Signed| {
            let (inner, log) = (inner.clone(), Arc::clone(&log));
            async move {
                let Some(md5) = request.headers().get("content-md5").cloned() else {
                    return Ok(inner.oneshot(request).await?.map(RequestBody::wrap));
                };
                let data = wire::unframe(&request.into_body().collect().await?.to_bytes());
                log.lock().unwrap().push((md5, data));
                Ok::<_, BoxError>(
                    status(400, "<Error><Code>BadDigest</Code></Error>").map(Into::into),
                )
            }
        });
        let uploader =
            Uploader::new(layer("s3").layer(service)).with_part_size(PART as u64).unwrap();
        uploader.upload(URL, noise(len)).await.unwrap();
        let [(claimed, data)] = &probes.lock().unwrap()[..] else { panic!("expected one probe") };
        assert_ne!(*claimed, aws_smithy_types::base64::encode(md5::compute(data).0));
        assert!(store.holds(&noise(len)) && store.state.lock().unwrap().open.is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_runs_in_its_callers_span_and_its_events_name_the_object_and_the_part() {
    use tracing::Instrument;

    let log = Log::start();
    let store = Store::new(|call, before| {
        (call == Call::Part(2) && before == 0).then_some(Fault::NoConnection)
    });
    let upload = uploader(&store).upload(URL, noise(PART + 1)).into_future();
    upload.instrument(tracing::info_span!("backup")).await.unwrap();
    let text = log.text();
    let line = text.lines().find(|line| line.contains("waiting for the store")).unwrap();
    assert!(
        line.contains("backup:")
            && line.contains(r#"object="/examplebucket/chunkObject.txt" part=2"#),
        "{line}"
    );
}
