//! `DownloadStream`.

use std::future::IntoFuture;

use axum::{Router, body::Body, routing};
use futures_util::StreamExt;
use http_body_util::BodyExt;
use tokio::{io::AsyncReadExt, time::sleep};
use tower_sigv4::{Checksum, Error, ErrorKind};

use super::{PART, downloader, store::*};
use crate::support::{server::reqwest_client, *};

fn flipping(len: usize) -> Store {
    Store::new(&noise(len), Stored::OnePut(Checksum::Crc32), |_, before| {
        (before == 0).then_some(Fault::Flip(0))
    })
}

#[tokio::test(start_paused = true)]
async fn a_wrong_checksum_is_an_error_in_place_of_the_last_bytes() {
    for len in [1, 3 * PART] {
        let open = async || downloader(&flipping(len)).download(URL).stream().await.unwrap();
        assert_eq!(kind(BodyExt::collect(open().await).await), ErrorKind::ChecksumMismatch);

        let mut items: Vec<_> = StreamExt::collect(open().await).await;
        assert_eq!(kind(items.pop().unwrap()), ErrorKind::ChecksumMismatch);
        assert!(items.into_iter().map(|item| item.unwrap().len()).sum::<usize>() < len);

        // A reader that stops at the declared size, and one that tries again, both meet the error.
        let mut reader = open().await;
        for _ in 0..2 {
            let error = reader.read_exact(&mut vec![0; len]).await.unwrap_err();
            assert_eq!(error.downcast::<Error>().unwrap().kind(), ErrorKind::ChecksumMismatch);
        }
    }
}

#[tokio::test]
async fn the_client_of_an_axum_proxy_cannot_take_a_wrong_object_for_whole() {
    let data = noise(3 * PART);
    let stores = [Store::healthy(&data, Stored::OnePut(Checksum::Crc32)), flipping(data.len())];
    for (store, is_right) in stores.into_iter().zip([true, false]) {
        let downloader = downloader(&store);
        let handler = async move || Body::new(downloader.download(URL).stream().await.unwrap());
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        tokio::spawn(
            axum::serve(listener, Router::new().route("/", routing::get(handler))).into_future(),
        );
        let received = async { reqwest_client().get(url).send().await?.bytes().await };
        assert_eq!(received.await.ok(), is_right.then(|| data.clone()));
    }
}

#[tokio::test(start_paused = true)]
async fn it_reads_ahead_within_the_limits_and_waits_for_a_slow_reader() {
    let data = noise(20 * PART);
    // The memory limit, whether ranges are ignored, and how many parts two streams then hold.
    for (limit, ignores_range, parts) in
        [(99, false, 32), (3, false, 4), (0, false, 2), (99, true, 2)]
    {
        let mut store = Store::healthy(&data, Stored::OnePut(Checksum::Crc32));
        store.habits.ignores_range = ignores_range;
        let downloader = downloader(&store).with_memory_limit(limit * PART as u64).with_attempts(1);
        let first = downloader.download(URL).stream().await.unwrap();
        let second = downloader.clone().download(URL).stream().await.unwrap();
        sleep(60 * MINUTE).await;
        // A connection that has to wait holds one piece more.
        assert_eq!(store.bytes_sent() / PART, parts, "{limit}");
        for mut stream in [second, first] {
            let mut bytes = Vec::new();
            stream.read_to_end(&mut bytes).await.unwrap();
            assert!(bytes == data);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_drop_or_a_cancel_ends_its_requests() {
    for is_dropped in [true, false] {
        let store = Store::new(&noise(4 * PART), Stored::Plain, |_, _| Some(Fault::Stall(9)));
        let download = downloader(&store).download(URL).cancel_on(sleep(MINUTE / 2));
        let stream = Some(download.stream().await.unwrap()).filter(|_| !is_dropped);
        sleep(if is_dropped { MINUTE / 60 } else { MINUTE * 3 / 4 }).await;
        assert_eq!(store.state().in_flight, 0);
        if let Some(stream) = stream {
            assert_eq!(kind(BodyExt::collect(stream).await), ErrorKind::Cancelled);
        }
    }
}
