//! The user's layers inside a client, and its spans.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use http::{Request, Response};
use http_body_util::BodyExt;
use tower::{
    ServiceBuilder, ServiceExt,
    layer::layer_fn,
    limit::ConcurrencyLimitLayer,
    service_fn,
    timeout::TimeoutLayer,
    util::{MapRequestLayer, MapResponseLayer},
};
use tower_sigv4::{BoxError, ErrorKind, FileBody, InnerService, RequestBody, SendExt, Uploader};

use super::*;
use crate::support::server::*;

/// Fails with 500 once, and then with 404 for `/missing`.
async fn flaky() -> Recorder {
    let has_failed = Arc::new(std::sync::atomic::AtomicBool::new(false));
    Recorder::start(move |request| {
        let (code, body) = match request.uri().path() {
            _ if !has_failed.swap(true, std::sync::atomic::Ordering::Relaxed) => (500, ""),
            "/missing" => (404, "<Error><Code>NoSuchKey</Code></Error>"),
            _ => (200, ""),
        };
        let response = Response::builder().status(code).header("etag", "\"a\"");
        response.header("x-amz-request-id", format!("id-{code}")).body(body.into()).unwrap()
    })
    .await
}

#[tokio::test]
async fn layers_see_each_attempt_or_the_whole_call_and_an_error_stays_an_error() {
    let server = flaky().await;
    let seen = Arc::new(Mutex::new(Vec::new()));
    let metrics = |name: &'static str| {
        let seen = Arc::clone(&seen);
        MapResponseLayer::new(move |response: Response<reqwest::Body>| {
            seen.lock().unwrap().push(format!("{name} {}", response.status().as_u16()));
            response
        })
    };
    let s3 = (client_at(&server.url, "s3").await)
        .with_layer(metrics("call"))
        .with_attempt_layer(metrics("inner"))
        .with_attempt_layer(metrics("outer"));
    let take = || std::mem::take(&mut *seen.lock().unwrap());

    let error = tokio::spawn(s3.get("/missing").send()).await.unwrap().unwrap_err();
    assert_eq!((error.refusal().unwrap().code(), error.attempts()), (Some("NoSuchKey"), Some(2)));
    assert_eq!(take(), ["inner 500", "outer 500", "inner 404", "outer 404", "call 404"]);

    assert_eq!(s3.get("/a?b").send().await.unwrap().url().as_str(), s3.url("/a?b"));
    Uploader::new(s3.clone()).upload(s3.url("/b/k"), "data").await.unwrap();
    assert_eq!(take(), ["inner 200", "outer 200", "call 200"].repeat(2));
}

#[tokio::test]
async fn an_error_counts_its_attempts_through_a_layer_that_calls_send() {
    let server = flaky().await;
    let passing = layer_fn(|inner: InnerService| {
        service_fn(move |request: Request<RequestBody>| inner.send(request))
    });
    let s3 = client_at(&server.url, "s3").await.with_layer(passing);
    assert_eq!(s3.get("/missing").send().await.unwrap_err().attempts(), Some(2));
}

#[tokio::test]
async fn what_a_layer_changes_is_signed_and_only_for_the_clients_hosts() {
    let (server, other) = (Recorder::ok().await, Recorder::ok().await);
    let sqs = client_at(&server.url, "sqs").await;
    let changing = |change: fn(&mut Request<RequestBody>, &str)| {
        let url = other.url.clone();
        sqs.clone().with_attempt_layer(MapRequestLayer::new(move |mut request| {
            change(&mut request, &url);
            request
        }))
    };
    let adding = changing(|request, _| _ = request.headers_mut().insert("x-tenant", 1.into()));
    adding.get("/").send().await.unwrap();
    assert!(authorization(&server.only(), "SignedHeaders").contains("x-tenant"));

    let moving = changing(|request, url| *request.uri_mut() = url.parse().unwrap());
    assert_eq!(kind(moving.get("/").send().await), ErrorKind::UnknownHost);
    let forgetting = changing(|request, _| request.extensions_mut().clear());
    assert_eq!(kind(forgetting.get("/").send().await), ErrorKind::InvalidRequest);
    assert!(server.take().is_empty() && other.take().is_empty());
}

#[tokio::test]
async fn a_file_is_sent_again_through_layers_and_as_they_have_changed_it() {
    let file = file_of("file");
    let file = FileBody::open(file.path()).await.unwrap();
    let shouting = layer_fn(|inner: InnerService| {
        service_fn(move |request: Request<RequestBody>| {
            let inner = inner.clone();
            async move {
                let (head, body) = request.into_parts();
                let loud = body.collect().await?.to_bytes().to_ascii_uppercase();
                inner.send(Request::from_parts(head, loud.into())).await
            }
        })
    });
    for change in 0..3 {
        let server = flaky().await;
        let sqs = client_at(&server.url, "sqs").await;
        let (sqs, expected) = match change {
            0 => (sqs.with_layer(TimeoutLayer::new(MINUTE)), "file"),
            1 => (sqs.with_layer(shouting), "FILE"),
            _ => (sqs.with_attempt_layer(shouting), "FILE"),
        };
        sqs.put("/").file(file.clone()).send().await.unwrap();
        let bodies: Vec<_> = server.take().into_iter().map(Request::into_body).collect();
        assert_eq!(bodies, [expected; 2]);
    }
}

#[tokio::test]
async fn a_limit_holds_across_derived_clients_and_a_layers_timeout_is_retried() {
    let busy = Arc::new(tokio::sync::Mutex::new(()));
    let server = serve(None, move |request: Request<_>| {
        let busy = Arc::clone(&busy);
        async move {
            if request.uri().path() == "/silent" {
                std::future::pending::<()>().await;
            }
            let alone = busy.try_lock();
            tokio::time::sleep(Duration::from_millis(20)).await;
            Ok::<_, BoxError>(status(if alone.is_ok() { 200 } else { 409 }, ""))
        }
    });
    let sqs = client_at(&format!("http://{}", server.await), "sqs").await;
    let limited = sqs.clone().with_attempt_layer(ConcurrencyLimitLayer::new(1));
    let calls = (0..4).map(|_| limited.clone().with_credentials(credentials()).get("/").send());
    assert!(futures_util::future::join_all(calls).await.iter().all(Result::is_ok));

    let several =
        ServiceBuilder::new().timeout(Duration::from_millis(10)).buffer(4).rate_limit(9, MINUTE);
    let error = sqs.with_attempt_layer(several).get("/silent").send().await.unwrap_err();
    assert_eq!((error.is_timeout(), error.attempts()), (true, Some(3)));
}

#[tokio::test]
async fn each_call_and_attempt_has_a_span_with_no_secret() {
    use tracing::Instrument;
    use tracing_subscriber::fmt::format::FmtSpan;

    let server = flaky().await;
    let s3 = client_at(&server.url, "s3").await;
    let presigned = s3.get("/private").presign(MINUTE).await.unwrap();
    // It keeps the call sites enabled that other tests' threads reach first.
    drop(Log::start());
    let file = file_of("");
    let subscriber = tracing_subscriber::fmt().with_span_events(FmtSpan::CLOSE).with_ansi(false);
    let subscriber = subscriber.with_writer(Arc::new(file.reopen().unwrap())).finish();
    let _guard = tracing::subscriber::set_default(subscriber);

    let request = s3.post("/missing?private").header("x-amz-target", "Service.GetThing");
    request.send().instrument(tracing::info_span!("handler")).await.unwrap_err();
    s3.clone().oneshot(s3.get(presigned.url()).build().unwrap()).await.unwrap();

    let text = std::fs::read_to_string(file.path()).unwrap();
    let [first, second, call, _, _, _] = text.lines().collect::<Vec<_>>()[..] else {
        panic!("{text}")
    };
    let url = format!("url.full=\"{}/missing\"", server.url);
    let common = [
        "http.request.method=\"POST\"",
        "server.address=\"127.0.0.1\"",
        "rpc.service=\"s3\"",
        "rpc.method=\"GetThing\"",
        "cloud.region=\"eu-west-1\"",
        "otel.status_code=\"ERROR\"",
        &url,
    ];
    let missing =
        "http.response.status_code=404 aws.request_id=\"id-404\" error.type=\"NoSuchKey\"";
    for (line, span, own) in [
        (
            first,
            "}:attempt{",
            ["otel.kind=\"client\"", "aws.request_id=\"id-500\" error.type=\"500\""],
        ),
        (second, "}:attempt{", ["http.request.resend_count=1", missing]),
        (call, " handler:call{", ["aws.attempts=2", missing]),
    ] {
        let fields = line.split_once(span).unwrap_or_else(|| panic!("{line}")).1;
        assert!(common.iter().chain(&own).all(|field| fields.contains(field)), "{line}");
    }
    assert!(["private", TOKEN, SECRET, "Signature"].iter().all(|it| !text.contains(it)), "{text}");
}
