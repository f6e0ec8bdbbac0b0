//! The credential cache, on paused time.

use std::{
    convert::Infallible,
    error::Error as _,
    future::ready,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use futures_util::{FutureExt, future::join_all};
use http::{Request, Response};
use http_body_util::{BodyExt, Channel};
use tokio::time::{Instant, sleep};
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{
    BoxError, Credentials, ErrorKind, Payload, SigV4Layer,
    event_stream::{EventSigner, Message},
};

use crate::support::{process::with_env, *};

const SECOND: Duration = Duration::from_secs(1);
const LATENCY: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
enum Answer {
    Lasting(Duration),
    Until(SystemTime),
    Forever,
    Fail,
    Hang,
    Panic,
}

/// A layer whose provider answers its nth call as told. A key's ID is the call's number.
struct Rig {
    layer: SigV4Layer,
    calls: Arc<Mutex<Vec<Duration>>>,
}

impl Rig {
    fn new(answer: impl Fn(usize) -> Answer + Send + Sync + 'static) -> Self {
        let clock = running_clock(time());
        let calls = Arc::new(Mutex::new(Vec::new()));
        let now = clock.clone();
        let log = Arc::clone(&calls);
        let provider = move || {
            let mut log = log.lock().unwrap();
            let now = now();
            let number = log.len();
            let answer = answer(log.len());
            log.push(now.duration_since(time()).unwrap());
            async move {
                sleep(LATENCY).await;
                let credentials = Credentials::new(number.to_string(), format!("secret {number}"))?;
                match answer {
                    Answer::Lasting(lifetime) => Ok(credentials.with_expiry(now + lifetime)),
                    Answer::Until(expiry) => Ok(credentials.with_expiry(expiry)),
                    Answer::Forever => Ok(credentials),
                    Answer::Fail => Err("the vault is sealed".into()),
                    Answer::Hang => std::future::pending().await,
                    Answer::Panic => std::panic::resume_unwind(Box::new("provider bug")),
                }
            }
        };
        Self { layer: SigV4Layer::new(signer("s3"), provider).with_clock(clock), calls }
    }

    /// Signs a request through a clone of the layer, and returns the number of its key.
    async fn key(&self) -> Result<usize, BoxError> {
        let request = signed(&self.layer.clone(), get(URL)).await?;
        Ok(authorization(&request, "Credential").split('/').next().unwrap().parse()?)
    }

    #[track_caller]
    fn key_at_once(&self) -> usize {
        self.key().now_or_never().expect("the request had to wait").unwrap()
    }

    fn calls(&self) -> Vec<Duration> {
        self.calls.lock().unwrap().clone()
    }
}

#[tokio::test(start_paused = true)]
async fn a_thousand_requests_on_a_cold_cache_make_one_fetch() {
    let rig = Rig::new(|_| Answer::Lasting(15 * MINUTE));
    assert!(join_all((0..1000).map(|_| rig.key())).await.into_iter().all(|key| key.unwrap() == 0));
    assert_eq!(rig.calls().len(), 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn threads_share_one_fetch_too() {
    let rig = Rig::new(|_| Answer::Forever);
    let client = rig.layer.layer(service_fn(|_| ready(Ok::<_, Infallible>(Response::new(())))));
    let tasks = (0..1000).map(|_| tokio::spawn(client.clone().oneshot(get(URL))));
    assert!(join_all(tasks).await.into_iter().all(|response| response.unwrap().is_ok()));
    assert_eq!(rig.calls().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_refresh_starts_ahead_by_a_scaled_and_jittered_margin_and_nobody_waits() {
    for (lifetime, least, most) in
        [(MINUTE, 14, 20), (15 * MINUTE, 220, 300), (360 * MINUTE, 670, 900)]
    {
        let mut margins = Vec::new();
        for _ in 0..10 {
            let rig = Rig::new(move |_| Answer::Lasting(lifetime));
            rig.key().await.unwrap();
            while rig.key_at_once() == 0 {
                sleep(lifetime / 6000).await;
            }
            assert_eq!(rig.calls().len(), 2);
            margins.push(lifetime - rig.calls()[1]);
        }
        assert!(
            margins.iter().all(|margin| (least..=most).contains(&margin.as_secs())),
            "{margins:?}"
        );
        assert!(margins.iter().any(|margin| *margin != margins[0]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_bad_refresh_leaves_the_good_credentials_in_use_and_backs_off() {
    for bad in [
        Answer::Fail,
        Answer::Hang,
        Answer::Panic,
        Answer::Until(time() + 15 * MINUTE),
        Answer::Until(time() - 30 * 24 * 60 * MINUTE),
    ] {
        let rig = Rig::new(move |call| if call == 0 { Answer::Lasting(15 * MINUTE) } else { bad });
        rig.key().await.unwrap();
        for _ in 0..8900 {
            rig.key_at_once();
            sleep(SECOND / 10).await;
        }
        let gaps: Vec<Duration> =
            rig.calls()[1..].windows(2).map(|pair| pair[1] - pair[0]).collect();
        if matches!(bad, Answer::Hang) {
            assert!(matches!(gaps[..], [gap] if gap >= 200 * SECOND), "{gaps:?}");
        } else {
            assert!((8..25).contains(&gaps.len()), "{gaps:?}");
            assert!(*gaps.last().unwrap() > gaps[0] + 20 * SECOND, "{gaps:?}");
        }

        sleep(10 * SECOND).await;
        // They have expired by now. What the provider still answers is for the server to judge.
        assert_eq!(rig.key().await.is_ok(), matches!(bad, Answer::Until(_)));
    }
}

#[tokio::test(start_paused = true)]
async fn credentials_that_only_a_wrong_clock_could_excuse_never_replace_good_ones() {
    let rig =
        Rig::new(
            |call| if call == 0 { Answer::Lasting(15 * MINUTE) } else { Answer::Until(time()) },
        );
    rig.key().await.unwrap();
    for _ in 0..890 {
        assert_eq!(rig.key_at_once(), 0);
        sleep(SECOND).await;
    }
    assert!(rig.calls().len() > 1);
}

#[tokio::test(start_paused = true)]
async fn with_none_usable_callers_get_the_cause_in_time_and_then_recover() {
    for (bad, expected, text) in [
        (Answer::Fail, ErrorKind::CredentialsUnavailable, "the vault is sealed"),
        (Answer::Panic, ErrorKind::CredentialsUnavailable, "panicked"),
        (Answer::Hang, ErrorKind::CredentialsTimeout, "within 3s"),
    ] {
        let began = Instant::now();
        let mut rig =
            Rig::new(move |_| if began.elapsed() < MINUTE { bad } else { Answer::Forever });
        rig.layer = rig.layer.with_credentials_timeout(3 * SECOND);
        for result in join_all((0..10).map(|_| rig.key())).await {
            let error = result.unwrap_err().downcast::<tower_sigv4::Error>().unwrap();
            assert_eq!(error.kind(), expected);
            assert!(error.source().unwrap_or(&error).to_string().contains(text), "{error:?}");
        }
        assert!(began.elapsed() <= 3 * SECOND && rig.calls().len() <= 3);

        while began.elapsed() < MINUTE - 3 * SECOND {
            rig.key().await.unwrap_err();
            sleep(SECOND / 100).await;
        }
        assert!(rig.calls().len() < 25, "{:?}", rig.calls());
        sleep(12 * SECOND).await;
        rig.key().await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn dropping_the_request_that_began_a_refresh_strands_nobody() {
    let rig = Rig::new(|_| Answer::Forever);
    let (first, second) = tokio::join!(tokio::time::timeout(LATENCY / 2, rig.key()), rig.key());
    assert!(first.is_err());
    assert_eq!((second.unwrap(), rig.calls().len()), (0, 1));
}

#[test]
fn a_runtime_that_ends_during_a_refresh_strands_nobody() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let rig = Rig::new(|call| if call == 0 { Answer::Hang } else { Answer::Forever });
    assert_eq!(
        kind(rig.key().now_or_never().unwrap()),
        ErrorKind::CredentialsUnavailable,
        "no runtime at all"
    );
    runtime().block_on(async { tokio::time::timeout(LATENCY / 10, rig.key()).await.unwrap_err() });
    assert_eq!(runtime().block_on(rig.key()).unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_day_with_a_provider_that_fails_one_call_in_five_loses_no_request() {
    // The sparse traffic finds its credentials expired each time.
    for interval in [SECOND, 4 * MINUTE, 20 * MINUTE] {
        let rig = Rig::new(
            |call| if call % 5 == 0 { Answer::Fail } else { Answer::Lasting(15 * MINUTE) },
        );
        let began = Instant::now();
        while began.elapsed() < 24 * 60 * MINUTE {
            let key = rig.key().await.unwrap();
            assert!(
                began.elapsed() < rig.calls.lock().unwrap()[key] + 15 * MINUTE,
                "signed with expired credentials"
            );
            sleep(interval).await;
        }
        assert!((80..200).contains(&rig.calls().len()), "{}", rig.calls().len());
    }
}

#[tokio::test(start_paused = true)]
async fn credentials_with_no_expiry_are_rechecked_in_the_background() {
    let rig = Rig::new(|call| if call == 1 { Answer::Fail } else { Answer::Forever });
    rig.key().await.unwrap();
    for (wait, key, calls) in
        [(14 * MINUTE, 0, 1), (2 * MINUTE, 0, 1), (SECOND, 0, 2), (SECOND, 2, 3)]
    {
        sleep(wait).await;
        assert_eq!((rig.key_at_once(), rig.calls().len()), (key, calls));
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_keeps_its_credentials_after_they_are_discarded() {
    for payload in [Payload::Chunked, Payload::Events] {
        let rig = Rig::new(|_| Answer::Lasting(15 * MINUTE));
        let (mut sender, body) = Channel::<Bytes>::new(1);
        let event = Message::new("data");
        let request =
            Request::put(URL).header("content-length", 20).extension(payload).body(body).unwrap();
        let (head, body) = signed(&rig.layer, request).await.unwrap().into_parts();

        rig.layer.clone().invalidate_credentials();
        assert_eq!(rig.key().await.unwrap(), 1);
        sender.send_data(event.encode().unwrap()).await.unwrap();
        drop(sender);
        let request = Request::from_parts(head, body.collect().await.unwrap().to_bytes());
        if payload == Payload::Events {
            let seed = authorization(&request, "Signature").parse().unwrap();
            let mut events =
                EventSigner::new(&signer("s3"), &Credentials::new("0", "secret 0").unwrap(), &seed)
                    .unwrap();
            assert!(request.body().starts_with(&events.sign(&event, time()).unwrap()));
        } else {
            let key =
                aws_sigv4::sign::v4::generate_signing_key("secret 0", time(), "us-east-1", "s3");
            let (text, signature) = wire::decode(&request).links.pop().unwrap();
            assert_eq!(signature, aws_sigv4::sign::v4::calculate_signature(key, text.as_bytes()));
        }
    }
}

#[tokio::test]
async fn one_requests_expired_credentials_are_left_to_the_server() {
    let request =
        Request::get(URL).extension(credentials().with_expiry(time())).body(String::new());
    peer::verify(&sent(&layer("s3"), request.unwrap()).await.unwrap(), "s3");
}

#[tokio::test]
async fn pasted_keys_are_trimmed_and_a_blank_token_is_none() {
    let id = format!(" {KEY_ID}\r\n");
    let secret = format!("\t{SECRET}\u{a0}\n");
    with_env(
        &[
            ("AWS_ACCESS_KEY_ID", &id),
            ("AWS_SECRET_ACCESS_KEY", &secret),
            ("AWS_SESSION_TOKEN", " "),
        ],
        async || {
            let layer =
                SigV4Layer::new(signer("s3"), Credentials::from_env().unwrap()).with_clock(time);
            let request = sent(&layer, get(URL)).await.unwrap();
            assert!(!request.headers().contains_key("x-amz-security-token"));
            assert!(authorization(&request, "Credential").starts_with(KEY_ID));
            peer::verify(&request, "s3");
        },
    )
    .await;
}

#[tokio::test]
async fn a_missing_variable_is_named() {
    with_env(&[("AWS_ACCESS_KEY_ID", KEY_ID)], async || {
        assert_eq!(
            Credentials::from_env().unwrap_err().to_string(),
            "AWS_SECRET_ACCESS_KEY is not set"
        );
    })
    .await;
}
