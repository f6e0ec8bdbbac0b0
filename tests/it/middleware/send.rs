//! `send`, and the errors that it gives.

use std::{error::Error as _, time::Duration};

use http::Request;
use tokio::net::TcpListener;
use tower::{Layer, ServiceBuilder};
use tower_sigv4::{Error, ErrorKind, FileBody, RequestBody, RetryLayer, SendExt};

use crate::support::{body::*, process::file_of, server::*, *};

fn empty(url: &str) -> Request<RequestBody> {
    Request::get(url).body(RequestBody::empty()).unwrap()
}

/// Sends a `GET` through each client, with a timeout.
async fn both(url: &str) -> [Error; 2] {
    let limit = Duration::from_millis(300);
    let http = reqwest_client();
    let hyper = ServiceBuilder::new().timeout(limit).layer(layer("s3")).service(http_client());
    let reqwest = layer("s3").layer(http.clone());
    [
        hyper.send(empty(url)).await.unwrap_err(),
        reqwest.send(http.get(url).timeout(limit)).await.unwrap_err(),
    ]
}

#[tokio::test]
async fn an_error_tells_a_timeout_from_a_failed_connection_and_keeps_its_source() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    for error in both(&format!("http://{}/", silent.local_addr().unwrap())).await {
        assert!(error.is_timeout() && !error.is_connect(), "{error:?}");
    }

    let [hyper, reqwest] = both(&closed_port().0).await;
    assert!(
        hyper.is_connect() && reqwest.is_connect() && !hyper.is_timeout() && !reqwest.is_timeout()
    );
    assert!(hyper.source().unwrap().is::<hyper_util::client::legacy::Error>());
    assert!(reqwest.source().unwrap().is::<reqwest::Error>());

    // hyper's connector refuses the scheme, and reqwest the certificate. Neither is a refused socket.
    for error in both(&format!("https://{}/", S3::start(Some(&Tls::new())).await.address)).await {
        assert!(error.is_connect(), "{error:?}");
    }

    let hangs_up = serve(None, async |_| Err::<http::Response<String>, _>("no".into())).await;
    for error in both(&format!("http://{hangs_up}/")).await {
        assert_eq!(error.kind(), ErrorKind::Transport, "{error:?}");
    }
}

#[tokio::test]
async fn our_own_errors_keep_their_kind() {
    let server = Recorder::ok().await;
    let http = reqwest_client();
    let bad_url = layer("s3").layer(http.clone()).send(http.get("no url")).await;
    assert_eq!(bad_url.unwrap_err().kind(), ErrorKind::InvalidRequest);
    let no_scheme = layer("s3")
        .layer(http_client())
        .send(Request::get("/").header("host", "a").body(String::new()).unwrap());
    assert_eq!(no_scheme.await.unwrap_err().kind(), ErrorKind::InvalidRequest);
    let short = Request::put(&server.url).body(Script::frames(&noise(MIB), MIB).declaring(2 * MIB));
    let short = layer("s3").layer(http_client()).send(short.unwrap()).await;
    assert_eq!(short.unwrap_err().kind(), ErrorKind::BodyLength);
}

#[tokio::test]
async fn one_hyper_client_carries_every_kind_of_body_in_a_spawned_task() {
    let server = S3::start(None).await;
    let file = file_of(noise(2 * MIB));
    let client = ServiceBuilder::new()
        .layer(RetryLayer::new())
        .concurrency_limit(1)
        .layer(S3::layer())
        .service(http_client());
    let bodies = [
        (RequestBody::from("{}"), "{}".into()),
        (FileBody::open(file.path()).await.unwrap().into(), noise(2 * MIB)),
        (RequestBody::from_reader(std::io::Cursor::new(noise(700_000))), noise(700_000)),
        (
            RequestBody::wrap(Script::frames(&noise(3 * MIB), 9999).declaring(3 * MIB)),
            noise(3 * MIB),
        ),
    ];
    for (body, expected) in bodies {
        let client = client.clone();
        let url = server.url("key");
        let task = tokio::spawn(async move {
            anyhow::Ok(client.send(Request::put(url).body(body)?).await?.status())
        });
        assert_eq!(task.await.unwrap().unwrap(), 200);
        assert!(server.stored("key").unwrap() == expected);
    }
}

#[tokio::test]
async fn other_methods_named_send_still_resolve() {
    use futures_util::SinkExt;

    let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
    std::sync::Arc::new(sender).send(1).await.unwrap();
    let mut sink = Vec::new();
    sink.send(receiver.recv().await.unwrap()).await.unwrap();
    assert_eq!(sink, [1]);
}
