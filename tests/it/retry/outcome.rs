//! What a caller is told of the attempts, and waiting out an outage.

use std::{io, time::Duration};

use http::Request;
use tokio::time::Instant;
use tower_sigv4::{Attempts, Refusal, RetryLayer, SigV4Layer};

use super::harness::*;
use crate::support::*;

fn refused() -> Outcome {
    Err(io::Error::from(io::ErrorKind::ConnectionRefused).into())
}

#[tokio::test(start_paused = true)]
async fn a_response_tells_its_attempts_and_whether_it_is_retryable() {
    for (service, status, code, made, is_retryable, is_throttling) in [
        ("s3", 404, "NoSuchKey", 1, false, false),
        ("s3", 500, "InternalError", 3, true, false),
        ("s3", 503, "SlowDown", 3, true, true),
        ("s3", 429, "", 3, true, true),
        // Only Lambda's model marks this code.
        ("lambda", 409, "ConflictException", 3, true, false),
        ("s3", 409, "ConflictException", 1, false, false),
        // These credentials are fixed.
        ("s3", 400, "ExpiredToken", 1, false, false),
    ] {
        let server = move |_: &_, _| respond(status, code);
        let response = send(&RetryLayer::new(), &layer(service), get(URL), server).await.0.unwrap();
        assert_eq!(response.extensions().get(), Some(&Attempts(made)), "{code}");
        let refusal = Refusal::check(response).await.unwrap_err();
        assert_eq!(
            (refusal.is_retryable(), refusal.is_throttling()),
            (is_retryable, is_throttling)
        );
    }
    let server = |_: &_, attempt| respond(if attempt == 0 { 500 } else { 200 }, "");
    let response = send(&RetryLayer::new(), &layer("s3"), get(URL), server).await.0.unwrap();
    assert_eq!(response.extensions().get(), Some(&Attempts(2)));
}

#[tokio::test(start_paused = true)]
async fn an_error_tells_its_attempts_and_that_the_budget_is_empty() {
    let error =
        send(&RetryLayer::new(), &layer("s3"), get(URL), |_, _| refused()).await.0.unwrap_err();
    assert_eq!(
        (error.attempts(), error.is_retryable(), error.is_throttling()),
        (Some(3), true, false)
    );
    assert!(!error.to_string().contains("budget"));

    // The SDKs' budget of 500 pays for 35 retries at 14 each.
    let retry = RetryLayer::new().with_attempts(100);
    let error = send(&retry, &layer("s3"), get(URL), |_, _| refused()).await.0.unwrap_err();
    assert_eq!(error.attempts(), Some(36));
    assert!(error.is_connect() && error.to_string().contains("`RetryLayer::with_retry_for`"));
    let response = send(&retry, &layer("s3"), get(URL), |_, _| respond(500, "")).await.0.unwrap();
    let refusal = Refusal::check(response).await.unwrap_err();
    assert!(refusal.is_retryable() && refusal.to_string().contains("the retry budget is empty"));
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_waited_out_for_the_given_time_with_an_empty_budget() {
    let retry = RetryLayer::new().with_attempts(100);
    send(&retry, &layer("s3"), get(URL), |_, _| refused()).await.0.unwrap_err();
    let retry = retry.with_attempts(3).with_retry_for(2 * MINUTE);

    for outage in [Duration::from_secs(3), 2 * MINUTE] {
        let began = Instant::now();
        let server =
            move |_: &_, _| if began.elapsed() < outage { refused() } else { respond(200, "") };
        assert_eq!(send(&retry, &layer("s3"), get(URL), server).await.0.unwrap().status(), 200);
    }
    let (result, arrivals) = send(&retry, &layer("s3"), get(URL), |_, _| refused()).await;
    assert_eq!(result.unwrap_err().attempts(), Some(arrivals.len() as u32));
    assert_eq!(arrivals.last().unwrap().as_secs(), 120);

    let once = Request::get(URL).extension(Attempts(1)).body(String::new()).unwrap();
    assert_eq!(attempts(&retry, once, refused).await, 1);
    let user_code = Request::post("https://api.example/").body(String::new()).unwrap();
    assert_eq!(attempts(&retry, user_code, || respond(500, "")).await, 1);
    // It has no delay, so it must not spin until the time is up.
    assert!(attempts(&retry, get(URL), || respond(403, "RequestTimeTooSkewed")).await <= 3);

    let rotating = SigV4Layer::new(signer("s3"), async || Ok(credentials()));
    let server = |_: &_, attempt| match attempt {
        0..5 => refused(),
        5 => respond(400, "ExpiredToken"),
        _ => respond(200, ""),
    };
    assert_eq!(send(&retry, &rotating, get(URL), server).await.0.unwrap().status(), 200);
}
