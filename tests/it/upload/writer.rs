//! `UploadWriter`, and the memory that streams share.

use std::{
    io::Write,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use bytes::Bytes;
use tokio::{
    io::AsyncWriteExt,
    time::{sleep, timeout},
};
use tokio_util::io::SyncIoBridge;
use tower::Layer;
use tower_sigv4::{ErrorKind, UploadError, Uploader};

use crate::support::{server::*, store::*, *};

const PART: usize = 5 * MIB;

fn uploader(store: &Store) -> Uploader {
    Uploader::new(layer("s3").layer(store.service())).with_part_size(PART as u64).unwrap()
}

fn never_responding_to_parts() -> Store {
    Store::new(|call, _| matches!(call, Call::Part(_)).then_some(Fault::StallAnswer))
}

#[tokio::test(start_paused = true)]
async fn only_finish_stores_the_object() {
    for len in [0, 1, PART, PART + 1, 2 * PART + MIB] {
        for ending in ["finish", "drop", "panic", "abort"] {
            let store = Store::new(|_, _| None);
            let data = noise(len);
            // Not even the declared length is taken for the end.
            let upload = uploader(&store).upload_writer(URL);
            let upload = if len % 2 == 0 { upload.header("content-length", len) } else { upload };
            let mut writer = upload.open().unwrap();
            writer.write_all(&data).await.unwrap();
            writer.flush().await.unwrap();
            writer.shutdown().await.unwrap();
            sleep(10 * MINUTE).await;
            assert!(store.state.lock().unwrap().object.is_none());
            match ending {
                "finish" => assert_eq!(writer.finish().await.unwrap().size(), len as u64),
                "abort" => writer.abort().await.unwrap(),
                "panic" => {
                    let producer = tokio::spawn(async move {
                        let _writer = writer;
                        std::panic::resume_unwind(Box::new(()))
                    });
                    assert!(producer.await.is_err());
                }
                _ => drop(writer),
            }
            if !matches!(ending, "finish" | "abort") {
                sleep(MINUTE).await;
            }
            assert!(
                if ending == "finish" { store.holds(&data) } else { store.is_untouched() },
                "{len}, {ending}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn once_the_upload_has_failed_every_call_gives_the_cause() {
    let store =
        Store::new(|call, _| (call == Call::Part(1)).then_some(Fault::Refuse(403, "AccessDenied")));
    let mut writer = uploader(&store).upload_writer(URL).open().unwrap();
    let is_denied = |error: UploadError| error.refusal().unwrap().code() == Some("AccessDenied");
    let error = tokio::io::copy(&mut tokio::io::repeat(0), &mut writer).await.unwrap_err();
    assert!(is_denied(error.downcast().unwrap()));
    assert!(is_denied(writer.flush().await.unwrap_err().downcast().unwrap()));
    assert!(is_denied(writer.write_bytes("more").await.unwrap_err()));
    assert!(is_denied(writer.finish().await.unwrap_err()) && store.is_untouched());
}

#[tokio::test(start_paused = true)]
async fn an_abort_says_when_it_leaves_parts() {
    let store = Store::new(|_, _| None);
    let mut writer = uploader(&store).upload_writer(URL).keep_parts().open().unwrap();
    writer.write_bytes(noise(2 * PART)).await.unwrap();
    sleep(MINUTE).await;
    let error = writer.abort().await.unwrap_err();
    assert_eq!(store.state.lock().unwrap().open[error.upload_id().unwrap()].len(), 2);
}

#[test]
fn opening_fails_at_once_on_a_bad_url_or_without_a_runtime() {
    let uploader = uploader(&Store::new(|_, _| None));
    assert_eq!(kind(uploader.upload_writer("bucket/key").open()), ErrorKind::InvalidRequest);
    assert_eq!(kind(uploader.upload_writer(URL).open()), ErrorKind::Unsupported);
}

#[tokio::test(start_paused = true)]
async fn bytes_are_held_and_not_copied() {
    struct Owner(Vec<u8>, Arc<AtomicBool>);
    impl AsRef<[u8]> for Owner {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    impl Drop for Owner {
        fn drop(&mut self) {
            self.1.store(true, Ordering::Relaxed);
        }
    }
    let store = Store::new(|_, _| None);
    let is_freed = Arc::new(AtomicBool::new(false));
    let mut writer = uploader(&store).upload_writer(URL).open().unwrap();
    writer.write_all(b"before").await.unwrap();
    writer
        .write_bytes(Bytes::from_owner(Owner(vec![7; MIB], Arc::clone(&is_freed))))
        .await
        .unwrap();
    writer.write_bytes("after").await.unwrap();
    sleep(MINUTE).await;
    assert!(!is_freed.load(Ordering::Relaxed));
    writer.finish().await.unwrap();
    assert!(
        is_freed.load(Ordering::Relaxed)
            && store.holds(&[&b"before"[..], &[7; MIB], b"after"].concat())
    );
}

#[tokio::test(start_paused = true)]
async fn writes_wait_at_the_memory_limit_but_each_upload_may_hold_a_part() {
    for (limit, writers, parts) in [(3 * PART, 1, 3), (3 * PART, 2, 4), (0, 3, 3)] {
        let uploader = uploader(&never_responding_to_parts()).with_memory_limit(limit as u64);
        let mut open = Vec::new();
        let mut written = 0;
        for _ in 0..writers {
            let mut writer = uploader.clone().upload_writer(URL).open().unwrap();
            while timeout(MINUTE / 10, writer.write_all(&[0; 64 * KIB])).await.is_ok() {
                written += 64 * KIB;
            }
            open.push(writer);
        }
        // Each writer queues a little beside its parts.
        assert!(
            (parts * PART..=parts * PART + writers * 3 * MIB / 2).contains(&written),
            "{written}"
        );
    }
}

#[tokio::test]
async fn a_producer_that_feeds_many_uploads_in_turn_never_deadlocks() {
    let server = S3::start(None).await;
    let uploader =
        Uploader::new(S3::layer().layer(http_client())).with_part_size(PART as u64).unwrap();
    let uploader = uploader.with_memory_limit(1).with_request_limit(1);
    let data = noise(PART + 3 * MIB);
    let keys = ["a", "b", "c"];
    let mut writers = keys.map(|key| uploader.upload_writer(server.url(key)).open().unwrap());
    for piece in data.chunks(100_000) {
        for writer in &mut writers {
            writer.write_all(piece).await.unwrap();
        }
    }
    for (writer, key) in writers.into_iter().zip(keys) {
        writer.finish().await.unwrap();
        assert!(server.stored(key).unwrap() == data);
    }
}

#[tokio::test]
async fn blocking_code_writes_through_an_encoder() {
    let store = Store::new(|_, _| None);
    let data = noise(PART + MIB);
    let writer = SyncIoBridge::new(uploader(&store).upload_writer(URL).open().unwrap());
    let source = data.clone();
    let producer = tokio::task::spawn_blocking(move || {
        let mut gzip = flate2::write::GzEncoder::new(writer, flate2::Compression::none());
        gzip.write_all(&source)?;
        gzip.finish()
    });
    producer.await.unwrap().unwrap().into_inner().finish().await.unwrap();

    let mut unpacked = flate2::write::GzDecoder::new(Vec::new());
    unpacked
        .write_all(&store.state.lock().unwrap().object.as_ref().unwrap().data.concat())
        .unwrap();
    assert!(unpacked.finish().unwrap() == data);
}
