//! No poll does much work, and a slow reader slows the source.

use std::{
    pin::pin,
    sync::atomic::Ordering::Relaxed,
    task::{Context, Waker},
    time::Duration,
};

use bytes::Bytes;
use http::Request;
use http_body_util::{BodyExt, Full};
use tokio::{io::AsyncReadExt, net::TcpSocket};
use tower::{Layer, ServiceExt};
use tower_sigv4::{Checksum, Payload, SigV4Layer, event_stream::Message};

use crate::support::{
    body::{Script, Step},
    server::http_client,
    *,
};

const GIB: usize = 1024 * MIB;

/// Polls to the end, calling `between` at each yield, and returns the number of polls.
fn count_polls(future: impl Future, mut between: impl FnMut()) -> usize {
    let (mut future, mut polls) = (pin!(future), 1);
    while future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {
        between();
        polls += 1;
    }
    between();
    polls
}

/// The most bytes that come out of a body between two yields.
fn most_between_yields<B: http_body::Body<Error: Into<tower_sigv4::BoxError>>>(
    layer: &SigV4Layer,
    body: B,
) -> usize {
    let (out, mut most) = (std::cell::Cell::new(0), 0);
    let drain = async {
        let mut body = pin!(signed(layer, put(body)).await.unwrap().into_body());
        while let Some(frame) = body.frame().await {
            out.set(out.get() + frame.unwrap().into_data().unwrap().len());
        }
    };
    count_polls(drain, || most = most.max(out.take()));
    most
}

#[test]
fn hashing_a_gibibyte_in_memory_yields_every_mebibyte() {
    let (layer, data) = (layer("es"), Bytes::from(vec![0; GIB]));
    let sign = async |layer, data| signed(layer, put(Full::new(data))).await.unwrap();
    assert!(count_polls(sign(&layer, data.clone()), || {}) >= 1024);
    let slow_checksum = layer.clone().with_checksum(Checksum::Sha512);
    assert!(count_polls(sign(&slow_checksum, data.slice(..16 * MIB)), || {}) >= 64);
}

#[test]
fn encoding_yields_after_each_batch_or_chunk() {
    let (chunked, data) = (layer("s3").with_payload(Payload::Chunked), Bytes::from(vec![0; GIB]));
    let slack = 32 * KIB;
    assert!(most_between_yields(&chunked, Full::new(data.clone())) <= 2 * MIB + slack);

    let always_ready = |frame| Script::frames(&data.slice(..48 * MIB), frame).declaring(48 * MIB);
    assert!(most_between_yields(&chunked, always_ready(4 * KIB)) <= 2 * MIB + slack);
    assert!(
        most_between_yields(&chunked.clone().with_checksum(Checksum::Sha512), always_ready(MIB))
            <= MIB / 2 + slack
    );
    assert!(
        most_between_yields(&chunked.with_chunk_size(16 * MIB).unwrap(), always_ready(MIB))
            <= 16 * MIB + slack
    );

    let events = Message::new(noise(3000)).encode().unwrap().repeat(5000);
    assert!(
        most_between_yields(
            &layer("transcribe").with_payload(Payload::Events),
            Full::<Bytes>::from(events)
        ) <= MIB + slack
    );
}

#[test]
fn a_million_tiny_frames_yield_and_come_out_as_few() {
    let data = noise(1_000_000);
    for payload in [Payload::Hashed, Payload::Chunked] {
        let (layer, mut frames) = (layer("s3").with_payload(payload), 0);
        let drain = async {
            let mut body = signed(&layer, put(Script::frames(&data, 1).declaring(data.len())))
                .await
                .unwrap()
                .into_body();
            while body.frame().await.transpose().unwrap().is_some() {
                frames += 1;
            }
        };
        assert!((200..300).contains(&count_polls(drain, || {})));
        assert!(frames < 40, "{frames}");
    }
}

#[test]
fn a_flood_of_empty_frames_yields_too() {
    for (payload, declared) in
        [(Payload::Hashed, 0), (Payload::Chunked, 1), (Payload::Unsigned, 1), (Payload::Events, 0)]
    {
        let empties = (0..100_000).map(|_| Step::Data(Bytes::new()));
        let body = Script::new([Step::Data(noise(declared))].into_iter().chain(empties))
            .declaring(declared);
        let layer = layer("s3").with_payload(payload);
        assert!(
            count_polls(async { sent(&layer, put(body)).await.unwrap() }, || {}) >= 20,
            "{payload:?}"
        );
    }
}

#[tokio::test]
async fn a_slow_server_slows_the_reading_of_the_source() {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(64 * KIB as u32).unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let listener = socket.listen(1).unwrap();

    let body = Script::frames(&vec![0; GIB].into(), 256 * KIB).declaring(GIB);
    let taken = body.taken.clone();
    let request =
        Request::put(format!("http://{}/key", listener.local_addr().unwrap())).body(body).unwrap();
    tokio::spawn(layer("s3").layer(http_client()).oneshot(request));

    let (mut connection, mut buffer) = (listener.accept().await.unwrap().0, vec![0; 4 * MIB]);
    for round in 1..=10 {
        connection.read_exact(&mut buffer).await.unwrap();
        tokio::time::sleep(Duration::from_millis(30)).await;
        // The kernel's send buffer accounts for most of this.
        assert!(taken.load(Relaxed) < round * buffer.len() + 12 * MIB);
    }
}
