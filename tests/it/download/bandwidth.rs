//! `BandwidthLimit`, in both directions.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use http::{Request, Response};
use http_body::Body;
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep};
use tower::{Layer, service_fn};
use tower_sigv4::{BandwidthLimit, BoxError, Downloader, RequestBody, Uploader};

use super::{PART, To, downloader, run, store::*};
use crate::support::*;

/// When each piece of a body passed, and its length.
type Pieces = Arc<Mutex<Vec<(Instant, usize)>>>;

/// Takes any upload, and fails the test if a body is silent for as long as S3 would wait.
async fn take(
    body: impl Body<Data = bytes::Bytes, Error: Into<BoxError>>,
    pieces: Pieces,
) -> Result<Response<String>, BoxError> {
    let mut body = std::pin::pin!(body);
    while let Some(frame) =
        tokio::time::timeout(Duration::from_secs(20), body.frame()).await.unwrap()
    {
        pieces
            .lock()
            .unwrap()
            .push((Instant::now(), frame.map_err(Into::into)?.into_data().unwrap().len()));
    }
    let text =
        "<CompleteMultipartUploadResult><UploadId>u</UploadId></CompleteMultipartUploadResult>";
    Ok(Response::builder().header("etag", "e").body(text.to_owned())?)
}

fn uploader(pieces: &Pieces, limit: &BandwidthLimit) -> Uploader {
    let pieces = Arc::clone(pieces);
    let service = service_fn(move |request: Request<tower_sigv4::SignedBody<RequestBody>>| {
        take(request.into_body(), Arc::clone(&pieces))
    });
    Uploader::new(layer("s3").layer(service)).with_attempts(1).with_bandwidth_limit(limit.clone())
}

/// The most bytes in any one second from `start` on.
fn busiest_second(pieces: &Pieces, start: Instant) -> usize {
    let pieces = pieces.lock().unwrap();
    let pieces = &pieces[pieces.partition_point(|(time, _)| *time <= start)..];
    let within = |index: usize| {
        pieces[index..]
            .iter()
            .take_while(move |(time, _)| *time - pieces[index].0 < Duration::from_secs(1))
    };
    (0..pieces.len()).map(|index| within(index).map(|(_, len)| len).sum()).max().unwrap()
}

#[tokio::test(start_paused = true)]
async fn uploads_and_downloads_share_a_rate_that_can_be_changed() {
    let (pieces, limit, began) =
        (Pieces::default(), BandwidthLimit::new(2_000_000), Instant::now());
    let store = Store::healthy(&noise(4 * MIB), Stored::Plain);
    let (log, mut before) = (Arc::clone(&pieces), 0);
    let download = downloader(&store)
        .with_bandwidth_limit(limit.clone())
        .download(URL)
        .on_progress(move |bytes| {
            log.lock()
                .unwrap()
                .push((Instant::now(), (bytes - std::mem::replace(&mut before, bytes)) as usize));
        });
    let upload =
        uploader(&pieces, &limit).with_part_size(5 << 20).unwrap().upload(URL, noise(6 * MIB));
    let lower = async {
        sleep(Duration::from_secs(2)).await;
        assert!((1_900_000..2_200_000).contains(&busiest_second(&pieces, began)));
        limit.set_rate(500_000);
    };
    let (downloaded, uploaded, ()) =
        tokio::join!(run(download, To::Stream), upload.into_future(), lower);
    assert!(downloaded.is_ok() && uploaded.is_ok());
    let busiest = busiest_second(&pieces, began + Duration::from_secs(2));
    assert!((475_000..550_000).contains(&busiest), "{busiest}");
    // 4 MB in two seconds, and the other 6.5 MB in thirteen.
    assert!((14.5..15.5).contains(&began.elapsed().as_secs_f64()), "{:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_low_rate_narrows_the_concurrency_and_causes_no_stall() {
    let (pieces, limit) = (Pieces::default(), BandwidthLimit::new(1000));
    // In chunks, each of which takes over a minute to fill.
    let upload = uploader(&pieces, &limit)
        .upload(URL, noise(2 * PART))
        .extension(tower_sigv4::Payload::Chunked);
    upload.await.unwrap();

    let store = Store::healthy(&noise(6 * PART + 6), Stored::Plain);
    let downloader = Downloader::new(layer("s3").layer(store.service()))
        .with_part_size(PART as u64 + 1)
        .unwrap();
    let downloader = downloader.with_attempts(1).with_stall_timeout(Duration::from_secs(2));
    run(downloader.with_bandwidth_limit(limit).download(URL), To::Stream).await.unwrap();
    // Two ranges, and the `HEAD`.
    assert_eq!(store.state().most_in_flight, 3);
}

#[tokio::test(start_paused = true)]
async fn a_small_body_over_reqwest_and_an_unsigned_one_are_paced_too() {
    let pieces = Pieces::default();
    let (signed, unsigned) = (Arc::clone(&pieces), Arc::clone(&pieces));
    let reqwest = service_fn(move |mut request: reqwest::Request| {
        let taking = take(request.body_mut().take().unwrap(), Arc::clone(&signed));
        async { taking.await.map(reqwest::Response::from) }
    });
    let bare = service_fn(move |request: Request<RequestBody>| {
        take(request.into_body(), Arc::clone(&unsigned))
    });
    for uploader in [Uploader::new(layer("s3").layer(reqwest)), Uploader::new(bare)] {
        let began = Instant::now();
        uploader
            .with_bandwidth_limit(BandwidthLimit::new(1000))
            .upload(URL, noise(5000))
            .await
            .unwrap();
        assert!(busiest_second(&pieces, began) <= 1100 && began.elapsed() < Duration::from_secs(6));
    }
}

#[tokio::test(start_paused = true)]
async fn neither_a_host_that_hangs_nor_a_rate_that_keeps_changing_stops_the_bytes() {
    let limit = BandwidthLimit::new(500_000);
    let hanging = Store::new(&noise(9), Stored::Plain, |_, _| Some(Fault::NoResponse));
    let stuck =
        Downloader::new(layer("s3").layer(hanging.service())).with_bandwidth_limit(limit.clone());
    (0..32).for_each(|_| drop(tokio::spawn(run(stuck.download(URL), To::Stream))));

    let store = Store::healthy(&noise(32 * PART), Stored::Plain);
    let download = downloader(&store).with_bandwidth_limit(limit.clone()).download(URL);
    tokio::spawn(async move {
        for step in 1.. {
            sleep(Duration::from_millis(16)).await;
            limit.set_rate(500_000 + step % 2);
        }
    });
    tokio::time::timeout(Duration::from_secs(6), run(download, To::Stream)).await.unwrap().unwrap();
}
