//! One kind of trouble at a time, over its range, with default settings.

use std::time::Duration;

use futures_util::{TryFutureExt, future::join_all};
use tokio::time::{sleep, timeout};
use tower::{Layer, ServiceBuilder, ServiceExt};
use tower_sigv4::{RequestBody, UploadError, Uploaded, Uploader};

use super::{
    PATH, PATIENCE,
    content::Fingerprint,
    network::{Link, Network, Outage},
    seconds,
    source::{Job, Source},
    store::{Brand, Habits, Store, Throttle},
    uploader,
};
use crate::support::{KIB, Log, MIB, MINUTE, layer, noise};

const OUTAGES: [Outage; 5] =
    [Outage::Reset, Outage::Gateway(502), Outage::Gateway(503), Outage::Pause, Outage::Silence];

/// Its ETags cost no MD5, which keeps these tests quick.
pub fn quick_store() -> Store {
    Store::new(Habits::of(Brand::AwsWithKms), 0)
}

pub fn with_outage(rate: u64, start: Duration, length: Duration, outage: Outage) -> Link {
    Link { outages: vec![(start..start.saturating_add(length), outage)], ..Link::steady(rate) }
}

/// Uploads `len` bytes, and checks that a success is the identical object.
pub async fn upload(
    uploader: Uploader,
    store: &Store,
    path: &str,
    len: usize,
) -> Result<Uploaded, UploadError> {
    static NOISE: std::sync::LazyLock<bytes::Bytes> = std::sync::LazyLock::new(|| noise(200 * MIB));
    let data = NOISE.slice(..len);
    let object = Job::new(path, Source::Bytes, data.clone()).run(uploader).await?;
    assert_eq!(store.read(path), Some(Fingerprint::of(&data)));
    Ok(object)
}

#[tokio::test(start_paused = true)]
async fn an_outage_shorter_than_the_patience_is_waited_out() {
    for (len, rate) in [(12 * MIB, 1_000_000), (40 * MIB, 4_000_000)] {
        for outage in OUTAGES {
            for length in [0.3, 1.0, 7.0, 30.0, 100.0, 200.0, 299.0].map(seconds) {
                let store = quick_store();
                let start = seconds(5.0);
                let network = Network::new(with_outage(rate, start, length, outage), &store, 0);
                let result = upload(uploader(&network), &store, PATH, len).await;
                let story = format!("{len} bytes, {outage:?} for {length:?}: {result:?}");
                assert!(result.is_ok() && store.state().uploads.is_empty(), "{story}");

                // A connection that dies without a word is noticed only as a stall.
                let noticed =
                    if outage == Outage::Silence { length.max(5 * MINUTE) } else { length };
                let whole = seconds(len as f64 / rate as f64);
                let end = start + noticed + seconds(10.0) + whole * 11 / 10;
                assert!(network.now() < end, "ended at {:?} in {story}", network.now());
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_gives_up_soon_after_its_patience_and_says_that_it_waits() {
    for patience in [Duration::ZERO, seconds(20.0), PATIENCE] {
        for outage in OUTAGES {
            let log = Log::start();
            let store = quick_store();
            let start = seconds(5.0);
            let network =
                Network::new(with_outage(4_000_000, start, 600 * MINUTE, outage), &store, 0);
            let uploader = uploader(&network);
            let uploader =
                if patience == PATIENCE { uploader } else { uploader.with_retry_for(patience) };
            let error = upload(uploader, &store, PATH, 40 * MIB).await.unwrap_err();
            let waited = network.now() - start;
            let story = format!("{outage:?}: {error:?} after {waited:?} of {patience:?}");

            // A stall and a last attempt at each part that is under way take a stall timeout each.
            let is_silent = matches!(outage, Outage::Pause | Outage::Silence);
            let slack = if is_silent { 5 * MINUTE } else { seconds(10.0) };
            assert!((patience..patience + slack).contains(&waited), "{story}");
            assert!(store.state().uploads.contains_key(error.upload_id().unwrap()), "{story}");
            assert!(!error.may_be_stored() && store.read(PATH).is_none(), "{story}");
            assert!(
                patience < PATIENCE
                    || log.text().contains("WARN tower_sigv4::upload::send: waiting"),
                "{story}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_store_that_was_never_reached_and_a_cap_on_attempts_fail_within_seconds() {
    for len in [1, 2 * MIB, 40 * MIB] {
        let store = quick_store();
        let network = Network::new(
            with_outage(4_000_000, Duration::ZERO, PATIENCE, Outage::Reset),
            &store,
            0,
        );
        upload(uploader(&network), &store, PATH, len).await.unwrap_err();
        assert!(network.now() < seconds(2.0), "{:?}", network.now());
    }
    let store = quick_store();
    let network =
        Network::new(with_outage(4_000_000, seconds(5.0), MINUTE, Outage::Reset), &store, 0);
    upload(uploader(&network).with_attempts(3), &store, PATH, 40 * MIB).await.unwrap_err();
    assert!(network.now() < seconds(8.0), "{:?}", network.now());
}

#[tokio::test(start_paused = true)]
async fn a_slow_link_is_kept_busy_and_after_three_minutes_less_than_a_tenth_is_sent_twice() {
    for rate in [32_000, 100_000, 300_000, 1_000_000, 10_000_000] {
        // The last is what a relay on the same machine makes of it.
        for buffer in [64 * KIB, MIB, 4 * MIB, 9 * MIB] {
            for (uploads, len, linger) in [
                (1, 60 * MIB, 0),
                (4, 17 * MIB, 0),
                (40, MIB, 0),
                (40, MIB, 120),
                (1, 60 * MIB, 120),
            ] {
                // Only buffers this large can hide a request's movement, and so cause a stall.
                if linger > 0 && buffer < len.min(8 * MIB) {
                    continue;
                }
                let store = quick_store();
                let network = Network::new(
                    Link { buffer, linger: seconds(linger.into()), ..Link::steady(rate) },
                    &store,
                    0,
                );
                let uploader = uploader(&network);
                let paths: Vec<String> =
                    (0..uploads).map(|index| format!("{PATH}{index}")).collect();
                let results =
                    join_all(paths.iter().map(|path| upload(uploader.clone(), &store, path, len)))
                        .await;

                let total = (uploads * len) as f64;
                let sent = network.traffic.lock().unwrap().sent as f64 / total;
                let time = network.now().as_secs_f64() / (total / rate as f64);
                let story = format!(
                    "{uploads} of {len} at {rate} with {buffer}, {linger}: sent {sent:.3}, in {time:.3}"
                );
                println!("{story}");
                assert!(results.iter().all(Result::is_ok), "{story}: {results:?}");
                // The first three minutes may be lost, and with them what closed sockets still send.
                let lost = f64::from(180 + linger) * rate as f64 / total;
                assert!(sent < 1.1 + lost && time < 1.15 + lost, "{story}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_even_slower_link_gets_there_in_the_end() {
    for rate in [8_000, 16_000] {
        let store = quick_store();
        let network = Network::new(Link::steady(rate), &store, 0);
        upload(uploader(&network), &store, PATH, 17 * MIB).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_store_that_takes_a_few_parts_at_a_time_gets_them_all() {
    for throttle in
        [Throttle::SlowDown, Throttle::TooManyRequests, Throttle::RequestTimeout, Throttle::HangUp]
    {
        for capacity in [1, 4, 10] {
            let store =
                Store::new(Habits { capacity, throttle, ..Habits::of(Brand::AwsWithKms) }, 0);
            let network = Network::new(Link::steady(10_000_000), &store, 0);
            let result = upload(uploader(&network), &store, PATH, 200 * MIB).await;
            let throttled = store.state().throttled;
            let story = format!(
                "{capacity} and {throttle:?}: {throttled} refused in {:?}: {result:?}",
                network.now()
            );
            println!("{story}");
            // The link alone takes 21 s, for 25 parts.
            assert!(
                result.is_ok() && (1..50).contains(&throttled) && network.now() < seconds(45.0),
                "{story}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_completion_is_never_aborted_whatever_happens_while_it_runs() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Event {
        Outage(Outage, f64),
        Cancel,
        Drop,
    }
    let outages = OUTAGES
        .into_iter()
        .flat_map(|outage| [0.1, 100.0, 9000.0].map(|length| Event::Outage(outage, length)));
    let data = noise(5 * MIB + 1);
    for event in outages.chain([Event::Cancel, Event::Drop]) {
        for (brand, completion_time) in
            [(Brand::Ceph, 6.0), (Brand::Ceph, 150.0), (Brand::Aws, 150.0)]
        {
            let store = Store::new(
                Habits { completion_time: seconds(completion_time), ..Habits::of(brand) },
                0,
            );
            let at = seconds(3.0);
            let link = match event {
                Event::Outage(outage, length) => {
                    with_outage(10_000_000, at, seconds(length), outage)
                }
                _ => Link::steady(10_000_000),
            };
            let network = Network::new(link, &store, 0);
            let job = Job {
                cancel_after: (event == Event::Cancel).then_some(at),
                ..Job::new(PATH, Source::Bytes, data.clone())
            };
            let running = job.run(uploader(&network).with_part_size(5 * MIB as u64).unwrap());
            let result =
                timeout(if event == Event::Drop { at } else { 20 * MINUTE }, running).await;
            let ended = network.now();
            sleep(200 * MINUTE).await;

            let story =
                format!("{event:?} on {brand:?} in {completion_time} s: {result:?} at {ended:?}");
            assert_eq!(store.read(PATH), Some(Fingerprint::of(&data)), "{story}");
            assert_eq!(store.state().aborts_during_completion, 0, "{story}");
            match (event, result) {
                (Event::Drop, result) => assert!(result.is_err(), "{story}"),
                (Event::Outage(_, ..=100.0), result) => assert!(result.unwrap().is_ok(), "{story}"),
                (Event::Cancel, result) if completion_time < 10.0 => {
                    assert!(result.unwrap().is_ok(), "{story}")
                }
                (_, result) => {
                    let error = result.unwrap().unwrap_err();
                    assert!(error.may_be_stored() && error.upload_id().is_some(), "{story}");
                    assert!(event != Event::Cancel || ended < at + seconds(11.0), "{story}");
                }
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_conditional_put_that_loses_connections_stays_one() {
    for lost in 1..8 {
        let store = Store::new(Habits::of(Brand::Ceph), 0);
        let first = Network::new(Link::steady(1_000_000), &store, 0);
        upload(uploader(&first), &store, PATH, 100).await.unwrap();
        let before = store.read(PATH);

        // They come closer together than the object takes to send.
        let starts = (1..=lost).map(|index| seconds(1.5) * index);
        let outages = starts.map(|start| (start..start + seconds(0.001), Outage::Reset)).collect();
        let network = Network::new(Link { outages, ..Link::steady(1_000_000) }, &store, 0);
        let upload =
            uploader(&network).upload(format!("https://store.example{PATH}"), noise(2 * MIB));
        let error = upload.header("if-none-match", "*").await.unwrap_err();
        assert_eq!(error.refusal().unwrap().status(), 412, "{error:?}");
        assert!(
            store.read(PATH) == before
                && store.state().uploads.is_empty()
                && store.state().completions == 0
        );
    }
}

#[tokio::test(start_paused = true)]
async fn clones_share_the_limit_on_requests() {
    type Setting = fn(Uploader) -> Uploader;
    let settings: [(Setting, usize); 3] = [
        (|uploader| uploader, 64),
        (|uploader| uploader.with_request_limit(5), 5),
        (|uploader| uploader.with_request_limit(5).with_concurrency(80), 80),
    ];
    for (setting, expected) in settings {
        let store = quick_store();
        let network = Network::new(Link::steady(1_000_000_000), &store, 0);
        let uploader = setting(uploader(&network)).with_part_size(5 * MIB as u64).unwrap();
        let paths: Vec<String> = (0..100).map(|index| format!("{PATH}{index}")).collect();
        let results =
            join_all(paths.iter().map(|path| upload(uploader.clone(), &store, path, 5 * MIB + 1)))
                .await;
        assert!(results.iter().all(Result::is_ok));
        assert_eq!(network.traffic.lock().unwrap().most_under_way, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_large_upload_does_not_starve_small_ones() {
    let store = quick_store();
    let network = Network::new(Link::steady(1_000_000), &store, 0);
    let uploader = uploader(&network).with_request_limit(2);
    let small = async {
        sleep(seconds(30.0)).await;
        upload(uploader.clone(), &store, "/bucket/small", 100 * KIB).await.unwrap();
        network.now()
    };
    let (large, small_ended) =
        tokio::join!(upload(uploader.clone(), &store, PATH, 200 * MIB), small);
    // Two parts of the large one take 17 s, and all of it 210 s.
    assert!(large.is_ok() && small_ended < seconds(50.0), "{small_ended:?}");
}

#[tokio::test(start_paused = true)]
async fn the_progress_of_others_does_not_keep_a_failing_upload_waiting_for_ever() {
    let store = quick_store();
    let network = Network::new(Link::steady(1_000_000), &store, 0);
    let client = layer("s3").layer(network.client());
    let throttling = tower::service_fn(move |request: http::Request<RequestBody>| {
        let is_throttled = request.uri().path() == PATH;
        client.clone().oneshot(request).map_ok(move |mut response| {
            if is_throttled {
                *response.status_mut() = http::StatusCode::SERVICE_UNAVAILABLE;
            }
            response
        })
    });
    let uploader = Uploader::new(throttling).with_request_limit(1);
    let others = async || {
        while network.now() < 60 * MINUTE {
            upload(uploader.clone(), &store, "/bucket/other", 100 * KIB).await.unwrap();
        }
    };
    tokio::select! {
        _ = async { tokio::join!(others(), others()) } => panic!("it is still waiting"),
        result = upload(uploader.clone(), &store, PATH, 1) => assert!(result.is_err()),
    }
    assert!((PATIENCE..PATIENCE + MINUTE).contains(&network.now()), "{:?}", network.now());
}

#[tokio::test(start_paused = true)]
async fn waiting_for_the_stack_to_be_ready_is_no_stall() {
    let store = quick_store();
    let network = Network::new(Link { buffer: 64 * KIB, ..Link::steady(100_000) }, &store, 0);
    let limited =
        ServiceBuilder::new().concurrency_limit(1).layer(layer("s3")).service(network.client());
    let paths: Vec<String> = (0..8).map(|index| format!("{PATH}{index}")).collect();
    // Each has an uploader of its own, so that they meet only in the stack.
    let uploads =
        paths.iter().map(|path| upload(Uploader::new(limited.clone()), &store, path, 10 * MIB));
    assert!(join_all(uploads).await.iter().all(Result::is_ok));
    assert_eq!(network.traffic.lock().unwrap().arrivals.len(), 8);
}
