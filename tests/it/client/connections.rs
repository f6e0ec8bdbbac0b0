//! Which connection a retry goes on. `config::connections` tests slow networks.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::join_all;
use http::{Request, Response, Version};
use http_body_util::BodyExt;
use hyper::{body::Incoming, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{Barrier, watch},
};
use tower_sigv4::{Attempts, BoxError, Uploader};

use super::*;
use crate::support::server::*;

/// Serves HTTP/1.1, and tells `handle` the number of each request's connection. An error hangs up.
async fn numbered<F>(
    handle: impl Fn(usize, Request<Incoming>) -> F + Clone + Send + 'static,
) -> String
where
    F: Future<Output = Result<Response<String>, BoxError>> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        for number in 0.. {
            let socket = TokioIo::new(listener.accept().await.unwrap().0);
            let handle = handle.clone();
            let service = service_fn(move |request| handle(number, request));
            tokio::spawn(
                hyper::server::conn::http1::Builder::new().serve_connection(socket, service),
            );
        }
    });
    url
}

/// A client with its own connections.
async fn client(service: &str, url: &str, variables: &[(&str, &str)]) -> ServiceClient {
    let variables = [&[("AWS_ENDPOINT_URL", url), ("NO_PROXY", "*")], variables].concat();
    config(&variables).client(service).await.unwrap()
}

/// Moves tokio's clock on, as an idle time would.
async fn idle() {
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(5)).await;
    tokio::time::resume();
}

/// A server whose first 16 connections each serve one request, all at once, and then are dead.
/// It counts the requests that meet a dead one.
async fn dying_after_16() -> (String, Arc<AtomicUsize>) {
    let (all_open, lost) = (Arc::new(Barrier::new(16)), Arc::new(AtomicUsize::new(0)));
    let (count, used) = (Arc::clone(&lost), Arc::new(Mutex::new([false; 16])));
    let url = numbered(move |number, request| {
        let (all_open, lost) = (Arc::clone(&all_open), Arc::clone(&count));
        let was_used = used.lock().unwrap().get_mut(number).map(|it| std::mem::replace(it, true));
        async move {
            request.into_body().collect().await?;
            match was_used {
                Some(false) => _ = all_open.wait().await,
                Some(true) => return Err(format!("{}", lost.fetch_add(1, Relaxed)).into()),
                None => {}
            }
            Ok(Response::builder().header("etag", "\"a\"").body(String::new())?)
        }
    });
    (url.await, lost)
}

#[tokio::test]
async fn calls_succeed_after_all_pooled_connections_have_died() {
    for was_idle in [false, true] {
        let (url, lost) = dying_after_16().await;
        let sqs = client("sqs", &url, &[]).await;
        assert!(join_all((0..16).map(|_| sqs.post("/").send())).await.iter().all(Result::is_ok));
        if was_idle {
            idle().await;
        }
        for _ in 0..5 {
            sqs.post("/").extension(Attempts(2)).send().await.unwrap();
        }
        // After an idle time, the first failure is enough to give up the whole pool.
        assert!((1..=if was_idle { 1 } else { 5 }).contains(&lost.load(Relaxed)));
    }
}

#[tokio::test]
async fn an_uploads_retry_goes_on_a_new_connection() {
    let (url, lost) = dying_after_16().await;
    let s3 = client("s3", &url, &[]).await;
    let keys: Vec<_> = (0..17).map(|key| format!("{url}/bucket/{key}")).collect();
    let upload = async |key: &String| Uploader::new(s3.clone()).upload(key, "data").await;
    assert!(join_all(keys[..16].iter().map(upload)).await.iter().all(Result::is_ok));
    upload(&keys[16]).await.unwrap();
    assert_eq!(lost.load(Relaxed), 1);
}

#[tokio::test]
async fn a_connection_that_always_gets_503_is_left() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&seen);
    let url = numbered(move |number, _| {
        log.lock().unwrap().push(number);
        async move { Ok(status(if number == 0 { 503 } else { 200 }, "")) }
    });
    let sqs = client("sqs", &url.await, &[]).await;
    for _ in 0..3 {
        sqs.post("/").send().await.unwrap();
        idle().await;
    }
    assert_eq!(*seen.lock().unwrap(), [0, 1, 0, 2, 2]);
}

#[tokio::test]
async fn one_failure_among_successes_costs_one_connection() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&seen);
    let url = numbered(move |number, _| {
        let mut log = log.lock().unwrap();
        log.push(number);
        std::future::ready(Ok(status(if log.len() == 2 { 500 } else { 200 }, "")))
    });
    let sqs = client("sqs", &url.await, &[]).await;
    for _ in 0..3 {
        sqs.post("/").send().await.unwrap();
    }
    assert_eq!(*seen.lock().unwrap(), [0, 0, 1, 0]);
}

#[tokio::test]
async fn a_silent_http2_connection_is_left() {
    let tls = Tls::new();
    let server = serve(Some(&tls), async |_| Ok(status(200, ""))).await;
    let relay = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}", relay.local_addr().unwrap());
    let (silence, _) = watch::channel(());
    let silenced = silence.clone();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = relay.accept().await {
            let mut silenced = silenced.subscribe();
            tokio::spawn(async move {
                let mut far = TcpStream::connect(server).await.unwrap();
                tokio::select! {
                    _ = tokio::io::copy_bidirectional(&mut near, &mut far) => {}
                    _ = silenced.changed() => std::future::pending().await,
                }
            });
        }
    });
    let bundle = file_of(&tls.pem);
    let sqs = client("sqs", &url, &[("AWS_CA_BUNDLE", path(&bundle))]).await;
    // It has been read, so the later connections do not need it.
    drop(bundle);
    assert_eq!(sqs.post("/").send().await.unwrap().version(), Version::HTTP_2);

    silence.send(()).unwrap();
    idle().await;
    sqs.post("/").attempt_timeout(Duration::from_millis(400)).send().await.unwrap();
    // With no timeout, this would wait for ever on the silent connection.
    tokio::time::timeout(MINUTE, sqs.post("/").send()).await.unwrap().unwrap();
}
