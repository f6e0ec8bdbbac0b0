//! Event streams, against aws-smithy-eventstream and aws-sigv4.

use std::time::{Duration, SystemTime};

use aws_sigv4::event_stream::{sign_empty_message, sign_message};
use aws_smithy_eventstream::frame::{read_message_from, write_message_to};
use aws_smithy_types::{DateTime, event_stream as smithy};
use bytes::Bytes;
use http::{Request, Response, Version};
use http_body_util::{BodyExt, Channel, Full};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use proptest::prelude::*;
use tower::{Layer, ServiceExt};
use tower_sigv4::{
    Checksum, Error, ErrorKind, Payload, Signer,
    event_stream::{Decoder, EventSigner, Message, Value},
};

use crate::support::{body::Script, server::*, *};

const CONTENT_TYPE: &str = "application/vnd.amazon.eventstream";

fn to_smithy(message: &Message) -> smithy::Message {
    let headers = message.headers().map(|(name, value)| {
        let value = match value.clone() {
            Value::Bool(value) => smithy::HeaderValue::Bool(value),
            Value::I8(value) => smithy::HeaderValue::Byte(value),
            Value::I16(value) => smithy::HeaderValue::Int16(value),
            Value::I32(value) => smithy::HeaderValue::Int32(value),
            Value::I64(value) => smithy::HeaderValue::Int64(value),
            Value::Bytes(value) => smithy::HeaderValue::ByteArray(value),
            Value::String(value) => smithy::HeaderValue::String(value.into()),
            Value::Timestamp(value) => smithy::HeaderValue::Timestamp(DateTime::from_millis(value)),
            Value::Uuid(value) => smithy::HeaderValue::Uuid(u128::from_be_bytes(value)),
            other => panic!("{other:?}"),
        };
        smithy::Header::new(name.to_owned(), value)
    });
    smithy::Message::new_from_parts(headers.collect(), message.payload().clone())
}

fn encode(message: &smithy::Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_message_to(message, &mut bytes).unwrap();
    bytes
}

/// What aws-sigv4 sends for these events, where `None` is the closing one.
fn peer_stream<'a>(
    seed: &str,
    events: impl IntoIterator<Item = (Option<&'a Message>, SystemTime)>,
) -> Vec<u8> {
    let identity = peer::identity(None);
    let mut previous = seed.to_owned();
    let mut stream = Vec::new();
    for (message, time) in events {
        let params = peer::v4_params(&identity, "transcribe", time, ());
        let signed = match message {
            Some(message) => sign_message(&to_smithy(message), &previous, &params),
            None => sign_empty_message(&previous, &params),
        };
        let (signed, signature) = signed.unwrap().into_parts();
        // The two headers may come in either order.
        let mut headers = signed.headers().to_vec();
        headers.sort_by_key(|header| header.name().as_str() != ":date");
        stream.extend(encode(&smithy::Message::new_from_parts(headers, signed.payload().clone())));
        previous = signature;
    }
    stream
}

fn decode_all(bytes: &[u8], piece: usize) -> Result<Vec<Message>, Error> {
    let mut decoder = Decoder::new();
    let mut messages = Vec::new();
    for piece in bytes.chunks(piece) {
        decoder.push(piece);
        while let Some(message) = decoder.decode()? {
            messages.push(message);
        }
    }
    decoder.finish().map(|()| messages)
}

/// A message with right CRCs around any bytes.
fn framed(total: u32, headers_len: u32, rest: &[u8]) -> Vec<u8> {
    let with_crc =
        |bytes: Vec<u8>| [&bytes[..], &crc_fast::crc32_iso_hdlc(&bytes).to_be_bytes()].concat();
    with_crc([&with_crc([total.to_be_bytes(), headers_len.to_be_bytes()].concat()), rest].concat())
}

fn audio(text: &'static str) -> Message {
    Message::new(text).with_header(":event-type", "AudioEvent")
}

fn messages() -> impl Strategy<Value = Vec<Message>> {
    let value = prop_oneof![
        any::<bool>().prop_map(Value::Bool),
        any::<i8>().prop_map(Value::I8),
        any::<i16>().prop_map(Value::I16),
        any::<i32>().prop_map(Value::I32),
        any::<i64>().prop_map(Value::I64),
        any::<Vec<u8>>().prop_map(|bytes| Value::Bytes(bytes.into())),
        ".{0,20}".prop_map(Value::String),
        (0..1_i64 << 45).prop_map(Value::Timestamp),
        any::<[u8; 16]>().prop_map(Value::Uuid),
    ];
    let message = (any::<Vec<u8>>(), prop::collection::vec((".{1,20}", value), 0..6)).prop_map(
        |(payload, headers)| {
            headers.into_iter().fold(Message::new(payload), |message, (name, value)| {
                message.with_header(name, value)
            })
        },
    );
    prop::collection::vec(message, 0..4)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn smithy_reads_what_we_write_and_writes_what_we_read(messages in messages(), piece in 1..200_usize) {
        for message in &messages {
            prop_assert_eq!(read_message_from(message.encode().unwrap()).unwrap(), to_smithy(message));
        }
        let stream: Vec<u8> = messages.iter().flat_map(|message| encode(&to_smithy(message))).collect();
        prop_assert_eq!(decode_all(&stream, piece).unwrap(), messages);
    }

    #[test]
    fn the_layer_signs_each_message_however_it_is_split(
        messages in messages(),
        cuts in prop::collection::vec((0..300_usize, any::<bool>()), 1..6),
    ) {
        let stream: Bytes = messages.iter().flat_map(|message| message.encode().unwrap()).collect();
        let request = Request::post(URL).header("content-type", CONTENT_TYPE).header("content-length", stream.len());
        let request = block_on(sent(&layer("transcribe"), request.body(Script::split(&stream, &cuts)).unwrap())).unwrap();
        peer::verify(&request, "transcribe");
        prop_assert_eq!(header(&request, "x-amz-content-sha256"), "STREAMING-AWS4-HMAC-SHA256-EVENTS");
        prop_assert!(!request.headers().contains_key("content-length"));
        let events = messages.iter().map(Some).chain([None]).map(|message| (message, time()));
        prop_assert_eq!(request.body(), &peer_stream(authorization(&request, "Signature"), events));
    }
}

proptest! {
    #![proptest_config(seeded(5000))]

    /// Arbitrary headers behind right CRCs are refused, or are what we would have written.
    #[test]
    fn arbitrary_bytes_never_panic(
        rest in prop::collection::vec(prop_oneof![4 => 0..11_u8, 1 => any::<u8>()], 0..40),
        headers_len in 0..44_u32,
        piece in 1..60_usize,
    ) {
        prop_assert_eq!(decode_all(&rest, piece).is_ok(), rest.is_empty());
        let bytes = framed(rest.len() as u32 + 16, headers_len, &rest);
        match decode_all(&bytes, piece) {
            Ok(messages) => prop_assert_eq!(messages[0].encode().unwrap(), bytes),
            Err(error) => prop_assert_eq!(error.kind(), ErrorKind::InvalidEvent),
        }
    }
}

#[test]
fn any_damaged_bit_is_an_error_that_stays() {
    let good = audio("payload").encode().unwrap();
    for bit in 0..good.len() * 8 {
        let mut bytes = good.to_vec();
        let mut decoder = Decoder::new();
        bytes[bit / 8] ^= 1 << (bit % 8);
        for bytes in [&bytes[..], &good] {
            decoder.push(bytes);
            assert_eq!(kind(decoder.decode()), ErrorKind::InvalidEvent);
        }
    }
}

#[test]
fn an_absurd_length_is_refused_from_the_prelude_alone() {
    for (mut decoder, total, expected) in [
        (Decoder::new(), u32::MAX, Some(ErrorKind::BodyTooLarge)),
        (Decoder::new(), 15, Some(ErrorKind::InvalidEvent)),
        (Decoder::new(), 30 << 20, None),
        (Decoder::new().with_message_limit(99), 100, Some(ErrorKind::BodyTooLarge)),
    ] {
        decoder.push(&framed(total, 0, &[])[..12]);
        assert_eq!(decoder.decode().err().map(|error| error.kind()), expected);
    }
}

#[test]
fn what_the_format_cannot_hold_is_an_error() {
    let with = |name: usize, value: usize| {
        Message::default().with_header("n".repeat(name), "v".repeat(value))
    };
    assert_eq!(decode_all(&with(255, 32_767).encode().unwrap(), 999).unwrap(), [with(255, 32_767)]);
    for message in [with(0, 0), with(256, 0), with(1, 32_768), with(1, 65_536)] {
        assert_eq!(kind(message.encode()), ErrorKind::InvalidEvent);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_crosses_midnight() {
    let start = time() - Duration::from_millis(1500);
    let step = Duration::from_secs(1);
    let (mut sender, body) = Channel::<Bytes>::new(1);
    let layer = layer("transcribe").with_payload(Payload::Events).with_clock(running_clock(start));
    let mut request = signed(&layer, Request::post(URL).body(body).unwrap()).await.unwrap();
    let seed = authorization(&request, "Signature").to_owned();
    assert!(authorization(&request, "Credential").contains("/20130523/"));

    let mut alone =
        EventSigner::new(&signer("transcribe"), &credentials(), &seed.parse().unwrap()).unwrap();
    let message = audio("tick");
    let mut stream = Vec::new();
    for second in 0..4 {
        sender.send_data(message.encode().unwrap()).await.unwrap();
        let event = request.body_mut().frame().await.unwrap().unwrap().into_data().unwrap();
        assert_eq!(event, alone.sign(&message, start + second * step).unwrap());
        stream.extend(event);
        tokio::time::advance(step).await;
    }
    assert_eq!(
        stream,
        peer_stream(&seed, (0..4).map(|second| (Some(&message), start + second * step)))
    );
}

#[tokio::test]
async fn a_bad_stream_is_an_error_with_no_closing_message() {
    let layer = layer("transcribe").with_payload(Payload::Events);
    let good = audio("one").encode().unwrap();
    for rest in [&good[..1], &good[..good.len() - 1], b"not an event stream"] {
        let mut body = signed(&layer, put(Full::<Bytes>::from([&good, rest].concat())))
            .await
            .unwrap()
            .into_body();
        body.frame().await.unwrap().unwrap();
        assert_eq!(kind(body.frame().await.unwrap()), ErrorKind::InvalidEvent);
        assert!(body.frame().await.is_none());
    }
    let request = || put(Full::new(good.clone()));
    assert_eq!(
        kind(sent(&layer.clone().with_hashing_limit(10), request()).await),
        ErrorKind::BodyTooLarge
    );
    assert_eq!(
        kind(signed(&layer.clone().with_checksum(Checksum::Crc32), request()).await),
        ErrorKind::Unsupported
    );
    let v4a =
        layer_with(Signer::sigv4a("transcribe", ["*"]).unwrap()).with_payload(Payload::Events);
    assert_eq!(kind(signed(&v4a, request()).await), ErrorKind::Unsupported);
    let once = sent(&layer, request()).await.unwrap();
    assert_eq!(kind(signed(&layer, once.map(Full::new)).await), ErrorKind::AlreadySigned);
}

#[tokio::test]
async fn the_callers_own_marker_and_date_are_not_an_earlier_signature() {
    let request = Request::post(URL).header("x-amz-date", "20130524T000000Z");
    let request = request.header("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-EVENTS");
    let layer = layer("transcribe").with_payload(Payload::Events);
    let request = sent(&layer, request.body(String::new()).unwrap()).await.unwrap();
    assert_eq!(
        request.body(),
        &peer_stream(authorization(&request, "Signature"), [(None, time())])
    );
}

#[tokio::test]
async fn events_flow_both_ways_over_http2_through_both_clients() {
    // The server answers only once the first event has come, and then echoes each one.
    let address = serve(None, async |request: Request<hyper::body::Incoming>| {
        assert_eq!(request.version(), Version::HTTP_2);
        let response = Response::builder().header("seed", authorization(&request, "Signature"));
        let mut body = request.into_body();
        let first = futures_util::stream::iter(body.frame().await);
        let frames = futures_util::StreamExt::chain(first, http_body_util::BodyStream::new(body));
        Ok(response.body(http_body_util::StreamBody::new(frames))?)
    })
    .await;

    for use_reqwest in [false, true] {
        let (mut sender, body) = Channel::<Bytes>::new(1);
        let request = Request::post(format!("http://{address}/"))
            .header("content-type", CONTENT_TYPE)
            .body(body)
            .unwrap();
        let messages = [audio("one"), audio("two"), audio("three")];
        sender.send_data(messages[0].encode().unwrap()).await.unwrap();
        let mut response = if use_reqwest {
            let client =
                reqwest_builder().tls_certs_only([]).http2_prior_knowledge().build().unwrap();
            let request = reqwest::Request::try_from(request.map(reqwest::Body::wrap)).unwrap();
            Response::from(layer("transcribe").layer(client).oneshot(request).await.unwrap())
        } else {
            let client = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
            layer("transcribe")
                .layer(client)
                .oneshot(request)
                .await
                .unwrap()
                .map(reqwest::Body::wrap)
        };

        let mut echoed = Vec::new();
        for (index, next) in messages.iter().enumerate().skip(1) {
            while decode_all(&echoed, 999).map_or(true, |so_far| so_far.len() < index) {
                echoed.extend(
                    response.body_mut().frame().await.unwrap().unwrap().into_data().unwrap(),
                );
            }
            sender.send_data(next.encode().unwrap()).await.unwrap();
        }
        drop(sender);
        echoed.extend(response.body_mut().collect().await.unwrap().to_bytes());
        let events = messages.iter().map(Some).chain([None]).map(|message| (message, time()));
        assert_eq!(echoed, peer_stream(response.headers()["seed"].to_str().unwrap(), events));
    }
}
