//! `RetryLayer` over real clients: which bodies go again.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use http::Request;
use http_body_util::Full;
use tower::ServiceBuilder;
use tower_sigv4::{
    Attempts, ErrorKind, FileBody, RequestBody, RequestBuilderExt, RetryLayer, SendExt,
};

use crate::support::{body::*, process::file_of, server::*, *};

/// Fails two requests in three.
async fn flaky() -> Recorder {
    let count = Arc::new(AtomicUsize::new(0));
    Recorder::start(move |_| status([500, 503, 200][count.fetch_add(1, SeqCst) % 3], "words")).await
}

#[track_caller]
fn assert_sent_thrice(server: &Recorder, data: &[u8]) {
    let requests = server.take();
    assert!(
        requests.len() == 3 && requests.iter().all(|request| wire::verify(request).data == data)
    );
}

#[tokio::test]
async fn bytes_and_files_go_again_through_both_clients() {
    let server = flaky().await;
    let text = "data".repeat(MIB / 2);
    let file = file_of(&text);
    let stack = ServiceBuilder::new().layer(RetryLayer::new()).layer(layer("s3"));
    let file = FileBody::open(file.path()).await.unwrap();
    macro_rules! through_hyper {
        ($($body:expr),*) => {$(
            let response = stack.service(http_client()).send(Request::put(&server.url).body($body).unwrap());
            assert_eq!(response.await.unwrap().status(), 200);
            assert_sent_thrice(&server, text.as_bytes());
        )*};
    }
    through_hyper!(
        text.clone(),
        Full::<bytes::Bytes>::from(text.clone()),
        file.clone(),
        RequestBody::from(text.clone()),
        RequestBody::from(file.clone())
    );

    let http = reqwest_client();
    let replaced =
        http.put(&server.url).file(file.range(0..1).unwrap()).unwrap().body(text.clone());
    for request in [
        http.put(&server.url).body(text.clone()),
        http.put(&server.url).file(file.clone()).unwrap(),
        replaced,
    ] {
        assert_eq!(stack.service(http.clone()).send(request).await.unwrap().status(), 200);
        assert_sent_thrice(&server, text.as_bytes());
    }

    #[cfg(feature = "reqwest-middleware")]
    {
        let client = reqwest_middleware::ClientBuilder::new(http)
            .with(RetryLayer::new())
            .with(layer("s3"))
            .build();
        for request in [
            client.put(&server.url).body(text.clone()),
            client.put(&server.url).file(file).unwrap(),
        ] {
            assert_eq!(request.send().await.unwrap().status(), 200);
            assert_sent_thrice(&server, text.as_bytes());
        }
        assert_eq!(
            client.get(&server.url).with_extension(Attempts(1)).send().await.unwrap().status(),
            500
        );
        assert!(client.get(&closed_port().0).send().await.unwrap_err().is_connect());
        assert_eq!(
            kind(client.put(&server.url).header("content-length", 1).send().await),
            ErrorKind::ConflictingLength
        );
    }
}

#[tokio::test]
async fn a_stream_goes_once_and_the_log_says_why() {
    let server = flaky().await;
    let log = Log::start();
    let http = reqwest_client();
    let stack = ServiceBuilder::new().layer(RetryLayer::new()).layer(layer("s3"));
    let stream = || Script::frames(&noise(100), 10);
    let response =
        stack.service(http_client()).send(Request::put(&server.url).body(stream()).unwrap());
    assert_eq!(response.await.unwrap().status(), 500);
    let response =
        stack.service(http.clone()).send(http.put(&server.url).body(reqwest::Body::wrap(stream())));
    assert_eq!(response.await.unwrap().status(), 503);
    assert_eq!((server.take().len(), log.text().matches("its body is a stream").count()), (2, 2));
}

#[tokio::test]
async fn reqwests_last_response_keeps_its_url_length_and_body() {
    let server = flaky().await;
    let http = reqwest_client();
    let client =
        ServiceBuilder::new().layer(RetryLayer::new()).layer(layer("s3")).service(http.clone());
    let url = format!("{}/key?a=b", server.url);
    let response = client.send(http.get(&url).extension(Attempts(2)).unwrap()).await.unwrap();
    assert_eq!(
        (response.status().as_u16(), response.url().as_str(), response.content_length()),
        (503, &*url, Some(5))
    );
    assert!(response.remote_addr().is_some());
    assert_eq!(response.text().await.unwrap(), "words");
    assert_eq!(kind(http.get("no url").extension(Attempts(2))), ErrorKind::InvalidRequest);
}

#[tokio::test]
async fn a_file_that_changed_is_not_sent_again() {
    let server = Recorder::ok().await;
    let log = Log::start();
    let file = file_of(noise(3 * MIB));
    let body = FileBody::open(file.path()).await.unwrap();
    file.as_file().set_len(5).unwrap();
    let client =
        ServiceBuilder::new().layer(RetryLayer::new()).layer(layer("s3")).service(http_client());
    assert_eq!(
        client.send(Request::put(&server.url).body(body).unwrap()).await.unwrap_err().kind(),
        ErrorKind::FileChanged
    );
    assert_eq!(log.text().matches("signed a request").count(), 1);
}

#[tokio::test]
async fn a_body_that_replaces_a_file_of_its_length_is_the_one_sent() {
    let server = Recorder::ok().await;
    let files = [file_of("first"), file_of("other")];
    let first = FileBody::open(files[0].path()).await.unwrap();
    let other = FileBody::open(files[1].path()).await.unwrap();
    let http = reqwest_client();
    let stack =
        ServiceBuilder::new().layer(RetryLayer::new()).layer(layer("s3")).service(http.clone());
    let with_first = || http.put(&server.url).file(first.clone()).unwrap();

    for request in [
        with_first().body(other.clone()),
        with_first().body("other"),
        with_first().body(reqwest::Body::wrap(Full::<bytes::Bytes>::from("other"))),
        with_first().file(other.clone()).unwrap(),
    ] {
        stack.send(request).await.unwrap();
        assert_eq!(server.only().body(), "other");
    }

    let mut request = with_first().build().unwrap();
    let _still_alive = request.body_mut().replace(other.clone().into());
    stack.send(request).await.unwrap();
    assert_eq!(server.only().body(), "other");

    #[cfg(feature = "reqwest-middleware")]
    {
        let client = reqwest_middleware::ClientBuilder::new(http)
            .with(RetryLayer::new())
            .with(layer("s3"))
            .build();
        client.put(&server.url).file(first).unwrap().body(other).send().await.unwrap();
        assert_eq!(server.only().body(), "other");
    }
}

/// Wraps a request's body as a layer would, and keeps its length.
fn map_frames(
    mut request: reqwest::Request,
    mut change: impl FnMut(bytes::Bytes) -> bytes::Bytes + Send + Sync + 'static,
) -> reqwest::Request {
    struct Sized<B>(B, u64);

    impl<B: http_body::Body + Unpin> http_body::Body for Sized<B> {
        type Data = B::Data;
        type Error = B::Error;

        fn poll_frame(
            mut self: std::pin::Pin<&mut Self>,
            cx: &mut std::task::Context<'_>,
        ) -> std::task::Poll<Option<Result<http_body::Frame<B::Data>, B::Error>>> {
            std::pin::Pin::new(&mut self.0).poll_frame(cx)
        }

        fn size_hint(&self) -> http_body::SizeHint {
            // A real wrapper asks the body that it wraps.
            self.0.size_hint();
            http_body::SizeHint::with_exact(self.1)
        }
    }
    let body = request.body_mut().take().unwrap();
    let len = http_body::Body::size_hint(&body).exact().unwrap();
    let body = http_body_util::BodyExt::map_frame(body, move |frame| frame.map_data(&mut change));
    *request.body_mut() = Some(reqwest::Body::wrap(Sized(body, len)));
    request
}

#[tokio::test]
async fn a_layer_that_rewrites_a_files_bytes_is_never_bypassed() {
    let data = noise(3 * MIB);
    let file = file_of(&data);
    let file = FileBody::open(file.path()).await.unwrap();
    let http = reqwest_client();
    let request = || http.put(URL).file(file.clone()).unwrap().build().unwrap();
    // The layer inverts all that follows the first `kept` frames, which have 1 MiB each.
    let inverting = |kept: usize| {
        let mut seen = 0;
        map_frames(request(), move |frame| {
            seen += 1;
            if seen <= kept { frame } else { frame.iter().map(|byte| !byte).collect() }
        })
    };
    // The first attempt reads this many frames and gets a 500. The second reads all.
    for (kept, read, is_retried) in [
        (0, 0, true),
        (0, 1, false),
        (2, 1, true),
        (2, 2, true),
        (2, 3, false),
        (3, 3, true),
        (3, 4, true),
    ] {
        let attempts = std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0));
        let server = tower::service_fn(move |mut request: reqwest::Request| {
            let is_first = attempts.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 0;
            async move {
                let (mut body, mut bytes) = (request.body_mut().take().unwrap(), Vec::new());
                for _ in 0..if is_first { read } else { 9 } {
                    if let Some(frame) = http_body_util::BodyExt::frame(&mut body).await {
                        bytes.extend(frame?.into_data().unwrap());
                    }
                }
                let response = http::Response::builder().status(if is_first { 500 } else { 200 });
                Ok::<_, tower_sigv4::BoxError>(reqwest::Response::from(response.body(bytes)?))
            }
        });
        let stack = ServiceBuilder::new().layer(RetryLayer::new()).service(server);
        let response = stack.send(inverting(kept)).await.unwrap();
        assert_eq!(response.status() == 200, is_retried, "{kept} {read}");
        let len = if is_retried { data.len() } else { read * MIB };
        let expected = data[..len].iter().enumerate();
        let expected: Vec<u8> =
            expected.map(|(at, byte)| if at < kept * MIB { *byte } else { !byte }).collect();
        assert!(response.bytes().await.unwrap() == expected, "{kept} {read}");
    }
}
