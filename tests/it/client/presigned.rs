//! No error shows a presigned URL's token or signature, whichever way it goes through reqwest.

use std::{fmt::Debug, io};

use tower::{Layer, ServiceBuilder, ServiceExt};
use tower_sigv4::{BoxError, Error, ErrorKind, RequestBody, RetryLayer, SendExt, Uploader};

use super::*;
use crate::support::server::*;

/// A presigned URL at `endpoint`, and its signature.
async fn presigned(endpoint: &str) -> (String, String) {
    let s3 = client_at(endpoint, "s3").await;
    let url = s3.get("/bucket/key").presign(MINUTE).await.unwrap().url().to_owned();
    assert!(url.contains(TOKEN));
    let signature = url.split_once("X-Amz-Signature=").unwrap().1[..64].to_owned();
    (url, signature)
}

#[track_caller]
fn assert_hidden<T: Debug>(result: Result<T, impl Into<BoxError>>, signature: &str) -> BoxError {
    let error = result.map_err(Into::into).unwrap_err();
    for cause in std::iter::successors(Some(&*error as &dyn std::error::Error), |e| e.source()) {
        let shown = format!("{cause} {cause:#} {cause:?}");
        assert!(!shown.contains(TOKEN) && !shown.contains(signature), "{shown}");
    }
    error
}

#[tokio::test]
async fn a_failure_to_connect_shows_no_signature() {
    let (endpoint, _port) = closed_port();
    let (url, signature) = presigned(&endpoint).await;
    let s3 = client_at(&endpoint, "s3").await;
    let http = reqwest_client();
    let request = || http.get(&url).build().unwrap();

    let error = assert_hidden(s3.get(&url).send().await, &signature);
    assert!(chain(&*error).contains("/bucket/key"), "the rest of the URL is of use");
    assert_hidden(s3.clone().oneshot(request()).await, &signature);
    assert_hidden(http.send(request()).await, &signature);
    for result in [
        layer("s3").layer(http.clone()).oneshot(request()).await,
        RetryLayer::new().layer(http.clone()).oneshot(request()).await,
    ] {
        let error = assert_hidden(result, &signature);
        assert!(error.downcast_ref::<reqwest::Error>().unwrap().is_connect());
    }
    assert_hidden(Uploader::new(http.clone()).upload(&url, "data").await, &signature);
}

#[tokio::test]
async fn an_error_that_another_layer_has_wrapped_shows_no_signature_and_keeps_its_kind() {
    let (endpoint, _port) = closed_port();
    let (url, signature) = presigned(&endpoint).await;
    let http = reqwest_client();
    let wraps: [fn(reqwest::Error) -> BoxError; 2] = [
        |error| anyhow::Error::from(error).context("in a layer").into(),
        |error| io::Error::other(error).into(),
    ];
    for wrap in wraps {
        let stack = ServiceBuilder::new().layer(layer("s3")).map_err(wrap).service(http.clone());
        let error = assert_hidden(stack.send(http.get(&url)).await, &signature);
        assert_eq!(Error::find(&*error).unwrap().kind(), ErrorKind::Connect);
    }
}

#[cfg(feature = "reqwest-middleware")]
#[tokio::test]
async fn reqwest_middleware_shows_no_signature() {
    use reqwest_retry::{RetryTransientMiddleware, policies::ExponentialBackoff};

    let (endpoint, _port) = closed_port();
    let (url, signature) = presigned(&endpoint).await;
    let begin = || reqwest_middleware::ClientBuilder::new(reqwest_client());
    for client in [begin().with(layer("s3")), begin().with(RetryLayer::new())] {
        let error = assert_hidden(client.build().get(&url).send().await, &signature);
        assert!(error.downcast_ref::<reqwest_middleware::Error>().unwrap().is_connect());
    }
    let policy = ExponentialBackoff::builder().build_with_max_retries(0);
    let wrapping =
        begin().with(layer("s3")).with(RetryTransientMiddleware::new_with_policy(policy));
    assert_hidden(wrapping.build().get(&url).send().await, &signature);
}

#[tokio::test]
async fn an_error_of_a_response_shows_no_signature() {
    // A proxy's page may repeat the URL.
    let server = Recorder::start(|request| {
        let query = request.uri().query().unwrap();
        status(404, &format!("no /key?{}", query.rsplit('&').next().unwrap()))
    });
    let server = server.await;
    let (url, signature) = presigned(&server.url).await;
    let s3 = client_at(&server.url, "s3").await;

    let error = assert_hidden(s3.get(&url).send().await, &signature);
    assert_eq!(Error::find(&*error).unwrap().refusal().unwrap().status(), 404);
    let response = async || s3.get(&url).send_unchecked().await.unwrap();
    assert_hidden(response().await.error_for_status(), &signature);
    assert_hidden(response().await.json::<u32>().await, &signature);

    // A download that is the body of another request.
    let failure = reqwest_client().get(&url).send().await.unwrap().error_for_status().unwrap_err();
    let body = RequestBody::from_stream(futures_util::stream::iter([Err::<Vec<u8>, _>(failure)]));
    assert_hidden(s3.put("/bucket/copy").body(body).send().await, &signature);
}
