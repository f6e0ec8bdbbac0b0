//! Attempt timeouts, and refusals whose body does not come whole.

use std::time::Duration;

use http::{Request, Response};
use tokio::time::{Instant, sleep};
use tower::{Layer, service_fn};
use tower_sigv4::{AttemptTimeout, Refusal, RetryLayer, SendExt};

use super::harness::*;
use crate::support::{body::*, *};

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn the_timeout_covers_a_refusals_body() {
    let stalled = |_: &Request<_>, _| Ok(respond(503, "Busy")?.map(|body| body.then(Step::Stall)));
    let retry = RetryLayer::new().with_attempt_timeout(SECOND);
    let began = Instant::now();
    let (result, times) = send(&retry, &layer("s3"), get(URL), stalled).await;
    let refusal = Refusal::check(result.unwrap()).await.unwrap_err();
    assert_eq!((refusal.status().as_u16(), refusal.code(), times.len()), (503, Some("Busy"), 3));
    // Three attempts, and delays of up to 50 and 100 ms.
    assert!((3000..3160).contains(&began.elapsed().as_millis()), "{:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn the_head_and_the_body_share_one_timeout() {
    let server = service_fn(async |_| {
        sleep(3 * SECOND).await;
        respond(503, "").map(|response| response.map(|body| body.then(Step::Stall)))
    });
    let retry = RetryLayer::new().with_attempts(1).with_attempt_timeout(4 * SECOND);
    let began = Instant::now();
    assert_eq!(retry.layer(server).send(get(URL)).await.unwrap().status(), 503);
    assert_eq!(began.elapsed(), 4 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn a_request_sets_its_own_timeout() {
    let long_poll = service_fn(async |_| {
        sleep(20 * SECOND).await;
        respond(200, "")
    });
    let with_timeout = RetryLayer::new().with_attempts(1).with_attempt_timeout(10 * SECOND);
    let without = RetryLayer::new().with_attempts(1);
    for (retry, own, ends_after) in [
        (&with_timeout, None, 10),
        (&with_timeout, Some(AttemptTimeout::after(25 * SECOND)), 20),
        (&with_timeout, Some(AttemptTimeout::after(Duration::MAX)), 20),
        (&with_timeout, Some(AttemptTimeout::never()), 20),
        (&without, Some(AttemptTimeout::after(SECOND)), 1),
    ] {
        let mut request = get(URL);
        own.map(|timeout| request.extensions_mut().insert(timeout));
        let began = Instant::now();
        let result = retry.layer(long_poll).send(request).await;
        assert_eq!(began.elapsed(), ends_after * SECOND);
        assert_eq!(result.is_err_and(|error| error.is_timeout()), ends_after < 20);
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_that_is_cut_off_is_retried_unless_its_code_is_permanent() {
    for (body, expected) in [
        (r#"{"__type":"com.amazon.coral#ThrottlingException","message":"Rate exceeded"}"#, 3),
        (r#"{"message":"Rate exceeded","__type":"com.amazon.coral#ThrottlingException"}"#, 3),
        (r#"{"__type":"com.amazon.coral#ValidationException","message":"No such key"}"#, 1),
    ] {
        for end in [|| Step::Fail, || Step::Stall] {
            let server = move || {
                let start = Script::frames(&body[..body.len() - 4].into(), 8);
                Ok(Response::builder().status(400).body(start.then(end()))?)
            };
            assert_eq!(attempts(&RetryLayer::new(), get(URL), server).await, expected, "{body}");
        }
    }
}
