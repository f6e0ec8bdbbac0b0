//! One request's trouble is its own, and one host's trouble is that host's.

use std::time::Duration;

use futures_util::{StreamExt, future::join_all, stream};
use tokio::time::sleep;
use tower::{Layer, ServiceExt, service_fn};
use tower_sigv4::{RequestBody, SignedBody, Uploader};

use super::{
    PATH, PATIENCE,
    conditions::{quick_store, upload, with_outage},
    network::{Link, Network, Outage, Straggle},
    seconds,
    source::{Job, Source},
    uploader,
};
use crate::support::{KIB, MIB, MINUTE, layer, noise};

const NEVER: Straggle = Straggle::RespondsAfter(Duration::from_secs(1_000_000));

#[tokio::test(start_paused = true)]
async fn a_request_with_no_response_stalls_on_time_and_holds_up_no_other() {
    for (len, stall) in [(KIB, 61.0), (8 * MIB, 181.0)] {
        let store = quick_store();
        let link = Link { stragglers: vec![(0, NEVER)], ..Link::steady(100_000_000) };
        let network = Network::new(link, &store, 0);
        let uploader = uploader(&network);
        let others = async {
            sleep(seconds(1.0)).await;
            upload(uploader.clone(), &store, "/bucket/healthy", MIB).await.unwrap();
            assert!(network.now() < seconds(1.1), "{:?}", network.now());
            loop {
                sleep(seconds(30.0)).await;
                upload(uploader.clone(), &store, "/bucket/small", 1000).await.unwrap();
            }
        };
        tokio::select! {
            result = upload(uploader.clone(), &store, PATH, len) => drop(result.unwrap()),
            () = others => {}
        }
        assert!(
            (seconds(stall)..seconds(stall + 2.0)).contains(&network.now()),
            "{:?}",
            network.now()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_host_that_has_responded_to_any_clone_is_waited_for() {
    for (length, expected_failures) in [(seconds(10.0), 0..1), (600 * MINUTE, 1..2000)] {
        let store = quick_store();
        let link = with_outage(100_000_000, seconds(0.5), length, Outage::Reset);
        let network = Network::new(link, &store, 0);
        let uploader = uploader(&network);
        let files = if expected_failures.contains(&0) { 2000 } else { 800 };
        let results = stream::iter(0..files).map(async |index| {
            upload(uploader.clone(), &store, &format!("{PATH}{index}"), 10).await
        });
        let failures =
            results.buffer_unordered(32).filter(|result| std::future::ready(result.is_err()));
        let failures = failures.count().await;
        // Each 32 wait for the retry deadline together, although only one at a time is sent.
        let end = seconds(17.0) + (PATIENCE + seconds(10.0)) * failures.div_ceil(32) as u32;
        assert!(expected_failures.contains(&failures), "{failures}");
        assert!(network.now() < end, "{failures} failed in {:?}", network.now());
    }
}

#[tokio::test(start_paused = true)]
async fn a_host_that_hangs_does_not_slow_down_another() {
    let store = quick_store();
    let parts = (20..2000).map(|index| (index, NEVER)).collect();
    let hanging = Network::new(Link { stragglers: parts, ..Link::steady(u64::MAX) }, &store, 0);
    let link = Link { connection_rate: 10_000_000, ..Link::steady(u64::MAX) };
    let healthy = Network::new(link, &store, 0);
    let clients = (hanging.client(), healthy.client());
    let router = service_fn(move |request: http::Request<SignedBody<RequestBody>>| {
        let is_hanging = request.uri().host() == Some("hanging.example");
        if is_hanging { clients.0.clone() } else { clients.1.clone() }.oneshot(request)
    });
    let uploader = Uploader::new(layer("s3").layer(router)).with_part_size(5 * MIB as u64).unwrap();
    let data = noise(20 * MIB);
    let job = Job { host: "hanging.example", ..Job::new("/bucket/stuck", Source::Bytes, data) };
    let stuck = join_all((0..20).map(|_| job.clone().run(uploader.clone())));
    let other = async {
        sleep(seconds(1.0)).await;
        upload(uploader.clone(), &store, PATH, 120 * MIB).await.unwrap();
    };
    tokio::select! {
        _ = stuck => panic!("they ended first"),
        () = other => {}
    }
    // Its 24 parts take 0.53 s, if they all go at once.
    assert!(healthy.now() < seconds(1.9), "{:?}", healthy.now());
    assert_eq!(hanging.traffic.lock().unwrap().most_under_way, 64);
}

#[tokio::test(start_paused = true)]
async fn slow_connections_on_a_fast_link_are_all_used() {
    let store = quick_store();
    let link = Link { connection_rate: 100_000, ..Link::steady(100_000_000) };
    let network = Network::new(link, &store, 0);
    let uploader = uploader(&network).with_part_size(5 * MIB as u64).unwrap();
    upload(uploader, &store, PATH, 120 * MIB).await.unwrap();
    assert_eq!(network.traffic.lock().unwrap().most_under_way, 24);
    assert!(network.now() < seconds(55.0), "{:?}", network.now());
}

#[tokio::test(start_paused = true)]
async fn time_in_which_the_process_was_frozen_does_not_count() {
    // It is frozen while its bytes move, or while it waits out an outage.
    for outage_before in [false, true] {
        let store = quick_store();
        let mut link = with_outage(1_000_000, seconds(5.0), 3 * PATIENCE, Outage::Freeze);
        if outage_before {
            link.outages.insert(0, (seconds(2.0)..seconds(5.0), Outage::Reset));
        }
        let network = Network::new(link, &store, 0);
        upload(uploader(&network), &store, PATH, 17 * MIB).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn an_abort_does_not_wait_behind_other_uploads() {
    let store = quick_store();
    let link = Link { latency: seconds(2.0), ..Link::steady(u64::MAX) };
    let network = Network::new(link, &store, 0);
    let uploader = uploader(&network).with_part_size(5 * MIB as u64).unwrap();
    for uploader in [uploader.clone(), uploader.with_request_limit(8)] {
        let mut writer = uploader.upload_writer("https://store.example/bucket/key").open().unwrap();
        writer.write_bytes(noise(6 * MIB)).await.unwrap();
        sleep(seconds(10.0)).await;
        assert_eq!(store.state().uploads.len(), 1);
        let others = (0..2000).map(|_| upload(uploader.clone(), &store, "/bucket/other", 10));
        let abort = async {
            sleep(seconds(0.1)).await;
            writer.abort().await
        };
        tokio::select! {
            _ = join_all(others) => panic!("they ended first"),
            result = abort => result.unwrap(),
        }
        assert!(store.state().uploads.is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_hangs_again_holds_up_no_other() {
    let store = quick_store();
    let link = Link { stragglers: vec![(0, NEVER), (1, NEVER)], ..Link::steady(100_000_000) };
    let network = Network::new(link, &store, 0);
    let uploader = uploader(&network);
    let healthy = async {
        sleep(seconds(190.0)).await;
        upload(uploader.clone(), &store, "/bucket/healthy", MIB).await.unwrap();
        network.now()
    };
    let (hanging, ended) = tokio::join!(upload(uploader.clone(), &store, PATH, 8 * MIB), healthy);
    assert!(hanging.is_ok() && ended < seconds(191.0), "{ended:?}");
}
