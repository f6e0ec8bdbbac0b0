//! A part that is far slower than its siblings is sent twice, where that is safe.

use super::{
    PATH,
    conditions::upload,
    content::Fingerprint,
    network::{Link, Network, Straggle},
    seconds,
    source::{Job, Source},
    store::{Brand, Habits, Store},
    uploader,
};
use crate::support::{MIB, noise};

const PART: usize = 5 * MIB;
const RATE: u64 = 50_000_000;

/// Uploads `parts` parts. Returns the seconds that it took, and how many were sent twice.
async fn run(
    brand: Brand,
    source: Source,
    parts: usize,
    stragglers: Vec<(usize, Straggle)>,
) -> (f64, usize) {
    let store = Store::new(Habits::of(brand), 0);
    let link = Link { connection_rate: RATE, stragglers, ..Link::steady(u64::MAX) };
    let network = Network::new(link, &store, 0);
    let job = Job::new(PATH, source, noise(parts * PART));
    let uploader = uploader(&network).with_part_size(PART as u64).unwrap().with_concurrency(4);
    job.clone().run(uploader).await.unwrap();
    assert_eq!(store.read(PATH), Some(Fingerprint::of(&job.data)));
    // A creation and a completion come on top.
    (network.now().as_secs_f64(), network.traffic.lock().unwrap().arrivals.len() - 2 - parts)
}

#[tokio::test(start_paused = true)]
async fn a_late_response_or_a_slow_connection_is_not_waited_for() {
    for straggle in [Straggle::RespondsAfter(seconds(10.0)), Straggle::Crawls(RATE / 100)] {
        for (source, part) in [(Source::Bytes, 1), (Source::Bytes, 6), (Source::WriterOfBytes, 3)] {
            let (time, copies) = run(Brand::Aws, source, 6, vec![(part, straggle)]).await;
            assert!(time < 1.5 && copies == 1, "{straggle:?} at {part}: {copies} in {time} s");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn no_part_is_sent_twice_where_an_etag_is_no_md5() {
    for source in [Source::Bytes, Source::WriterOfBytes] {
        let late = vec![(2, Straggle::RespondsAfter(seconds(10.0)))];
        let (time, copies) = run(Brand::AwsWithKms, source, 6, late).await;
        assert!(time > 10.0 && copies == 0, "{copies} in {time} s");
    }
}

#[tokio::test(start_paused = true)]
async fn a_store_that_is_or_becomes_evenly_slow_gets_no_copies_and_many_stragglers_get_two() {
    let late = |index| (index, Straggle::RespondsAfter(seconds(10.0)));
    for (stragglers, expected) in [
        ((1..=12).map(late).collect(), 0),
        ((5..=12).map(late).collect(), 0),
        (vec![late(2), late(5), late(8)], 2),
    ] {
        assert_eq!(run(Brand::Aws, Source::Bytes, 12, stragglers).await.1, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_single_put_is_never_sent_twice_at_once() {
    let store = Store::new(Habits::of(Brand::Aws), 0);
    let stragglers = vec![(5, Straggle::RespondsAfter(seconds(10.0)))];
    let network = Network::new(Link { stragglers, ..Link::steady(RATE) }, &store, 0);
    let uploader = uploader(&network);
    for _ in 0..6 {
        upload(uploader.clone(), &store, PATH, MIB).await.unwrap();
    }
    assert_eq!(network.traffic.lock().unwrap().arrivals.len(), 6);
}
