//! What needs a clock, a timer or a CRC, with no server.

use std::{
    cell::Cell,
    convert::Infallible,
    future::pending,
    rc::Rc,
    time::{Duration, UNIX_EPOCH},
};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use crc_fast::CrcAlgorithm;
use futures_util::stream;
use http::{Request, Response};
use http_body::Frame;
use http_body_util::{Full, StreamBody};
use tower::{ServiceBuilder, service_fn};
use tower_sigv4::{
    Checksum, Credentials, Payload, Refusal, RequestBody, RetryLayer, SendExt, SigV4Layer, Signer,
    event_stream::{Message, Messages, Value},
};

use super::{URL, now, sqs};
use crate::{case, support::*};

fn layer(signer: Signer) -> SigV4Layer {
    SigV4Layer::new(signer, Credentials::new("AKIDEXAMPLE", "secret").unwrap())
}

/// `send` is not `Send` here, but the layer's own future is whenever the client's is.
const _: () = {
    const fn is_send<T: Send>() {}
    is_send::<tower_sigv4::ResponseFuture<(), RequestBody, ()>>();
};

#[case]
pub async fn retries_outlast_a_503_and_an_attempt_that_hangs() {
    let attempts = Rc::new(Cell::new(0));
    let counter = Rc::clone(&attempts);
    let server = service_fn(move |_| {
        let counter = Rc::clone(&counter);
        async move {
            counter.set(counter.get() + 1);
            let status = match counter.get() {
                1 => 503,
                2 => pending().await,
                _ => 200,
            };
            Response::builder().status(status).body(Full::<Bytes>::default())
        }
    });
    let retry = RetryLayer::new().with_attempt_timeout(Duration::from_millis(100));
    let client = ServiceBuilder::new().layer(retry).layer(layer(sqs())).service(server);
    assert_eq!(client.send(get(URL)).await.unwrap().status(), 200);
    assert_eq!(attempts.get(), 3);
}

/// With one thread, a timer fires only if the body's reader yields.
#[case]
pub async fn an_endless_error_body_does_not_hold_the_thread() {
    let frames = stream::repeat_with(|| Ok::<_, Infallible>(Frame::data(Bytes::new())));
    let response = Response::builder().status(500).body(StreamBody::new(frames)).unwrap();
    let reading = Box::pin(Refusal::check(response));
    let first = futures_util::future::select(reading, Box::pin(super::sleep(50))).await;
    assert!(matches!(first, futures_util::future::Either::Right(_)));
}

#[case]
pub async fn events_are_signed_at_the_hosts_time_and_read_back() {
    let event = Message::new("hello").with_header(":event-type", "AudioEvent").encode().unwrap();
    let request = Request::post(URL).header("content-type", "application/vnd.amazon.eventstream");
    let request = request.body(event.clone().into()).unwrap();
    let body = signed(&layer(sqs()), request).await.unwrap().into_body();

    let mut messages = Messages::from(Response::new(Full::new(body)));
    for payload in [event, Bytes::new()] {
        let message = messages.message().await.unwrap().unwrap();
        assert_eq!(message.payload(), &payload);
        let Some(&Value::Timestamp(millis)) = message.header(":date") else { panic!("no date") };
        let age = now().duration_since(UNIX_EPOCH + Duration::from_millis(millis as u64)).unwrap();
        assert!(age < Duration::from_secs(30), "{age:?}");
    }
    assert!(messages.message().await.unwrap().is_none());
}

/// WebAssembly has CRC code of its own. Chunks feed it in pieces.
#[case]
pub async fn crcs_agree_with_crc_fast() {
    let layer = layer(Signer::new("s3", "us-east-1").unwrap()).with_payload(Payload::Unsigned);
    for (checksum, algorithm, width) in [
        (Checksum::Crc32, CrcAlgorithm::Crc32IsoHdlc, 4),
        (Checksum::Crc32c, CrcAlgorithm::Crc32Iscsi, 4),
        (Checksum::Crc64Nvme, CrcAlgorithm::Crc64Nvme, 8),
    ] {
        for len in [0, 1, 15, 16, 255, 4097, 200_001] {
            let data = noise(len);
            let expected = crc_fast::checksum(algorithm, &data).to_be_bytes();
            let expected = BASE64_STANDARD.encode(&expected[8 - width..]);
            assert_eq!(checksum.header_value(&data), expected, "{checksum} of {len} bytes");

            let request = Request::put(URL).extension(checksum).body(data.into()).unwrap();
            let body = signed(&layer, request).await.unwrap().into_body();
            assert!(body.ends_with(format!(":{expected}\r\n\r\n").as_bytes()), "{checksum} {len}");
        }
    }
}
