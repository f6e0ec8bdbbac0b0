//! The layer as a reqwest-middleware `Middleware`.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::SeqCst},
    },
    time::Duration,
};

use reqwest_middleware::ClientBuilder;
use reqwest_retry::{RetryTransientMiddleware, policies::ExponentialBackoff};
use tower_sigv4::{
    Checksum, Credentials, ErrorKind, Explanation, Payload, SigV4Layer, SkipSigning,
};

use crate::support::{server::*, *};

#[tokio::test]
async fn each_attempt_under_reqwest_retry_is_signed_afresh() {
    let server = Recorder::start(|request| {
        status(if header(request, "x-amz-date") == "20130524T000000Z" { 200 } else { 503 }, "")
    })
    .await;
    // Each reading of the clock is a minute nearer the time that the server accepts.
    let minutes = Arc::new(AtomicU32::new(2));
    let layer = layer("s3").with_clock(move || time() - minutes.fetch_sub(1, SeqCst) * MINUTE);
    let policy = ExponentialBackoff::builder()
        .retry_bounds(Duration::ZERO, Duration::from_millis(1))
        .build_with_max_retries(3);
    let client = ClientBuilder::new(reqwest_client())
        .with(RetryTransientMiddleware::new_with_policy(policy))
        .with(layer)
        .build();

    let refused = client.put(&server.url).header("content-length", 5).send().await;
    assert_eq!(kind(refused), ErrorKind::ConflictingLength);

    let data = noise(2 * MIB);
    assert_eq!(client.put(&server.url).body(data.clone()).send().await.unwrap().status(), 200);
    let attempts = server.take();
    assert_eq!(attempts.len(), 3);
    assert!(wire::verify(&attempts[2]).data == data);
}

#[tokio::test]
async fn one_request_can_override_the_layer() {
    let server = Recorder::ok().await;
    let layer = SigV4Layer::new(signer("s3"), async || Ok(credentials())).with_clock(time);
    let client = ClientBuilder::new(reqwest_client()).with(layer).build();
    let put = || client.put(&server.url).body("data");

    put().with_extension(Payload::Unsigned).with_extension(Checksum::Crc32).send().await.unwrap();
    assert!(wire::verify(&server.only()).trailer.is_some());

    let request = put().with_extension(signer("es").with_explanations(true));
    let response =
        request.with_extension(Credentials::new("tenant", "secret").unwrap()).send().await.unwrap();
    assert!(response.extensions().get::<Explanation>().is_some());
    assert_eq!(
        authorization(&server.only(), "Credential"),
        "tenant/20130524/us-east-1/es/aws4_request"
    );

    put().with_extension(SkipSigning).send().await.unwrap();
    assert!(!server.only().headers().contains_key("authorization"));

    let error = put().header("content-length", 5).send().await.unwrap_err();
    assert_eq!(tower_sigv4::Error::find(&error).unwrap().kind(), ErrorKind::ConflictingLength);
    let reqwest_middleware::Error::Middleware(error) = error else { panic!("{error}") };
    assert_eq!(
        error.downcast_ref::<tower_sigv4::Error>().unwrap().kind(),
        ErrorKind::ConflictingLength
    );
}
