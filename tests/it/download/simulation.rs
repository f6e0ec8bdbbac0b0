//! Downloads with every kind of trouble drawn from a seed. `SIGV4_DOWNLOAD_SEEDS=1000..2000` runs other
//! seeds than the usual.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures_util::TryStreamExt;
use tokio::time::{sleep, timeout};
use tower_sigv4::{Checksum, Download, Error, ErrorKind};

use super::{PART, To, downloader, run, store::*, verifying::CHECKSUMMED};
use crate::support::*;

const RETRY_FOR: Duration = Duration::from_secs(300);

#[derive(Debug)]
struct Case {
    len: usize,
    stored: Stored,
    habits: Habits,
    fault_percent: u64,
    flips: bool,
    to: To,
    reader_pause: Duration,
    replace_after: Option<Duration>,
    cancel_after: Option<Duration>,
}

fn draw(random: &mut Random, span: Duration) -> Case {
    let mut sometimes = |one_in| random.below(one_in) == 0;
    let habits = Habits {
        ignores_range: sometimes(6),
        ignores_if_match: sometimes(2),
        ignores_part_number: sometimes(6),
        repeats_checksum: sometimes(4),
        is_seaweedfs: sometimes(4),
        refuses_head: sometimes(8),
    };
    let (is_plain, flips, is_replaced, is_cancelled) =
        (sometimes(6), sometimes(6), sometimes(6), sometimes(8));
    Case {
        len: random.pick(&[0, 900, PART, PART + 1, 5 * PART + 77]),
        stored: if is_plain { Stored::Plain } else { random.pick(&CHECKSUMMED).0 },
        habits,
        fault_percent: random.pick(&[0, 10, 40]),
        flips,
        to: random.pick(&[To::File, To::Stream]),
        reader_pause: Duration::from_secs(random.pick(&[0, 0, 1, 400])),
        replace_after: is_replaced.then(|| span * random.below(100) as u32 / 100),
        cancel_after: is_cancelled.then(|| span * random.below(100) as u32 / 100),
    }
}

/// None of its faults is permanent, and at most four are of the kind that gets only five attempts.
fn draw_store(random: &mut Random, case: &Case, data: &Bytes, pace: Duration) -> Store {
    let (percent, flips) = (case.fault_percent, case.flips);
    let state = Mutex::new((Random::new(random.below(u64::MAX)), 0, 0));
    let mut store = Store::new(data, case.stored, move |_, _| {
        let (random, glitches, stalls) = &mut *state.lock().unwrap();
        let at = random.below(PART as u64) as usize;
        let fault = random.pick(&[
            Fault::Cut(at),
            Fault::Cut(0),
            Fault::EndEarly(at),
            Fault::Stall(at),
            Fault::NoResponse,
            Fault::NoConnection,
            Fault::Refuse(503, "SlowDown"),
            Fault::Refuse(500, "InternalError"),
            Fault::Whole,
            Fault::Crawl,
        ]);
        if random.below(100) >= percent {
            return (flips && random.below(2) == 0).then_some(Fault::Flip(at % 900));
        }
        // Stalls in a row, with an outage, could add up to the retry deadline.
        let (count, most) = match fault {
            Fault::Refuse(500, _) => (glitches, 3),
            Fault::Stall(_) | Fault::NoResponse => (stalls, 2),
            _ => return Some(fault),
        };
        *count += 1;
        (*count <= most).then_some(fault)
    });
    (store.habits, store.pace) = (case.habits, pace);
    if random.below(2) == 0 {
        let start = pace * random.below(12) as u32 + Duration::from_millis(30);
        let length = Duration::from_secs(random.pick(&[1, 30, 100, 290, 30_000]));
        let fault = random.pick(&[Fault::NoConnection, Fault::NoResponse, Fault::Refuse(502, "")]);
        store.outages.push((start..start + length, fault));
    }
    store
}

async fn read_slowly(
    download: Download,
    pause: Duration,
    read: &mut Vec<u8>,
) -> Result<Option<Checksum>, Error> {
    let mut stream = download.stream().await?;
    while let Some(piece) = stream.try_next().await? {
        read.extend_from_slice(&piece);
        sleep(pause).await;
    }
    Ok(stream.expected_checksum().map(|(algorithm, _)| algorithm))
}

/// Returns whether the download had to succeed.
async fn simulate(seed: u64) -> bool {
    let mut random = Random::new(seed);
    let pace = Duration::from_millis(random.pick(&[1, 50, 500]));
    let case = draw(&mut random, pace * 12 + Duration::from_millis(60));
    let (data, other) = (noise(case.len), noise(case.len + 8).slice(..case.len));
    let store = draw_store(&mut random, &case, &data, pace);
    if let Some(time) = case.replace_after {
        let (store, object) = (store.clone(), Object::new(&other, case.stored));
        tokio::spawn(async move {
            sleep(time).await;
            store.state().object = Some(object);
        });
    }
    let limit = random.pick(&[1, 3, 64]);
    let downloader =
        downloader(&store).with_request_limit(limit).with_memory_limit(random.pick(&[0, 1 << 30]));
    let progress = Arc::new(Mutex::new(None));
    let (sized, moved) = (Arc::clone(&progress), Arc::clone(&progress));
    let mut download = (downloader.download(URL))
        .on_size(move |_| _ = sized.lock().unwrap().get_or_insert(0))
        .on_progress(move |bytes| assert!(moved.lock().unwrap().replace(bytes) < Some(bytes)));
    if let Some(time) = case.cancel_after {
        download = download.cancel_on(sleep(time));
    }

    let mut read = Vec::new();
    let running = async {
        match case.to {
            To::File => run(download, To::File).await,
            To::Stream => read_slowly(download, case.reader_pause, &mut read)
                .await
                .map(|by| (read.clone().into(), by)),
        }
    };
    let result = timeout(1000 * MINUTE, running).await;
    let story = format!("seed {seed}, {case:?}, {:?}, after {:?}", store.outages, store.now());
    let result = result.unwrap_or_else(|_| panic!("it hangs in {story}"));
    sleep(MINUTE).await;
    let (state, progress) = (store.state(), *progress.lock().unwrap());
    assert!(state.in_flight == 0 && state.most_in_flight <= limit, "{story}");

    // Stalls come on top of an outage, and a host that has never responded gets only five attempts.
    let stalls = if case.fault_percent > 0 { 3 * MINUTE } else { Duration::ZERO };
    let is_survivable =
        store.outages.iter().all(|(time, _)| time.end - time.start + stalls < RETRY_FOR)
            && progress.is_some();
    let is_disturbed =
        state.has_flipped || case.replace_after.is_some() || case.cancel_after.is_some();
    match result {
        Ok((bytes, verified_by)) => {
            let is_a_version = bytes == data || (case.replace_after.is_some() && bytes == other);
            assert!(is_a_version || (state.has_flipped && verified_by.is_none()), "{story}");
            assert_eq!(progress, Some(case.len as u64), "{story}");
            let Habits { ignores_range, ignores_part_number, refuses_head, .. } = case.habits;
            let is_awkward =
                ignores_range || ignores_part_number || refuses_head || case.fault_percent > 0;
            let is_empty_composite = case.len == 0 && matches!(case.stored, Stored::Composite(_));
            assert!(
                verified_by.is_some()
                    || case.stored == Stored::Plain
                    || is_awkward
                    || !is_survivable
                    || is_empty_composite,
                "{story}"
            );
        }
        Err(error) => {
            let is_honest = match error.kind() {
                ErrorKind::ChecksumMismatch => state.has_flipped,
                ErrorKind::ObjectChanged => case.replace_after.is_some(),
                ErrorKind::Cancelled => case.cancel_after.is_some(),
                _ => !is_survivable,
            };
            assert!(is_honest && (read.len() < case.len || case.len == 0), "{story}: {error:?}");
        }
    }
    is_survivable && !is_disturbed
}

#[test]
fn every_download_ends_in_its_object_or_an_honest_error() {
    let seeds = seeds("SIGV4_DOWNLOAD_SEEDS", 0..600);
    let required = seeds.clone().filter(|&seed| on_paused_time(simulate(seed))).count();
    println!("{required} of {} downloads had to succeed", seeds.clone().count());
    assert!(required * 3 > seeds.count(), "{required}");
}
