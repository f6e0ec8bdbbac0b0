//! Correcting the clock, on paused time.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::SeqCst},
    },
    time::{Duration, SystemTime},
};

use aws_smithy_types::{DateTime, date_time::Format};
use http::{Request, Response, response::Builder};
use tokio::time::sleep;
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{BoxError, ClockSkew, SigV4Layer, SignedBody};

use crate::support::*;

/// A local clock that is off by a settable number of seconds, and a server that knows the time.
struct Rig {
    layer: SigV4Layer,
    error: Arc<AtomicI64>,
    truth: Box<dyn Fn() -> SystemTime>,
}

fn shift(time: SystemTime, seconds: i64) -> SystemTime {
    let by = Duration::from_secs(seconds.unsigned_abs());
    if seconds < 0 { time - by } else { time + by }
}

fn dated(status: u16, time: SystemTime) -> Builder {
    Response::builder().status(status).header("date", httpdate::fmt_http_date(time))
}

impl Rig {
    fn new(minutes_off: i64) -> Self {
        Self::with_layer(minutes_off, layer("s3"))
    }

    fn with_layer(minutes_off: i64, layer: SigV4Layer) -> Self {
        let truth = running_clock(time());
        let error = Arc::new(AtomicI64::new(minutes_off * 60));
        let now = truth.clone();
        let off = Arc::clone(&error);
        Self {
            layer: layer.with_clock(move || shift(now(), off.load(SeqCst))),
            error,
            truth: Box::new(truth),
        }
    }

    /// Sends a request, and has `answer` respond given how many seconds its signature is off.
    async fn send(&self, answer: impl AsyncFn(i64) -> Builder) -> Result<Response<i64>, BoxError> {
        let server = service_fn(async |request: Request<SignedBody<String>>| {
            let d = header(&request, "x-amz-date");
            let date =
                format!("{}-{}-{}:{}:{}", &d[..4], &d[4..6], &d[6..11], &d[11..13], &d[13..]);
            let off = DateTime::from_str(&date, Format::DateTime)?.secs()
                - DateTime::from((self.truth)()).secs();
            Ok::<_, BoxError>(answer(off).await.body(off)?)
        });
        self.layer.clone().layer(server).oneshot(get(URL)).await
    }

    /// Returns how far off the signature was, and the correction if the response announces one.
    async fn honest(&self) -> (i64, Option<i64>) {
        let answer = async |off: i64| {
            tokio::task::yield_now().await;
            dated(if off.abs() > 300 { 403 } else { 200 }, (self.truth)())
        };
        let response = self.send(answer).await.unwrap();
        (*response.body(), response.extensions().get().map(ClockSkew::offset_seconds))
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_corrects_later_requests_and_says_so() {
    for minutes in [20, -20, 6, 14 * 60] {
        let rig = Rig::new(minutes);
        let refused = (minutes * 60, Some(-minutes * 60));
        assert_eq!(
            tokio::join!(rig.honest(), rig.honest()),
            (refused, refused),
            "both were in flight"
        );
        assert_eq!(rig.honest().await, (0, None));
        assert!(
            rig.layer.presign(&get(URL), MINUTE).await.unwrap().expires_at() == time() + MINUTE
        );

        let denied = rig.send(async |_| dated(403, (rig.truth)())).await.unwrap();
        assert!(denied.extensions().get::<ClockSkew>().is_none(), "a resend would not help");
        sleep(24 * 60 * MINUTE).await;
        assert_eq!(rig.honest().await, (0, None));
    }
}

#[tokio::test(start_paused = true)]
async fn it_recovers_when_the_local_clock_changes() {
    let rig = Rig::new(20);
    rig.honest().await;
    sleep(60 * MINUTE).await;
    rig.error.store(0, SeqCst);
    assert_eq!(rig.honest().await, (0, None), "put right, with no request lost");

    for error in [-1800, 600] {
        rig.error.store(error, SeqCst);
        assert_eq!(rig.honest().await.1, Some(-error));
        assert_eq!(rig.honest().await, (0, None));
    }
}

#[tokio::test(start_paused = true)]
async fn what_does_not_show_drift_is_ignored() {
    let earlier = time() - 20 * MINUTE;
    let nonsense = |date: &'static str| Response::builder().status(403).header("date", date);
    let answers: [&dyn Fn() -> Builder; 10] = [
        &|| dated(403, earlier).header("age", 1200),
        &|| dated(200, earlier),
        &|| dated(304, earlier),
        &|| dated(503, earlier),
        &|| dated(403, time() - 3 * MINUTE),
        &|| Response::builder().status(403),
        &|| nonsense("soon"),
        &|| nonsense("Thu, 01 Jan 1970 00:00:00 GMT"),
        &|| nonsense("Fri, 31 Dec 9999 23:59:59 GMT"),
        &|| dated(403, time() + 30 * 24 * 60 * MINUTE),
    ];
    let rig = Rig::new(0);
    for answer in answers {
        assert!(
            rig.send(async |_| answer()).await.unwrap().extensions().get::<ClockSkew>().is_none()
        );
        assert_eq!(rig.honest().await, (0, None));
    }
}

#[tokio::test(start_paused = true)]
async fn a_long_upload_is_not_taken_for_drift() {
    for dated_after in [0, 20, 40] {
        let rig = Rig::new(0);
        let answer = async |_| {
            sleep(40 * MINUTE).await;
            dated(403, time() + dated_after * MINUTE)
        };
        assert!(rig.send(answer).await.unwrap().extensions().get::<ClockSkew>().is_none());
        assert_eq!(rig.honest().await, (0, None));
    }
}

#[tokio::test(start_paused = true)]
async fn it_can_be_turned_off() {
    let rig = Rig::with_layer(20, layer("s3").with_clock_correction(false));
    assert_eq!([rig.honest().await, rig.honest().await], [(1200, None); 2]);
}

#[tokio::test(start_paused = true)]
async fn a_clock_ahead_by_more_than_the_credentials_lifetime_is_still_corrected() {
    let provider = async || Ok(credentials().with_expiry(time() + 15 * MINUTE));
    let rig = Rig::with_layer(20, SigV4Layer::new(signer("s3"), provider));
    assert_eq!([rig.honest().await, rig.honest().await], [(1200, Some(-1200)), (0, None)]);
}

#[tokio::test(start_paused = true)]
async fn credentials_that_look_expired_are_left_to_the_server_every_time() {
    let provider = async || Ok(credentials().with_expiry(time() - 10 * MINUTE));
    let rig = Rig::with_layer(0, SigV4Layer::new(signer("s3"), provider));
    let refuse = async |_| dated(400, (rig.truth)());
    assert_eq!(rig.send(refuse).await.unwrap().status(), 400);
    assert_eq!(rig.send(refuse).await.unwrap().status(), 400);
}
