//! What `RetryLayer` decides, against a server in memory and on paused time.

use std::{
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use futures_util::future::join_all;
use http::{Method, Request, Response};
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep};
use tower_sigv4::{Attempts, Credentials, ErrorKind, Idempotent, Refusal, RetryLayer, SigV4Layer};

use super::harness::*;
use crate::support::{body::*, *};

#[tokio::test(start_paused = true)]
#[ignore = "needs the output of `.ci/retries.py` in the file SIGV4_RETRY_CASES"]
async fn decisions_equal_botocores_standard_mode() {
    let cases =
        std::fs::read(std::env::var_os("SIGV4_RETRY_CASES").expect("set SIGV4_RETRY_CASES"))
            .unwrap();
    let cases: Vec<serde_json::Value> = serde_json::from_slice(&cases).unwrap();
    let mut differences = std::collections::BTreeSet::new();
    for case in &cases {
        let status = case["status"].as_u64().unwrap() as u16;
        let code = case["code"].as_str();
        let owned = case.clone();
        let server = move || {
            let headers = owned["headers"].as_object().unwrap().iter();
            let response = headers.fold(Response::builder(), |head, (name, value)| {
                head.header(name, value.as_str().unwrap())
            });
            Ok(response
                .status(status)
                .body(Script::frames(&hex::decode(owned["body"].as_str().unwrap())?.into(), 99))?)
        };
        assert_eq!(Refusal::check(server().unwrap()).await.err().unwrap().code(), code, "{case}");
        let ours = attempts(&RetryLayer::new(), get(URL), server).await > 1;
        if ours != case["retried"] {
            assert!(ours, "{case}");
            differences.insert(match code.unwrap_or_default() {
                "RequestTimeTooSkewed" | "RequestExpired" => "the request is signed afresh",
                "InternalError" => "S3 sends it with other statuses than 500",
                "IDPCommunicationError" => "botocore retries it for STS only",
                _ => panic!("{case}"),
            });
        }
    }
    assert!(cases.len() > 1000 && differences.len() == 3, "{} cases, {differences:?}", cases.len());
}

#[tokio::test(start_paused = true)]
async fn delays_are_random_up_to_a_doubling_limit() {
    for (status, first) in [(429, 1.0), (503, 0.05)] {
        let mut shares = vec![Vec::new(); 11];
        for _ in 0..200 {
            let (_, times) =
                send(&RetryLayer::new().with_attempts(12), &layer("s3"), get(URL), move |_, _| {
                    respond(status, "")
                })
                .await;
            for (retry, pair) in times.windows(2).enumerate() {
                let limit = f64::min(first * f64::from(1 << retry), 20.0);
                shares[retry].push((pair[1] - pair[0]).as_secs_f64() / limit);
            }
        }
        for mut shares in shares {
            shares.sort_by(f64::total_cmp);
            assert!(
                shares[0] < 0.2
                    && (0.25..0.75).contains(&shares[100])
                    && (0.8..1.05).contains(&shares[199]),
                "{shares:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_can_lengthen_a_delay_by_five_seconds() {
    for (asked, least, most) in [
        ("3000", 3000, 3001),
        ("60000", 5000, 5051),
        ("0", 0, 51),
        ("soon", 0, 51),
        ("18446744073709551615", 5000, 5051),
    ] {
        let (_, times) = send(&RetryLayer::new(), &layer("s3"), get(URL), move |_, _| {
            with_header(respond(500, ""), "x-amz-retry-after", asked)
        })
        .await;
        assert!((least..=most).contains(&times[1].as_millis()), "{asked}: {times:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn retry_after_is_waited_for_up_to_twenty_seconds() {
    let in_a_minute = httpdate::fmt_http_date(time() + MINUTE);
    let in_nine_seconds = httpdate::fmt_http_date(time() + Duration::from_secs(9));
    let past = httpdate::fmt_http_date(time() - MINUTE);
    for (asked, millis) in [
        ("4", 4000..=4001),
        ("3600", 20_000..=20_001),
        ("99999999999999999999999", 20_000..=20_001),
        (&in_nine_seconds, 9000..=9001),
        (&in_a_minute, 20_000..=20_001),
        (&past, 0..=2001),
        ("-4", 0..=2001),
        ("soon", 0..=2001),
    ] {
        for status in [429, 503] {
            let value = asked.to_owned();
            let server = move |_: &Request<_>, _| {
                let dated =
                    with_header(respond(status, ""), "date", httpdate::fmt_http_date(time()));
                with_header(dated, "retry-after", &value)
            };
            let (_, times) = send(&RetryLayer::new(), &layer("s3"), get(URL), server).await;
            for wait in [times[1] - times[0], times[2] - times[1]] {
                assert!(millis.contains(&wait.as_millis()), "{asked}: {times:?}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn attempts_are_set_on_the_layer_or_the_request() {
    let own = |count| Request::get(URL).extension(Attempts(count)).body(String::new()).unwrap();
    for (layers, request, expected) in
        [(3, get(URL), 3), (5, get(URL), 5), (0, get(URL), 1), (5, own(1), 1), (1, own(4), 4)]
    {
        assert_eq!(
            attempts(&RetryLayer::new().with_attempts(layers), request, || respond(500, "")).await,
            expected
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_costs_a_tenth_more_at_most_and_successes_refill_the_budget() {
    for seed in 0..12 {
        let retry = RetryLayer::new();
        let mut random = Random::new(seed);
        let outage = move || match seed % 3 {
            0 => respond(503, ""),
            1 => respond(400, "ThrottlingException"),
            _ => Err(io::Error::from(io::ErrorKind::ConnectionRefused).into()),
        };
        let spread = random.pick(&[1, 1000, 600_000]);
        let callers = (0..1000).map(|_| {
            let wait = Duration::from_millis(random.below(spread));
            let retry = retry.clone();
            async move { (sleep(wait).await, attempts(&retry, get(URL), outage).await).1 }
        });
        let requests: usize = join_all(callers).await.into_iter().sum();
        assert_eq!(requests, if seed % 3 == 1 { 1100 } else { 1035 });

        assert_eq!(attempts(&retry, get(URL), outage).await, 1);
        for _ in 0..28 {
            attempts(&retry, get(URL), || respond(200, "")).await;
        }
        assert_eq!(attempts(&retry, get(URL), outage).await, 3);
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_that_succeeds_costs_nothing() {
    let retry = RetryLayer::new();
    for _ in 0..200 {
        let (result, _) =
            send(&retry, &layer("s3"), get(URL), |_, number| respond([500, 200][number], "")).await;
        assert_eq!(result.unwrap().status(), 200);
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_time_is_put_right_and_resent_at_once() {
    let server = |request: &Request<_>, _| match header(request, "x-amz-date") {
        "20130524T010000Z" => respond(200, ""),
        _ => with_header(respond(403, ""), "date", httpdate::fmt_http_date(time() + 60 * MINUTE)),
    };
    let (result, times) = send(&RetryLayer::new(), &layer("s3"), get(URL), server).await;
    assert_eq!((result.unwrap().status().as_u16(), times), (200, vec![Duration::ZERO; 2]));

    // The process is frozen for an hour between signing and sending, so its clock is right.
    let readings = AtomicUsize::new(0);
    let frozen = layer("s3")
        .with_clock(move || time() + 60 * MINUTE * u32::from(readings.fetch_add(1, SeqCst) > 0));
    let (result, times) = send(&RetryLayer::new(), &frozen, get(URL), server).await;
    assert_eq!((result.unwrap().status().as_u16(), times.len()), (200, 2));
}

#[tokio::test(start_paused = true)]
async fn an_expired_token_is_replaced_once_for_all_callers() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let provider = move || {
        std::future::ready(
            Credentials::new(counter.fetch_add(1, SeqCst).to_string(), "s").map_err(Into::into),
        )
    };
    let server =
        |request: &Request<_>, _| match authorization(request, "Credential").starts_with("0/") {
            true => respond(400, "ExpiredToken"),
            false => respond(200, ""),
        };
    let retry = RetryLayer::new();
    let signer = SigV4Layer::new(signer("s3"), provider);
    for (result, times) in join_all((0..100).map(|_| send(&retry, &signer, get(URL), server))).await
    {
        assert!(result.unwrap().status() == 200 && times.iter().all(Duration::is_zero));
    }
    assert_eq!(calls.load(SeqCst), 2);

    let (_, times) =
        send(&retry, &layer("s3"), get(URL), |_, _| respond(400, "ExpiredToken")).await;
    assert_eq!(times.len(), 1, "fixed credentials would only be refused again");
}

#[tokio::test(start_paused = true)]
async fn a_post_to_the_users_own_code_is_resent_only_if_nothing_ran() {
    let io = |kind: io::ErrorKind| move || -> Outcome { Err(io::Error::from(kind).into()) };
    let dated = |minutes| {
        move || {
            with_header(
                respond(403, ""),
                "date",
                httpdate::fmt_http_date(time() + MINUTE * minutes / 2),
            )
        }
    };
    for (host, is_users) in [
        ("a1.execute-api.us-east-1.amazonaws.com", true),
        ("a1.lambda-url.us-east-1.on.aws", true),
        ("a1.appsync-api.us-east-1.amazonaws.com", true),
        ("svc.7d67968.vpc-lattice-svcs.us-west-2.on.aws", true),
        ("api.example.com", true),
        ("lambda.us-east-1.amazonaws.com", false),
        ("dynamodb.us-east-1.amazonaws.com", false),
    ] {
        for method in [Method::POST, Method::PATCH, Method::PUT, Method::GET] {
            let request = || {
                Request::builder()
                    .method(&method)
                    .uri(format!("https://{host}/"))
                    .body(String::new())
                    .unwrap()
            };
            let retry = || RetryLayer::new().with_attempts(2);
            let may_have_run = [
                attempts(&retry(), request(), || respond(502, "")).await,
                attempts(&retry(), request(), || respond(500, "ThrottlingException")).await,
                attempts(&retry(), request(), io(io::ErrorKind::ConnectionReset)).await,
                attempts(&retry(), request(), io(io::ErrorKind::TimedOut)).await,
                attempts(&retry(), request(), dated(9)).await,
            ];
            let is_guarded = is_users && matches!(method, Method::POST | Method::PATCH);
            assert_eq!(may_have_run, [if is_guarded { 1 } else { 2 }; 5], "{method} {host}");

            let mut marked = request();
            marked.extensions_mut().insert(Idempotent);
            let safe = [
                attempts(&retry(), request(), || respond(429, "")).await,
                attempts(&retry(), request(), || respond(403, "ExpiredTokenException")).await,
                attempts(&retry(), request(), dated(40)).await,
                attempts(&retry(), request(), io(io::ErrorKind::ConnectionRefused)).await,
                attempts(&retry(), marked, || respond(502, "")).await,
                attempts(&retry().with_idempotent_requests(true), request(), || respond(502, ""))
                    .await,
            ];
            assert_eq!(safe, [2; 6], "{method} {host}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_attempts_timeout_covers_the_wait_for_credentials() {
    let slow = || {
        SigV4Layer::new(signer("execute-api"), async || {
            (sleep(Duration::from_secs(5)).await, Ok(credentials())).1
        })
    };
    let retry = RetryLayer::new().with_attempt_timeout(Duration::from_secs(2));
    let post = || Request::post(URL).body(String::new()).unwrap();
    let (result, times) =
        send(&retry.clone().with_attempts(2), &slow(), post(), |_, _| respond(200, "")).await;
    assert!(result.unwrap_err().is_timeout() && times.is_empty());
    let (result, times) = send(&retry, &slow(), post(), |_, _| respond(200, "")).await;
    assert!(result.is_ok() && times == [Duration::from_secs(5)]);
}

#[tokio::test(start_paused = true)]
async fn our_own_permanent_errors_are_not_retried() {
    let began = Instant::now();
    let wrong_length = Request::put(URL).header("content-length", 1).body(String::new()).unwrap();
    let (result, _) =
        send(&RetryLayer::new().with_attempts(30), &layer("s3"), wrong_length, |_, _| {
            respond(200, "")
        })
        .await;
    assert_eq!(
        (result.unwrap_err().kind(), began.elapsed()),
        (ErrorKind::ConflictingLength, Duration::ZERO)
    );
}

#[tokio::test(start_paused = true)]
async fn the_last_response_comes_whole_and_a_success_unread() {
    for (status, len) in
        [(200, MIB), (404, 0), (404, 10), (404, 64 * KIB), (500, 64 * KIB + 1), (500, MIB)]
    {
        let taken = Arc::new(Mutex::new(Arc::default()));
        let seen = Arc::clone(&taken);
        let server = move |_: &Request<_>, _| {
            let trailers = http::HeaderMap::from_iter([(http::header::ETAG, 1.into())]);
            let body =
                Script::frames(&noise(len), 1000).declaring(len).then(Step::Trailers(trailers));
            *seen.lock().unwrap() = Arc::clone(&body.taken);
            Ok(Response::builder().status(status).body(body)?)
        };
        let response = send(&RetryLayer::new(), &layer("s3"), get(URL), server).await.0.unwrap();
        assert!(
            taken.lock().unwrap().load(SeqCst) <= if status == 200 { 0 } else { 64 * KIB + 1000 }
        );
        assert_eq!(http_body::Body::size_hint(&response).exact(), Some(len as u64));
        let body = response.collect().await.unwrap();
        assert!(body.trailers().is_some() && body.to_bytes() == noise(len));
    }
    let broken = |_: &Request<_>, _| {
        respond(404, "").map(|response| response.map(|body| body.then(Step::Fail)))
    };
    assert!(
        send(&RetryLayer::new(), &layer("s3"), get(URL), broken)
            .await
            .0
            .unwrap()
            .collect()
            .await
            .is_err()
    );
    let stalled = |_: &Request<_>, _| {
        respond(400, "SlowDown").map(|response| response.map(|body| body.then(Step::Stall)))
    };
    assert_eq!(send(&RetryLayer::new(), &layer("s3"), get(URL), stalled).await.1.len(), 3);
}
