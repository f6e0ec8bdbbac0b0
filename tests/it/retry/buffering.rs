//! Successful responses that are read within their attempt.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use bytes::Bytes;
use http::{Method, Request, Response};
use http_body_util::BodyExt;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
    time::Instant,
};
use tower::ServiceBuilder;
use tower_sigv4::{BufferResponse, ErrorKind, Refusal, RequestBuilderExt, RetryLayer, SendExt};

use super::harness::*;
use crate::support::{body::*, server::reqwest_client, *};

const SECOND: Duration = Duration::from_secs(1);
const LIMIT: usize = 1000;

fn buffering() -> RetryLayer {
    RetryLayer::new().with_response_buffer(LIMIT).with_attempt_timeout(SECOND)
}

/// How one attempt's body ends.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Whole,
    CutOff,
    Stalled,
}

#[tokio::test(start_paused = true)]
async fn the_first_whole_body_is_returned_whatever_came_before() {
    for seed in 0..500 {
        let mut random = Random::new(seed);
        let len = random.pick(&[0, 1, 500, LIMIT - 1, LIMIT]);
        let frame_size = random.pick(&[1, 7, LIMIT]);
        let attempts = [(); 3].map(|()| {
            let ending = random.pick(&[Ending::Whole, Ending::CutOff, Ending::Stalled]);
            (ending, random.below(len as u64 + 1) as usize)
        });
        let server = move |_: &Request<_>, number: usize| {
            let (ending, sent) = attempts[number];
            let start = || Script::frames(&noise(len).slice(..sent), frame_size);
            Ok(Response::new(match ending {
                Ending::Whole => Script::frames(&noise(len), frame_size),
                Ending::CutOff => start().then(Step::Fail),
                Ending::Stalled => start().then(Step::Stall),
            }))
        };
        let began = Instant::now();
        let (result, times) = send(&buffering(), &layer("dynamodb"), get(URL), server).await;
        assert!(began.elapsed() < 4 * SECOND, "seed {seed}");
        match attempts.iter().position(|(ending, _)| *ending == Ending::Whole) {
            Some(number) => {
                let body = result.unwrap().collect().await.unwrap().to_bytes();
                assert_eq!((body, times.len()), (noise(len), number + 1), "seed {seed}");
            }
            None => {
                let is_timeout = result.unwrap_err().is_timeout();
                assert_eq!((is_timeout, times.len()), (attempts[2].0 == Ending::Stalled, 3));
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_large_body_or_an_event_stream_is_not_waited_for() {
    for (name, value, len) in [
        ("content-type", "application/json", LIMIT + 1),
        ("content-length", "1001", 1),
        ("content-type", "application/vnd.amazon.eventstream", 1),
    ] {
        let server = move |_: &Request<_>, _| {
            let body = Script::frames(&noise(len), LIMIT + 1).then(Step::Stall);
            with_header(Ok(Response::new(body)), name, value)
        };
        let began = Instant::now();
        let (result, _) = send(&buffering(), &layer("s3"), get(URL), server).await;
        let frame = result.unwrap().frame().await.unwrap().unwrap();
        assert_eq!((frame.into_data().unwrap(), began.elapsed()), (noise(len), Duration::ZERO));
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_sets_its_own_limit_and_the_users_code_is_not_run_twice() {
    let cut_off = || Ok(respond(200, "")?.map(|body| body.then(Step::Fail)));
    let own = |bytes| {
        Request::get(URL).extension(BufferResponse::up_to(bytes)).body(String::new()).unwrap()
    };
    assert_eq!(attempts(&RetryLayer::new(), get(URL), cut_off).await, 1);
    assert_eq!(attempts(&RetryLayer::new(), own(usize::MAX), cut_off).await, 3);
    assert_eq!(attempts(&buffering(), own(0), cut_off).await, 1);
    let post = Request::post("https://api.example.com/").body(String::new()).unwrap();
    assert_eq!(attempts(&buffering(), post, cut_off).await, 1);
}

#[tokio::test(start_paused = true)]
async fn s3s_error_inside_a_200_is_a_refusal() {
    const ERROR: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n  \n\
        <Error><Code>InternalError</Code><Message>Please try again.</Message></Error>";
    const ONE_KEY_FAILED: &str =
        "<DeleteResult><Error><Code>AccessDenied</Code></Error></DeleteResult>";
    for (service, method, body, is_refusal) in [
        ("s3", Method::PUT, ERROR, true),
        ("s3", Method::POST, ERROR, true),
        ("s3", Method::PUT, "<CopyObjectResult><ETag>e</ETag></CopyObjectResult>", false),
        ("s3", Method::POST, ONE_KEY_FAILED, false),
        ("s3", Method::GET, ERROR, false),
        ("lambda", Method::PUT, ERROR, false),
    ] {
        let request = Request::builder().method(method).uri(URL).body(String::new()).unwrap();
        let server = move |_: &Request<_>, _| Ok(Response::new(Script::frames(&body.into(), 8)));
        let (result, times) = send(&buffering(), &layer(service), request, server).await;
        assert_eq!(times.len(), if is_refusal { 3 } else { 1 }, "{body}");
        match Refusal::check(result.unwrap()).await {
            Ok(response) => {
                assert!(!is_refusal && response.collect().await.unwrap().to_bytes() == body);
            }
            Err(refusal) => assert!(is_refusal && refusal.code() == Some("InternalError")),
        }
    }
}

#[tokio::test]
async fn a_connection_that_closes_in_a_body_is_retried_through_reqwest() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/key", listener.local_addr().unwrap());
    let count = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&count);
    tokio::spawn(async move {
        while let Ok((mut socket, _)) = listener.accept().await {
            let mut head = Vec::new();
            while !head.ends_with(b"\r\n\r\n") {
                head.push(socket.read_u8().await.unwrap());
            }
            let body = if counter.fetch_add(1, SeqCst) == 2 { "whole" } else { "wh" };
            let response =
                format!("HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 5\r\n\r\n{body}");
            socket.write_all(response.as_bytes()).await.unwrap();
        }
    });
    let http = reqwest_client();
    let stack =
        ServiceBuilder::new().layer(RetryLayer::new()).layer(layer("s3")).service(http.clone());
    let request = || http.get(&url).extension(BufferResponse::up_to(LIMIT)).unwrap();

    let response = stack.send(request()).await.unwrap();
    assert_eq!((response.url().as_str(), response.content_length()), (&*url, Some(5)));
    assert_eq!(response.bytes().await.unwrap(), Bytes::from("whole"));
    let error = stack.send(request()).await.unwrap_err();
    assert_eq!((error.kind(), count.load(SeqCst)), (ErrorKind::Transport, 6));
    assert!(chain(&error).contains("cut off: "), "{error:?}");
}
