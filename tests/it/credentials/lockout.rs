//! The cache and the clock together, in a world where only the server knows the time.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use aws_smithy_types::{DateTime, date_time::Format};
use futures_util::future::join_all;
use http::{Request, Response};
use tokio::time::{Instant, sleep};
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{BoxError, Credentials, ErrorKind, SigV4Layer, SignedBody};

use crate::support::*;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

#[derive(Clone, Copy, Debug)]
enum Provider {
    Fresh {
        lifetime: i64,
    },
    /// Gives the same credentials until this much of their lifetime is left.
    Repeats {
        lifetime: i64,
        renews_at: i64,
    },
    /// Gives a key with no expiry, whatever it is when the call begins.
    Rotated,
}

struct Facts {
    began: Instant,
    slept: i64,
    clock_error: i64,
    provider: Provider,
    latency: Duration,
    is_down: bool,
    marks: bool,
    /// A key's ID is its expiry, or for `Rotated` its number.
    key: i64,
    calls: Vec<i64>,
    tolerance: i64,
    false_date: Option<i64>,
    /// How far each accepted signature was from the local clock.
    accepted_offsets: Vec<i64>,
}

#[derive(Clone)]
struct World {
    facts: Arc<Mutex<Facts>>,
    layer: SigV4Layer,
}

impl Facts {
    fn now(&self) -> SystemTime {
        at(1_800_000_000 + self.slept) + self.began.elapsed()
    }

    fn local(&self) -> i64 {
        seconds(self.now()) + self.clock_error
    }

    fn provide(&mut self) -> Result<Credentials, BoxError> {
        let now = seconds(self.now());
        self.calls.push(now);
        match self.provider {
            _ if self.is_down => return Err("down".into()),
            Provider::Rotated => return Ok(Credentials::new(self.key.to_string(), "secret")?),
            Provider::Repeats { renews_at, .. } if self.key - now > renews_at => {}
            Provider::Fresh { lifetime } | Provider::Repeats { lifetime, .. } => {
                self.key = now + lifetime
            }
        }
        Ok(Credentials::new(self.key.to_string(), "secret")?
            .with_expiry(at(self.key))
            .with_use_past_expiry(self.marks))
    }

    fn answer(&mut self, key: i64, signed_at: i64) -> Response<i64> {
        let now = seconds(self.now());
        let (status, date) = match self.false_date.take() {
            Some(error) => (403, now + error),
            None if (signed_at - now).abs() > self.tolerance => (403, now),
            None if key <= now && !matches!(self.provider, Provider::Rotated) && !self.marks => {
                (400, now)
            }
            None => {
                self.accepted_offsets.push(signed_at - self.local());
                (200, now)
            }
        };
        Response::builder()
            .status(status)
            .header("date", httpdate::fmt_http_date(at(date)))
            .body(key)
            .unwrap()
    }
}

fn at(seconds: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds as u64)
}

fn seconds(time: SystemTime) -> i64 {
    DateTime::from(time).secs()
}

fn parse_date(d: &str) -> i64 {
    let date = format!("{}-{}-{}:{}:{}", &d[..4], &d[4..6], &d[6..11], &d[11..13], &d[13..16]);
    DateTime::from_str(&date, Format::DateTime).unwrap().secs()
}

impl World {
    fn new(provider: Provider, clock_error: i64) -> Self {
        let facts = Arc::new(Mutex::new(Facts {
            began: Instant::now(),
            slept: 0,
            clock_error,
            provider,
            latency: Duration::from_millis(10),
            is_down: false,
            marks: false,
            key: 0,
            calls: Vec::new(),
            tolerance: 300,
            false_date: None,
            accepted_offsets: vec![0],
        }));
        let for_clock = Arc::clone(&facts);
        let for_provider = Arc::clone(&facts);
        let provider = move || {
            let mut facts = for_provider.lock().unwrap();
            let answer = facts.provide();
            let latency = facts.latency;
            async move {
                sleep(latency).await;
                answer
            }
        };
        let clock = move || {
            let facts = for_clock.lock().unwrap();
            at(facts.local()) + Duration::from_nanos(facts.began.elapsed().subsec_nanos().into())
        };
        Self { facts, layer: SigV4Layer::new(signer("s3"), provider).with_clock(clock) }
    }

    fn with<T>(&self, change: impl FnOnce(&mut Facts) -> T) -> T {
        change(&mut self.facts.lock().unwrap())
    }

    /// The response's body is the key that signed.
    async fn send(&self, request: Request<String>) -> Result<Response<i64>, BoxError> {
        let server = service_fn(async |request: Request<SignedBody<String>>| {
            let key = authorization(&request, "Credential").split('/').next().unwrap().parse()?;
            Ok::<_, BoxError>(
                self.with(|facts| facts.answer(key, parse_date(header(&request, "x-amz-date")))),
            )
        });
        self.layer.layer(server).oneshot(request).await
    }

    async fn key(&self) -> Result<i64, BoxError> {
        Ok(self.send(get(URL)).await?.into_body())
    }

    async fn succeeds(&self) -> bool {
        self.send(get(URL)).await.is_ok_and(|response| response.status() == 200)
    }

    /// How far a presigned URL's and a POST form's dates are from the local clock.
    async fn handed_out_offsets(&self) -> Vec<i64> {
        let url = self.layer.presign(&get(URL), MINUTE).await;
        let url = url.map(|url| {
            parse_date(url.url().split_once("X-Amz-Date=").unwrap().1)
                - self.with(|facts| facts.local())
        });
        let form = self.layer.sign_post_policy(r#"{"conditions": []}"#).await;
        let form = form.map(|form| {
            parse_date(form.fields().find(|field| field.0 == "x-amz-date").unwrap().1)
                - self.with(|facts| facts.local())
        });
        url.into_iter().chain(form).collect()
    }

    fn calls(&self) -> usize {
        self.with(|facts| facts.calls.len())
    }
}

/// An error of any size from a second to two years, with extra weight around `lifetime`.
fn some_error(random: &mut Random, lifetime: i64) -> i64 {
    let size = match random.below(4) {
        0 => lifetime - 300 + random.below(600) as i64,
        1 => random.below(1000) as i64,
        _ => {
            let limit = 2 << random.below(26);
            random.below(limit) as i64
        }
    };
    random.pick(&[size, -size])
}

#[tokio::test(start_paused = true)]
async fn no_clock_and_no_single_answer_costs_more_than_two_requests() {
    let mut failures = 0;
    let mut presigned = 0;
    // In the last five, a sleep or a false date falls inside a call to the provider, which is rare.
    for seed in (0..300).chain([1579, 1975, 2029, 2800, 9274]) {
        let mut random = Random::new(seed);
        let lifetime = random.pick(&[300, 900, HOUR, 12 * HOUR]);
        let renews_at = random.pick(&[10, 60, lifetime / 4]);
        let provider = random.pick(&[
            Provider::Fresh { lifetime },
            Provider::Repeats { lifetime, renews_at },
            Provider::Rotated,
        ]);
        let world = World::new(provider, some_error(&mut random, lifetime));
        world.with(|facts| {
            facts.tolerance = random.pick(&[300, 900]);
            facts.latency = Duration::from_millis(random.below(2000));
        });
        let mut story =
            vec![format!("{provider:?}, {} s off", world.with(|facts| facts.clock_error))];
        for _ in 0..6 {
            let gap = random.pick(&[1, 20, lifetime / 10, 2 * lifetime]) as u64;
            let mut failed = 0;
            for _ in 0..40 {
                failed += usize::from(!world.succeeds().await);
                if random.below(8) == 0 {
                    for offset in world.handed_out_offsets().await {
                        let was_accepted = |facts: &mut Facts| {
                            facts
                                .accepted_offsets
                                .iter()
                                .any(|accepted| (accepted - offset).abs() <= 3)
                        };
                        assert!(
                            world.with(was_accepted),
                            "seed {seed}: presigned {offset} s off after {story:?}"
                        );
                        presigned += 1;
                    }
                }
                sleep(Duration::from_millis(random.below(2000 * gap))).await;
            }
            assert!(failed <= 2, "seed {seed}: {failed} requests failed after {story:?}");
            failures += failed;

            let error = some_error(&mut random, lifetime);
            let nap = random.below(DAY as u64) as i64;
            story.push(world.with(|facts| {
                match random.below(5) {
                    0 => (facts.clock_error = error, format!("a jump to {error} s off")).1,
                    1 => (facts.clock_error = 0, "a jump to the right time".to_owned()).1,
                    2 => (facts.slept += nap, format!("a sleep of {nap} s")).1,
                    3 => {
                        (
                            facts.slept += nap,
                            facts.clock_error = 0,
                            format!("a sleep of {nap} s, to the right time"),
                        )
                            .2
                    }
                    _ => (facts.false_date = Some(error), format!("a date {error} s off")).1,
                }
            }));
        }
    }
    assert!(failures > 500 && presigned > 5000, "the world was too kind: {failures}, {presigned}");
}

#[tokio::test(start_paused = true)]
async fn a_clock_fast_by_about_the_lifetime_costs_one_request() {
    for error in (3500..3900).step_by(10) {
        let world = World::new(Provider::Fresh { lifetime: HOUR }, error);
        assert!(!world.succeeds().await);
        for _ in 0..720 {
            assert!(world.succeeds().await, "{error}");
            sleep(MINUTE / 6).await;
        }
        assert!(world.calls() <= 5, "{error}: {}", world.calls());
    }
}

#[tokio::test(start_paused = true)]
async fn a_fast_clock_does_not_stop_a_requests_own_credentials() {
    let world = World::new(Provider::Fresh { lifetime: HOUR }, 3700);
    let expiry = seconds(world.with(|facts| facts.now())) + HOUR;
    let own = Credentials::new(expiry.to_string(), "secret").unwrap().with_expiry(at(expiry));
    for status in [403, 200] {
        let request = Request::get(URL).extension(own.clone()).body(String::new()).unwrap();
        assert_eq!(world.send(request).await.unwrap().status(), status);
    }
}

#[tokio::test(start_paused = true)]
async fn presigning_follows_a_correction_only_once_it_is_accepted() {
    let world = World::new(Provider::Rotated, 0);
    world.with(|facts| facts.false_date = Some(6 * DAY));
    world.succeeds().await;
    assert_eq!(world.handed_out_offsets().await, [0, 0]);

    let world = World::new(Provider::Rotated, -HOUR);
    assert!(!world.succeeds().await);
    assert_eq!(world.handed_out_offsets().await, [0, 0]);
    assert!(world.succeeds().await);
    assert!(world.handed_out_offsets().await.iter().all(|offset| (offset - HOUR).abs() <= 1));
}

#[tokio::test(start_paused = true)]
async fn a_storm_of_invalidations_costs_a_handful_of_calls_and_none_is_lost() {
    for seed in 0..100 {
        let mut random = Random::new(seed);
        let world = World::new(Provider::Rotated, 0);
        world.with(|facts| facts.latency = Duration::from_millis(random.pick(&[0, 10, 300, 3000])));
        world.key().await.unwrap();
        let rotates = random.below(2) == 0;
        let refused = (0..100 + random.below(900)).map(|_| {
            let wait = Duration::from_millis(random.below(10_000));
            let world = &world;
            async move {
                sleep(wait).await;
                world.with(|facts| facts.key += i64::from(rotates));
                world.layer.invalidate_credentials();
                world.key().await.unwrap();
            }
        });
        join_all(refused).await;
        assert!(world.calls() <= 7, "seed {seed}: {}", world.calls());

        sleep(Duration::from_secs(5)).await;
        assert_eq!(world.key().await.unwrap(), world.with(|facts| facts.key), "seed {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_invalidation_during_a_refresh_outlasts_its_answer() {
    for millis in (1..1000).step_by(37) {
        let world = World::new(Provider::Rotated, 0);
        world.with(|facts| facts.latency = Duration::from_secs(1));
        let rotate = async {
            sleep(Duration::from_millis(millis)).await;
            world.with(|facts| facts.key = 1);
            world.layer.invalidate_credentials();
            world.key().await
        };
        assert_eq!(tokio::join!(world.key(), rotate).1.unwrap(), 1);
        assert_eq!((world.key().await.unwrap(), world.calls()), (1, 2));
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_provider_is_asked_once_and_a_hung_one_is_replaced() {
    for latency in (11..200).step_by(7) {
        let world = World::new(Provider::Rotated, 0);
        world.with(|facts| facts.latency = Duration::from_secs(latency));
        let error = world.key().await.unwrap_err();
        assert!(error.to_string().contains("with_credentials_timeout"), "{error}");
        for _ in 0..latency / 10 {
            let _ = world.key().await;
        }
        assert!(world.succeeds().await && world.calls() == 1, "{latency}");
    }
    let world = World::new(Provider::Rotated, 0);
    let began = Instant::now();
    world.with(|facts| facts.latency = Duration::MAX);
    assert_eq!(kind(world.key().await), ErrorKind::CredentialsTimeout);
    world.with(|facts| facts.latency = Duration::ZERO);
    while !world.succeeds().await {
        assert!(began.elapsed() < 4 * MINUTE);
    }
    assert_eq!(world.calls(), 2);
}

#[test]
fn a_refresh_on_a_runtime_that_sits_idle_is_taken_over() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let idle = runtime();
    let busy = runtime();
    let world = World::new(Provider::Rotated, 0);
    world.with(|facts| facts.latency = Duration::from_millis(200));
    idle.block_on(async {
        tokio::time::timeout(Duration::from_millis(20), world.key()).await.unwrap_err()
    });
    world.with(|facts| facts.key = 1);
    assert_eq!(busy.block_on(world.key()).unwrap(), 1);

    idle.block_on(async { sleep(Duration::from_millis(10)).await });
    assert_eq!(busy.block_on(world.key()).unwrap(), 1, "the late answer is dropped");
}

#[tokio::test(start_paused = true)]
async fn the_recheck_comes_in_fifteen_minutes_whatever_the_clock_does() {
    for (error, later) in [(8 * HOUR, 8 * HOUR), (8 * HOUR, 0), (0, -600), (-8 * HOUR, 0)] {
        let world = World::new(Provider::Rotated, error);
        for minute in 0..=16 {
            world.key().await.unwrap();
            world.with(|facts| facts.key = 1);
            if minute == 12 {
                world.with(|facts| facts.clock_error = later);
            }
            sleep(MINUTE).await;
        }
        assert_eq!(world.key().await.unwrap(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn repeated_credentials_are_not_used_in_their_last_five_seconds() {
    let world = World::new(Provider::Repeats { lifetime: HOUR, renews_at: 0 }, 0);
    let first = world.key().await.unwrap();
    sleep(40 * MINUTE).await;
    while world.key().await.unwrap() == first {
        assert!(world.with(|facts| facts.now()) <= at(first - 5));
        sleep(Duration::from_millis(100)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn only_marked_credentials_outlast_their_expiry_in_an_outage() {
    for seed in 0..40 {
        let mut random = Random::new(seed);
        let world = World::new(Provider::Fresh { lifetime: HOUR }, 0);
        let marks = seed % 2 == 0;
        let hangs = seed % 4 < 2;
        world.with(|facts| facts.marks = marks);
        let first = world.key().await.unwrap();
        world
            .with(|facts| if hangs { facts.latency = Duration::MAX } else { facts.is_down = true });
        let gap = random.pick(&[10, 100, 2000]);
        while world.with(|facts| facts.now()) < at(first + HOUR) {
            let left = first - seconds(world.with(|facts| facts.now()));
            let key = world.key().await;
            assert_eq!(key.is_ok(), marks || left > 5, "seed {seed}, {left} s left: {key:?}");
            sleep(Duration::from_secs(1 + random.below(gap))).await;
        }
        assert_eq!(world.layer.presign(&get(URL), MINUTE).await.is_ok(), marks);

        world.with(|facts| (facts.is_down, facts.latency) = (false, Duration::ZERO));
        sleep(5 * MINUTE).await;
        assert!(world.key().await.unwrap() > first);
    }
}
