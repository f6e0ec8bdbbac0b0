//! Many uploads on one `Uploader`, with every kind of trouble drawn from a seed.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};
use tower::Layer;
use tower_sigv4::{Checksum, Payload, UploadError, Uploaded, Uploader};

use super::{
    PATIENCE,
    content::Fingerprint,
    network::{Link, Network, Outage, Straggle},
    seconds, seeds,
    source::{Job, SOURCES},
    store::{Brand, Habits, Store, Throttle},
    uploader,
};
use crate::support::{KIB, MIB, MINUTE, Random, layer, noise, on_paused_time};

const PART: usize = 5 * MIB;
/// What an upload holds beside its parts: a writer's queue, and the block that is being filled.
const SLACK: usize = 5 * MIB / 2;

#[derive(Debug)]
struct World {
    link: Link,
    habits: Habits,
    request_limit: Option<usize>,
    is_over_reqwest: bool,
    memory_limit: usize,
}

struct Plan {
    job: Job,
    start: Duration,
    drop_after: Option<Duration>,
}

struct Outcome {
    /// `None` if it was dropped.
    result: Option<Result<Uploaded, UploadError>>,
    took: Duration,
    progress: u64,
}

/// What the streams have been read for and the store does not have yet.
#[derive(Default)]
struct Held {
    read: HashMap<String, usize>,
    most_over_allowance: usize,
}

fn draw_world(random: &mut Random, total: usize) -> (World, Duration) {
    let rate = random.pick(&[32_000, 100_000, 1_000_000, 10_000_000, 100_000_000]);
    let completion_time = seconds(random.pick(&[0.1, 0.1, 6.0, 90.0]));
    let connection_rate = random.pick(&[100_000, 5_000_000, u64::MAX, u64::MAX]);
    let slowest = rate.min(connection_rate);
    let span = seconds(total as f64 / slowest as f64 + 0.5) + completion_time;
    let mut outages = Vec::new();
    let mut earliest = Duration::ZERO;
    for _ in 0..random.below(4) {
        let start = earliest + span * random.below(700) as u32 / 1000;
        let length = seconds(random.pick(&[0.3, 3.0, 30.0, 200.0, 295.0, 3000.0]))
            * (500 + random.below(501) as u32)
            / 1000;
        let outage = random.pick(&[
            Outage::Reset,
            Outage::Gateway(502),
            Outage::Gateway(504),
            Outage::Pause,
            Outage::Silence,
            Outage::Freeze,
        ]);
        outages.push((start..start + length, outage));
        // Two with no progress between them would be one. After a silent one that takes a stall.
        earliest = start
            + length
            + if matches!(outage, Outage::Pause | Outage::Silence) {
                6 * MINUTE
            } else {
                MINUTE / 2
            };
    }
    let straggles =
        [Straggle::RespondsAfter(seconds(10.0)), Straggle::Crawls(100_000.min(slowest))];
    let stragglers =
        (0..random.below(3)).map(|_| (random.below(12) as usize, random.pick(&straggles)));
    let link = Link {
        stragglers: stragglers.collect(),
        linger: random.pick(&[Duration::ZERO, 2 * MINUTE]),
        rate,
        connection_rate,
        buffer: random.pick(&[64 * KIB, MIB, 4 * MIB, 9 * MIB]),
        latency: Duration::from_millis(random.pick(&[1, 20, 300])),
        outages,
        lost_responses_percent: random.pick(&[0, 0, 10]),
    };
    let habits = Habits {
        capacity: random.pick(&[1, 4, usize::MAX, usize::MAX]),
        throttle: random.pick(&[
            Throttle::SlowDown,
            Throttle::TooManyRequests,
            Throttle::RequestTimeout,
            Throttle::HangUp,
        ]),
        completion_time,
        glitch_percent: random.pick(&[0, 0, 20]),
        ..Habits::of(random.pick(&[Brand::Aws, Brand::AwsWithKms, Brand::Ceph, Brand::Ceph]))
    };
    let request_limit = random.pick(&[Some(1), Some(3), None, None]);
    let is_over_reqwest = random.below(2) == 0;
    let memory_limit = random.pick(&[0, 2 * PART, 512 * MIB]);
    (World { link, habits, request_limit, is_over_reqwest, memory_limit }, span)
}

fn draw_plan(random: &mut Random, index: usize, data: Bytes, span: Duration) -> Plan {
    let moment = span * random.below(1500) as u32 / 1000;
    let ending = random.below(8);
    let job = Job {
        payload: random.pick(&[
            Payload::Auto,
            Payload::Unsigned,
            Payload::Unsigned,
            Payload::Hashed,
        ]),
        checksum: random.pick(&[None, None, Some(Checksum::Crc32c), Some(Checksum::Crc64Nvme)]),
        host: random.pick(&["store.example", "store.example", "other.example"]),
        keeps_parts: random.below(8) == 0,
        cancel_after: (ending == 0).then_some(moment),
        ..Job::new(&format!("/bucket/{index}"), random.pick(&SOURCES), data)
    };
    let start = span * random.pick(&[0, 0, 1, 5]) / 10;
    Plan { job, start, drop_after: (ending == 1).then_some(moment) }
}

async fn run(plan: &Plan, uploader: Uploader, store: &Store, held: &Arc<Mutex<Held>>) -> Outcome {
    sleep(plan.start).await;
    let progress = Arc::new(Mutex::new(0));
    let mut job = plan.job.clone();
    job.on_progress = Arc::new({
        let progress = Arc::clone(&progress);
        move |bytes| assert!(std::mem::replace(&mut *progress.lock().unwrap(), bytes) < bytes)
    });
    job.on_read = Arc::new({
        let path = job.path.clone();
        let store = store.clone();
        let held = Arc::clone(held);
        move |len| {
            let mut held = held.lock().unwrap();
            held.read.entry(path.clone()).and_modify(|read| *read += len);
            let taken = |path| store.state().taken.get(path).map_or(0, |&bytes| bytes as usize);
            let over = held
                .read
                .iter()
                .map(|(path, read)| read.saturating_sub(taken(path) + PART + SLACK));
            held.most_over_allowance = held.most_over_allowance.max(over.sum());
        }
    });
    held.lock().unwrap().read.insert(job.path.clone(), 0);
    let began = tokio::time::Instant::now();
    let result = timeout(plan.drop_after.unwrap_or(1000 * MINUTE), job.run(uploader)).await.ok();
    held.lock().unwrap().read.remove(&plan.job.path);
    let progress = *progress.lock().unwrap();
    Outcome { result, took: began.elapsed(), progress }
}

/// Returns how many uploads had to succeed, how many there were, and when each request arrived.
async fn simulate(seed: u64, noise: &Bytes) -> (usize, usize, Vec<Duration>) {
    let mut random = Random::new(seed);
    let sizes: Vec<usize> = (0..=random.below(5))
        .map(|_| random.pick(&[0, 1000, 300 * KIB, PART, PART + 1, 2 * PART, 4 * PART + 77]))
        .collect();
    let (world, span) = draw_world(&mut random, sizes.iter().sum());
    let plans: Vec<Plan> = (sizes.iter().enumerate())
        .map(|(index, &size)| draw_plan(&mut random, index, noise.slice(index..index + size), span))
        .collect();

    let store = Store::new(world.habits, seed);
    let network = Network::new(world.link.clone(), &store, !seed);
    let uploader = match world.is_over_reqwest {
        true => Uploader::new(layer("s3").layer(network.reqwest_client())),
        false => uploader(&network),
    };
    let uploader = (world.request_limit.into_iter().fold(uploader, Uploader::with_request_limit))
        .with_memory_limit(world.memory_limit as u64)
        .with_part_size(PART as u64)
        .unwrap();
    let held = Arc::default();
    let outcomes =
        join_all(plans.iter().map(|plan| run(plan, uploader.clone(), &store, &held))).await;
    sleep(300 * MINUTE).await;

    let story = format!("seed {seed}, {world:?}");
    let traffic = network.traffic.lock().unwrap();
    assert!(
        store.state().aborts_during_completion == 0 && store.state().lost.is_empty(),
        "{story}"
    );
    assert!(
        traffic.under_way == 0 && traffic.most_under_way <= world.request_limit.unwrap_or(64),
        "{story}"
    );
    assert!(held.lock().unwrap().most_over_allowance <= world.memory_limit, "{story}");

    // Waits that follow each other are one: an outage, a full store, and a silent completion.
    let slowest = world.link.rate.min(world.link.connection_rate);
    let is_ever_full = store.state().throttled > 0;
    let full_time = seconds(if is_ever_full { PART as f64 / slowest as f64 } else { 0.0 });
    let longest_outage = PATIENCE - world.habits.completion_time - full_time;
    let (freezes, outages): (Vec<_>, Vec<_>) =
        world.link.outages.iter().partition(|(_, outage)| *outage == Outage::Freeze);
    let is_survivable = outages.iter().all(|(time, _)| time.end - time.start < longest_outage);
    let frozen: Duration = freezes.iter().map(|(time, _)| time.end - time.start).sum();
    let mut required = 0;
    for (Plan { job, start, drop_after }, Outcome { result, took, progress }) in
        plans.iter().zip(&outcomes)
    {
        let Job { path, source, data, checksum, cancel_after, keeps_parts, .. } = job;
        let len = data.len();
        let story = format!(
            "{story}: {path}, {len} bytes from {source:?} at {start:?}: {result:?} after {took:?}"
        );
        let content = Fingerprint::of(data);
        let stored = store.read(path);
        assert!(stored.is_none_or(|stored| stored == content), "{story}");
        assert!(result.is_some() || drop_after.is_some(), "it hangs in {story}");

        // Nobody can abort an upload whose ID never arrived. It has no parts.
        let state = store.state();
        let mut open = state
            .uploads
            .iter()
            .filter(|(_, upload)| upload.path == *path && !upload.parts.is_empty());
        let left_open = open.next().map(|(id, _)| id.as_str());
        // An upload that was never reached fails fast, and a lost completion needs proof.
        let was_reached = traffic.reached.contains(path)
            || world.link.outages.is_empty() && world.habits.throttle != Throttle::HangUp;
        let is_provable = world.habits.brand != Brand::AwsWithKms || checksum.is_some();
        let must_succeed =
            is_survivable && was_reached && cancel_after.is_none() && drop_after.is_none();
        required += usize::from(must_succeed);
        match result {
            Some(Ok(object)) => {
                assert!(stored.is_some() && left_open.is_none(), "{story}");
                assert!(object.size() == len as u64 && *progress == len as u64, "{story}");
                let crc = checksum.and_then(|checksum| content.crc(&checksum.to_string()));
                assert_eq!(object.checksum(), checksum.zip(crc.as_deref()), "{story}");
            }
            Some(Err(error)) => {
                assert!(stored.is_none() || error.may_be_stored(), "{story}");
                assert!(left_open.is_none() || error.upload_id() == left_open, "{story}");
                assert!(!must_succeed || !is_provable && stored.is_some(), "{story}");
                assert!(
                    cancel_after.is_none_or(|time| *took < time + frozen + seconds(21.0)),
                    "{story}"
                );
            }
            None => assert!(left_open.is_none() || *keeps_parts || !is_survivable, "{story}"),
        }
    }
    (required, plans.len(), traffic.arrivals.clone())
}

#[test]
fn every_upload_ends_in_its_object_or_an_honest_error() {
    let noise = noise(5 * PART);
    let mut required = 0;
    let mut all = 0;
    for seed in seeds(0..200) {
        let counts = on_paused_time(simulate(seed, &noise));
        required += counts.0;
        all += counts.1;
    }
    println!("{required} of {all} uploads had to succeed");
    assert!(required * 3 > all, "{required} of {all}");
}

#[test]
fn a_seed_replays_with_its_jitter() {
    let noise = noise(5 * PART);
    for seed in seeds(0..6) {
        assert_eq!(
            on_paused_time(simulate(seed, &noise)),
            on_paused_time(simulate(seed, &noise)),
            "seed {seed}"
        );
    }
}
