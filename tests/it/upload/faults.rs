//! The whole object or nothing: every fault at every call, from each kind of source.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use tower::ServiceBuilder;
use tower_sigv4::{Checksum, FileBody, Payload, RequestBody, RetryLayer, Uploader};

use crate::support::{body::*, process::file_of, store::*, *};

const FAULTS: [Fault; 13] = [
    Fault::Refuse(503, "SlowDown"),
    Fault::Refuse(500, "InternalError"),
    Fault::Refuse(403, "AccessDenied"),
    Fault::RefuseAndHangUp(403, "AccessDenied"),
    Fault::RefuseAndHangUp(503, "SlowDown"),
    Fault::NoConnection,
    Fault::CutInBody,
    Fault::StallInBody,
    Fault::LoseAnswer,
    Fault::StallAnswer,
    Fault::CutAnswer,
    Fault::ErrorAfter200,
    Fault::WrongChecksum,
];
const CALLS: [Call; 7] =
    [Call::Put, Call::Begin, Call::Part(1), Call::Part(2), Call::Complete, Call::Abort, Call::Head];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    File,
    Bytes,
    Reader,
    Body,
}

/// What ends an upload from our side.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    SourceFails,
    Cancelled(u64),
    Dropped(u64),
}

#[derive(Debug)]
struct Case {
    seed: u64,
    source: Source,
    in_parts: bool,
    /// Each fault, with how many times in a row it strikes.
    faults: Vec<(Call, Fault, usize)>,
    mishap: Option<Mishap>,
}

/// Returns whether the upload succeeded.
async fn check(case: &Case, noise: &Bytes) -> bool {
    let mut random = Random::new(case.seed);
    let data =
        noise.slice(..if case.in_parts { 5 * MIB + 1 } else { 1 } + random.below(300_000) as usize);
    let faults = case.faults.clone();
    let mut store = Store::new(move |call, before| {
        faults.iter().find(|fault| fault.0 == call && before < fault.2).map(|fault| fault.1)
    });
    store.has_plain_etags = random.below(2) == 0;
    let checksum = random.pick(&[None, Some(Checksum::Crc32c), Some(Checksum::Crc64Nvme)]);

    let (fails, file) = (
        case.mishap == Some(Mishap::SourceFails),
        file_of(if case.source == Source::File { &data[..] } else { &[] }),
    );
    let source = match case.source {
        Source::File => FileBody::open(file.path()).await.unwrap().into(),
        Source::Bytes => data.clone().into(),
        Source::Reader => RequestBody::from_reader(std::io::Cursor::new(data.clone())),
        Source::Body if fails => RequestBody::wrap(Script::frames(&data, 70_001).then(Step::Fail)),
        Source::Body => RequestBody::wrap(Script::frames(&data, 70_001)),
    };
    if fails {
        file.as_file().set_modified(time()).unwrap();
    }

    let signer = layer("s3").with_payload(random.pick(&[
        Payload::Auto,
        Payload::Chunked,
        Payload::Unsigned,
    ]));
    let client =
        ServiceBuilder::new().layer(RetryLayer::new()).layer(signer).service(store.service());
    let uploader = Uploader::new(client)
        .with_part_size(5 * MIB as u64)
        .unwrap()
        .with_concurrency(1 + random.below(3) as usize);
    let progress = Arc::new(Mutex::new(vec![0]));
    let log = Arc::clone(&progress);
    let mut upload =
        uploader.upload(URL, source).on_progress(move |bytes| log.lock().unwrap().push(bytes));
    if let Some(checksum) = checksum {
        upload = upload.checksum(checksum);
    }
    if random.below(2) == 0 {
        upload = upload.header("if-none-match", "*");
    }
    let result = match case.mishap {
        Some(Mishap::Cancelled(millis)) => {
            Some(upload.cancel_on(tokio::time::sleep(Duration::from_millis(millis))).await)
        }
        Some(Mishap::Dropped(millis)) => {
            tokio::time::timeout(Duration::from_millis(millis), upload).await.ok()
        }
        _ => Some(upload.await),
    };
    if result.is_none() {
        tokio::time::sleep(60 * MINUTE).await;
    }

    let (is_whole, calls) = (store.holds(&data), store.calls());
    let (state, progress) = (store.state.lock().unwrap(), progress.lock().unwrap());
    let story = format!("{case:?}: {result:?} after {calls:?}");
    assert!(is_whole || state.object.is_none(), "a partial object in {story}");
    assert!(!state.raced_abort && state.under_way == 0, "{story}");
    assert!(progress.is_sorted() && *progress.last().unwrap() <= data.len() as u64, "{story}");
    // Five attempts, and one question with next to no body. An outage gets more.
    let is_outage = |fault| {
        !matches!(fault, Fault::Refuse(500 | 403, _) | Fault::ErrorAfter200 | Fault::WrongChecksum)
    };
    let most = if case.faults.iter().any(|fault| is_outage(fault.1)) { 2 * 99 } else { 6 };
    assert!(
        calls.iter().all(|call| calls.iter().filter(|other| *other == call).count() <= most),
        "{story}"
    );

    // Nobody can abort an upload whose ID never arrived. It has no parts.
    let strikes = |call: Call| case.faults.iter().filter(move |fault| fault.0 == call);
    let nameless = strikes(Call::Begin).filter(|fault| {
        matches!(fault.1, Fault::LoseAnswer | Fault::StallAnswer | Fault::CutAnswer)
    });
    let empty = state.open.values().filter(|parts| parts.is_empty()).count();
    let left_open = state.open.len() - empty.min(nameless.map(|fault| fault.2).sum());
    // Nor is one aborted whose completion may be running.
    let may_be_completing = strikes(Call::Complete).any(|fault| is_outage(fault.1));
    assert!(left_open == 0 || strikes(Call::Abort).count() > 0 || may_be_completing, "{story}");
    match &result {
        Some(Ok(object)) => {
            assert!(is_whole && left_open == 0 && !fails, "{story}");
            assert_eq!(
                (object.size(), *progress.last().unwrap()),
                (data.len() as u64, data.len() as u64),
                "{story}"
            );
            assert_eq!(
                (object.etag(), object.version_id()),
                (Some(&*state.object.as_ref().unwrap().etag), Some("v1")),
                "{story}"
            );
            let expected = checksum.map(|checksum| crc(&checksum.to_string(), &[data]));
            assert_eq!(object.checksum(), checksum.zip(expected.as_deref()), "{story}");
        }
        Some(Err(error)) => {
            assert!(!is_whole || error.may_be_stored(), "{story}");
            assert!(
                left_open == 0 || error.upload_id().is_some_and(|id| state.open.contains_key(id)),
                "{story}"
            );
        }
        None => {}
    }
    matches!(result, Some(Ok(_)))
}

#[tokio::test(start_paused = true)]
async fn every_fault_at_every_call_from_every_source() {
    let (noise, mut seed) = (noise(6 * MIB), 0);
    for source in [Source::File, Source::Bytes, Source::Reader, Source::Body] {
        for (call, fault) in CALLS.into_iter().flat_map(|call| FAULTS.map(|fault| (call, fault))) {
            for times in [1, 99] {
                let mut faults = vec![(call, fault, times)];
                // These two calls are made only after another has failed.
                faults.extend((call == Call::Abort).then_some((
                    Call::Part(2),
                    Fault::Refuse(403, "AccessDenied"),
                    1,
                )));
                faults.extend((call == Call::Head).then_some((
                    Call::Complete,
                    Fault::LoseAnswer,
                    1,
                )));
                seed += 1;
                let case = Case { seed, source, in_parts: call != Call::Put, faults, mishap: None };
                let is_stored = check(&case, &noise).await;

                let may_pass = !matches!(
                    fault,
                    Fault::Refuse(403, _) | Fault::RefuseAndHangUp(403, _) | Fault::WrongChecksum
                );
                let is_in_doubt =
                    matches!(fault, Fault::LoseAnswer | Fault::StallAnswer | Fault::CutAnswer)
                        && matches!(call, Call::Put | Call::Complete);
                let must_succeed = times == 1 && may_pass && !is_in_doubt && case.faults.len() == 1;
                assert!(is_stored || !must_succeed, "{case:?}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn several_faults_at_once_with_a_failing_source_a_cancel_or_a_drop() {
    let (noise, mut stored) = (noise(6 * MIB), 0);
    for seed in 0..400 {
        let mut random = Random::new(!seed);
        let faults = (0..random.below(4))
            .map(|_| (random.pick(&CALLS), random.pick(&FAULTS), random.pick(&[1, 2, 99])))
            .collect();
        let limit = random.pick(&[8, 8, 200, 200_000]);
        let millis = random.below(limit);
        let mishap = random.pick(&[
            None,
            Some(Mishap::SourceFails),
            Some(Mishap::Cancelled(millis)),
            Some(Mishap::Dropped(millis)),
        ]);
        let sources = [Source::File, Source::Body, Source::Bytes, Source::Reader];
        let source =
            random.pick(&sources[..if mishap == Some(Mishap::SourceFails) { 2 } else { 4 }]);
        stored += usize::from(
            check(&Case { seed, source, in_parts: random.below(4) > 0, faults, mishap }, &noise)
                .await,
        );
    }
    assert!((80..320).contains(&stored), "{stored}");
}
