//! A whole production program in an axum handler, with `anyhow`, over each client.

use std::net::SocketAddr;

use axum::{Router, extract::State, routing::post};
use http::Request;
use http_body_util::BodyExt;
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};
use tower::ServiceBuilder;
use tower_sigv4::{
    Config, FileBody, Refusal, RequestBody, Retry, RetryLayer, SendExt, SigV4, SigV4Layer,
    SignedBody, Uploader,
};

use crate::support::{process::*, server::*, *};

/// Both hosts are pinned to loopback.
const DYNAMODB: &str = "dynamodb.eu-west-1.amazonaws.com";
const S3_HOST: &str = "s3.us-east-1.amazonaws.com";
const ACTION: &str = "DynamoDB_20120810.ListTables";

#[derive(Clone)]
struct Places {
    dynamodb: SocketAddr,
    s3: SocketAddr,
    file: String,
}

async fn with_reqwest(places: Places) -> anyhow::Result<String> {
    let http =
        reqwest_builder().resolve(DYNAMODB, places.dynamodb).resolve(S3_HOST, places.s3).build()?;
    let aws = ServiceBuilder::new()
        .layer(RetryLayer::new())
        .layer(SigV4Layer::by_host(Config::load()?))
        .service(http.clone());

    let dynamodb = format!("http://{DYNAMODB}:{}/", places.dynamodb.port());
    let answer = aws.send(http.post(dynamodb).header("x-amz-target", ACTION).body("{}")).await?;
    let url = format!("http://{S3_HOST}:{}/bucket/reqwest", places.s3.port());
    let object = Uploader::new(aws).upload(url, FileBody::open(places.file).await?).await?;
    Ok(format!("{} {}", Refusal::check(answer).await?.text().await?, object.size()))
}

async fn with_hyper(places: Places) -> anyhow::Result<String> {
    let http = Client::builder(TokioExecutor::new()).build_http();
    let aws = ServiceBuilder::new()
        .layer(RetryLayer::new())
        .layer(SigV4Layer::by_host(Config::load()?))
        .service(http);

    let request = Request::post(format!("http://{}/", places.dynamodb)).header("host", DYNAMODB);
    let answer =
        aws.send(request.header("x-amz-target", ACTION).body(RequestBody::from("{}"))?).await?;
    let url = format!("http://{}/bucket/hyper", places.s3);
    let file = FileBody::open(places.file).await?;
    let object = Uploader::new(aws).upload(url, file).header("host", S3_HOST).await?;
    let tables = Refusal::check(answer).await?.collect().await?.to_bytes();
    Ok(format!("{} {}", str::from_utf8(&tables)?, object.size()))
}

type Hyper = Retry<SigV4<Client<HttpConnector, SignedBody<RequestBody>>>>;

async fn from_state(State((aws, url)): State<(Hyper, String)>) -> String {
    let request = Request::post(url).header("host", DYNAMODB).body(RequestBody::empty()).unwrap();
    aws.send(request)
        .await
        .map_or_else(|error| error.to_string(), |answer| answer.status().to_string())
}

#[tokio::test]
async fn the_program_and_its_hyper_twin_run_in_handlers() {
    with_env(&[("AWS_ACCESS_KEY_ID", KEY_ID), ("AWS_SECRET_ACCESS_KEY", SECRET)], async || {
        let count = std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0));
        let dynamodb = Recorder::start(move |_| {
            status([500, 200][count.fetch_add(1, std::sync::atomic::Ordering::SeqCst) % 2], "[]")
        })
        .await;
        let s3 = S3::start(None).await;
        let file = file_of(noise(17 * MIB));
        let places = Places {
            dynamodb: dynamodb.url["http://".len()..].parse().unwrap(),
            s3: s3.address,
            file: path(&file).to_owned(),
        };

        let shown =
            |result: anyhow::Result<String>| result.unwrap_or_else(|error| format!("{error:#}"));
        let kept = ServiceBuilder::new()
            .layer(RetryLayer::new())
            .layer(SigV4Layer::by_host(credentials()))
            .service(http_client());
        let app = Router::new()
            .route(
                "/reqwest",
                post(move |State(places)| async move { shown(with_reqwest(places).await) }),
            )
            .route(
                "/hyper",
                post(move |State(places)| async move { shown(with_hyper(places).await) }),
            )
            .with_state(places)
            .route("/state", post(from_state))
            .with_state((kept, dynamodb.url.clone()));
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, app).into_future());

        for (route, expected) in
            [("reqwest", "[] 17825792"), ("hyper", "[] 17825792"), ("state", "200 OK")]
        {
            let response =
                reqwest_client().post(format!("http://{address}/{route}")).send().await.unwrap();
            assert_eq!(response.text().await.unwrap(), expected);
            let calls = dynamodb.take();
            assert!(
                calls.len() == 2
                    && authorization(&calls[1], "Credential").contains("/eu-west-1/dynamodb/")
            );
        }
        assert!(
            s3.stored("reqwest").unwrap() == noise(17 * MIB)
                && s3.stored("hyper").unwrap() == noise(17 * MIB)
        );
    })
    .await;
}
