//! Killing an upload, and going on with it.

use std::{
    sync::{Arc, Mutex, OnceLock},
    time::Duration,
};

use bytes::Bytes;
use tokio::time::{sleep, timeout};
use tower_sigv4::{
    Checksum, ErrorKind, Payload, Upload, UploadError, UploadWriter, Uploaded, Uploader,
};

use super::{
    PATH,
    content::Fingerprint,
    network::{Link, Network},
    seconds, seeds,
    source::{Job, SOURCES, Source},
    store::{Brand, Habits, Store},
    uploader,
};
use crate::support::{KIB, MIB, MINUTE, Random, chain, kind, noise};

const RATE: u64 = 10_000_000;
const PART: usize = 5 * MIB;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Change {
    None,
    OneByte,
    Grew,
    Shrank,
}

/// Runs `job` until its process is killed, and returns the ID that it had saved.
async fn kill(
    store: &Store,
    job: Job,
    configure: impl Fn(Uploader) -> Uploader,
    after: Duration,
) -> Option<String> {
    let network = Network::new(Link::steady(RATE), store, 0);
    let id = Arc::new(OnceLock::new());
    let saved = Arc::clone(&id);
    let job = Job { on_upload_id: Arc::new(move |id| saved.set(id.to_owned()).unwrap()), ..job };
    let result = timeout(after, job.run(configure(uploader(&network)))).await;
    network.traffic.lock().unwrap().is_killed = true;
    // What was in the sockets' buffers still lands.
    sleep(MINUTE).await;
    id.get().cloned().filter(|id| result.is_err() && store.state().uploads.contains_key(id))
}

/// The store's first two parts of an upload of four.
async fn half_done(brand: Brand, checksum: Option<Checksum>) -> (Store, Job) {
    let store = Store::new(Habits::of(brand), 0);
    let job = Job { checksum, ..Job::new(PATH, Source::Bytes, noise(4 * PART)) };
    let one_by_one =
        |uploader: Uploader| uploader.with_part_size(PART as u64).unwrap().with_concurrency(1);
    let id = kill(&store, job.clone(), one_by_one, seconds(1.15)).await;
    assert_eq!(store.state().uploads[id.as_ref().unwrap()].parts.len(), 2);
    (store, Job { resume: id, ..job })
}

async fn go_on(store: &Store, job: Job) -> Result<Uploaded, UploadError> {
    job.run(uploader(&Network::new(Link::steady(RATE), store, 0))).await
}

fn changed(data: &Bytes, change: Change, random: &mut Random) -> Bytes {
    let mut bytes = data.to_vec();
    let at = random.below(data.len() as u64) as usize;
    match change {
        Change::None => {}
        Change::OneByte => bytes[at] ^= 1,
        Change::Grew => bytes.extend_from_slice(&data[..at / 2 + 1]),
        Change::Shrank => bytes.truncate(at),
    }
    bytes.into()
}

/// Returns the bytes that the resume skipped.
async fn simulate(seed: u64, noise: &Bytes) -> u64 {
    let mut random = Random::new(seed);
    let brand = random.pick(&[Brand::Aws, Brand::AwsWithKms, Brand::Ceph, Brand::SeaweedFs]);
    let store =
        Store::new(Habits { page_size: random.pick(&[1, 2, 1000]), ..Habits::of(brand) }, seed);
    let checksum = random.pick(&[
        None,
        Some(Checksum::Crc32c),
        Some(Checksum::Crc64Nvme),
        Some(Checksum::Sha256),
    ]);
    let part = random.pick(&[PART, PART + 3, 8 * MIB]);
    let concurrency = random.pick(&[1, 2, 24]);
    let configure = |uploader: Uploader| {
        uploader.with_part_size(part as u64).unwrap().with_concurrency(concurrency)
    };
    let mut data = noise.slice(..random.pick(&[2 * part, 3 * part + 1, 4 * part - 100 * KIB]));
    let mut job = Job {
        checksum,
        payload: random.pick(&[Payload::Auto, Payload::Unsigned]),
        ..Job::new(PATH, Source::Bytes, data.clone())
    };

    // A resumed upload can be killed too.
    let mut changes = Vec::new();
    for _ in 0..=random.below(2) {
        let after =
            seconds(data.len() as f64 / RATE as f64) * (100 + random.below(900) as u32) / 1000;
        job.source = random.pick(&SOURCES);
        let Some(id) = kill(&store, job.clone(), configure, after).await else { return 0 };
        changes.push(random.pick(&[
            Change::None,
            Change::None,
            Change::OneByte,
            Change::Grew,
            Change::Shrank,
        ]));
        data = changed(&data, *changes.last().unwrap(), &mut random);
        job = Job { resume: Some(id), data: data.clone(), ..job };
    }

    let id = job.resume.clone().unwrap();
    let listed = store.state().uploads[&id].parts.clone();
    let is_provable = brand != Brand::AwsWithKms || checksum.is_some();
    let skippable = data.chunks(part).zip(1..).filter(|(chunk, number)| {
        let Some(parts) = listed.get(number).filter(|_| is_provable) else { return false };
        let counted = if brand == Brand::SeaweedFs { parts } else { &parts[parts.len() - 1..] };
        counted.iter().all(|part| part.content == Fingerprint::of(chunk))
    });
    let skippable: u64 = skippable.map(|(chunk, _)| chunk.len() as u64).sum();
    // Unless a whole part is listed, nothing tells the part size, and the setting is needed.
    let shows_size = listed.values().flatten().any(|listed| listed.content.len == part as u64);
    let is_ambiguous = listed
        .values()
        .flatten()
        .any(|listed| (PART as u64..part as u64).contains(&listed.content.len));

    let progress = Arc::new(Mutex::new(0));
    let heard = Arc::clone(&progress);
    job.on_progress = Arc::new(move |bytes| *heard.lock().unwrap() = bytes);
    job.source = random.pick(&SOURCES);
    // AWS names the checksum, so it need not be asked for again.
    job.checksum = checksum.filter(|_| !store.habits.is_aws() || random.below(2) == 0);
    let taken_before = store.state().taken.remove(PATH);
    let uploader = uploader(&Network::new(Link::steady(RATE), &store, 0));
    let story = format!(
        "seed {seed}: {brand:?}, {checksum:?}, {changes:?}, {:?} after {taken_before:?}",
        job.source
    );
    let result =
        job.run(if shows_size && !is_ambiguous { uploader } else { configure(uploader) }).await;

    let has_leftovers =
        listed.keys().any(|&number| number as usize > data.len().div_ceil(part).max(1));
    if brand == Brand::Ceph && has_leftovers {
        let error = result.unwrap_err();
        assert!(
            error.upload_id() == Some(&id) && chain(&error).contains("more parts"),
            "{story}: {error:?}"
        );
        assert!(store.state().uploads.contains_key(&id) && store.read(PATH).is_none(), "{story}");
        return 0;
    }
    let object = result.unwrap_or_else(|error| panic!("{story}: {error:?}"));
    let content = Fingerprint::of(&data);
    assert_eq!(store.read(PATH), Some(content), "{story}");
    assert_eq!(*progress.lock().unwrap(), content.len, "{story}");
    assert_eq!(
        store.state().taken.get(PATH).copied().unwrap_or(0),
        content.len - skippable,
        "{story}"
    );
    if let Some(crc) = checksum.and_then(|checksum| content.crc(&checksum.to_string())) {
        assert_eq!(object.checksum(), checksum.zip(Some(&*crc)), "{story}");
    }
    skippable
}

#[tokio::test(start_paused = true)]
async fn a_resume_sends_exactly_the_parts_that_are_not_provably_there() {
    let noise = noise(32 * MIB);
    let mut skipping = 0;
    let seeds = seeds(0..80);
    for seed in seeds.clone() {
        skipping += usize::from(simulate(seed, &noise).await > 0);
    }
    assert!(skipping * 3 > seeds.count(), "{skipping}");
}

#[tokio::test(start_paused = true)]
async fn a_listing_of_more_than_a_page_is_read_to_its_end() {
    const PARTS: u64 = 1030;
    // The parts differ in their first bytes, and share the memory of the rest.
    let zeros = Bytes::from(vec![0; PART - 8]);
    let rest = Fingerprint::of(&zeros);
    let parts = (0..PARTS).map(|number| Fingerprint::of(&number.to_le_bytes()).then(rest));
    let content = parts.fold(Fingerprint::default(), Fingerprint::then);
    let send = async |upload: Upload<UploadWriter>| {
        let mut writer = upload.extension(Payload::Unsigned).open()?;
        for number in 0..PARTS {
            writer.write_bytes(number.to_le_bytes().to_vec()).await?;
            writer.write_bytes(zeros.clone()).await?;
        }
        writer.finish().await
    };
    let store = Store::new(Habits::of(Brand::AwsWithKms), 0);
    let uploader = uploader(&Network::new(Link::steady(1_000_000_000), &store, 0));
    let url = format!("https://store.example{PATH}");

    let watched = store.clone();
    let nearly_done = async move {
        while watched.state().uploads.values().all(|upload| upload.parts.len() < 1010) {
            sleep(Duration::from_millis(1)).await;
        }
    };
    let first = uploader
        .clone()
        .with_part_size(PART as u64)
        .unwrap()
        .with_concurrency(4)
        .upload_writer(&url);
    let first = first.checksum(Checksum::Crc64Nvme).keep_parts();
    let error = send(first.cancel_on(nearly_done)).await.unwrap_err();
    let id = error.upload_id().unwrap();
    sleep(MINUTE).await;
    let listed = store.state().uploads[id].parts.len() as u64;
    store.state().taken.clear();

    let object = send(uploader.upload_writer(&url).resume(id)).await.unwrap();
    assert_eq!(store.read(PATH), Some(content));
    assert_eq!(object.checksum(), Some((Checksum::Crc64Nvme, &*content.crc("crc64nvme").unwrap())));
    assert!(listed > 1000 && store.state().taken[PATH] == (PARTS - listed) * PART as u64);
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_is_gone_is_an_error_that_names_it() {
    for brand in [Brand::Aws, Brand::Ceph] {
        let (store, job) = half_done(brand, None).await;
        go_on(&store, job.clone()).await.unwrap();
        for id in [job.resume.clone().unwrap(), String::new()] {
            let error =
                go_on(&store, Job { resume: Some(id.clone()), ..job.clone() }).await.unwrap_err();
            assert!(
                chain(&error).contains(&format!("{id:?}")) && error.upload_id().is_none(),
                "{error:?}"
            );
            assert_eq!(kind(Err::<(), _>(error)), ErrorKind::CannotResume);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_cannot_fit_is_an_error_and_keeps_its_parts() {
    let crc = Some(Checksum::Crc32c);
    for (created, asked, len, cause) in [
        (crc, Some(Checksum::Sha256), None, "created with the checksum crc32c, not sha256"),
        (None, crc, None, "another checksum, or none"),
        (None, None, Some(10_000 * PART as u64 + 1), "more than 10,000"),
    ] {
        let (store, job) = half_done(Brand::Aws, created).await;
        let id = job.resume.clone().unwrap();
        let error = match len {
            None => go_on(&store, Job { checksum: asked, ..job }).await.unwrap_err(),
            Some(len) => {
                let uploader = uploader(&Network::new(Link::steady(RATE), &store, 0));
                let upload = uploader.upload_writer(format!("https://store.example{PATH}"));
                upload
                    .header("content-length", len)
                    .resume(&id)
                    .open()
                    .unwrap()
                    .finish()
                    .await
                    .unwrap_err()
            }
        };
        assert!(chain(&error).contains(cause) && error.upload_id() == Some(&id), "{error:?}");
        assert_eq!(kind(Err::<(), _>(error)), ErrorKind::CannotResume);
        assert_eq!(store.state().uploads[&id].parts.len(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_resume_that_is_cancelled_keeps_the_parts() {
    let (store, job) = half_done(Brand::Ceph, None).await;
    let error =
        go_on(&store, Job { cancel_after: Some(seconds(0.2)), ..job.clone() }).await.unwrap_err();
    assert!(error.is_cancelled() && error.upload_id() == job.resume.as_deref(), "{error:?}");
    go_on(&store, job.clone()).await.unwrap();
    assert_eq!(store.read(PATH), Some(Fingerprint::of(&job.data)));
}

#[tokio::test(start_paused = true)]
async fn a_resume_that_fails_before_its_first_request_still_names_its_parts() {
    let (store, job) = half_done(Brand::Ceph, None).await;
    let uploader = uploader(&Network::new(Link::steady(RATE), &store, 0));
    for (name, value) in [("not a name", "a"), ("content-length", "1"), ("content-md5", "a")] {
        let upload = uploader.upload(format!("https://store.example{PATH}"), job.data.clone());
        let error =
            upload.header(name, value).resume(job.resume.clone().unwrap()).await.unwrap_err();
        assert_eq!(error.upload_id(), job.resume.as_deref(), "{error:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_older_object_with_the_same_bytes_does_not_pass_for_a_resumed_one() {
    let (store, job) = half_done(Brand::Aws, Some(Checksum::Crc32c)).await;
    go_on(&store, Job { resume: None, ..job.clone() }).await.unwrap();
    store.state().fails_completions = true;
    let error = go_on(&store, job.clone()).await.unwrap_err();
    assert_eq!(error.upload_id(), job.resume.as_deref(), "{error:?}");

    store.state().fails_completions = false;
    go_on(&store, job).await.unwrap();
    assert!(store.state().uploads.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_part_that_is_listed_with_no_size_is_still_proved() {
    let (store, job) = half_done(Brand::Ceph, None).await;
    store.state().hides_sizes = true;
    store.state().taken.clear();
    let uploader = uploader(&Network::new(Link::steady(RATE), &store, 0));
    job.clone().run(uploader.with_part_size(PART as u64).unwrap()).await.unwrap();
    assert_eq!(store.read(PATH), Some(Fingerprint::of(&job.data)));
    assert_eq!(store.state().taken[PATH], 2 * PART as u64);
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_cannot_be_resumed_is_aborted_and_begun_again() {
    for obstacle in ["none", "shrunk", "denied", "not implemented", "gone", "checksum"] {
        for source in [Source::File, Source::Writer] {
            let brand = if obstacle == "checksum" { Brand::Aws } else { Brand::Ceph };
            let (store, job) = half_done(brand, None).await;
            let heard = Arc::new(Mutex::new((0, 0)));
            let (ids, progress) = (Arc::clone(&heard), Arc::clone(&heard));
            let mut job = Job {
                source,
                may_restart: true,
                on_upload_id: Arc::new(move |_| ids.lock().unwrap().0 += 1),
                on_progress: Arc::new(move |bytes| progress.lock().unwrap().1 = bytes),
                ..job
            };
            match obstacle {
                "shrunk" => job.data.truncate(PART),
                "denied" => store.state().refuses_listing = Some((403, "AccessDenied")),
                "not implemented" => store.state().refuses_listing = Some((501, "NotImplemented")),
                "gone" => store.state().uploads.clear(),
                "checksum" => job.checksum = Some(Checksum::Crc32c),
                _ => {}
            }
            let result = go_on(&store, job.clone()).await;
            let story = format!("{obstacle} from {source:?}: {result:?}");
            assert!(store.state().uploads.is_empty(), "{story}");
            // These two show only after some of the source has been read.
            if source == Source::Writer && matches!(obstacle, "shrunk" | "checksum") {
                let error = result.unwrap_err();
                assert!(error.kind() == ErrorKind::CannotResume && error.upload_id().is_none());
                continue;
            }
            assert_eq!(store.read(PATH), Some(Fingerprint::of(&job.data)), "{story}");
            let new_ids = i32::from(!matches!(obstacle, "none" | "shrunk"));
            assert_eq!(*heard.lock().unwrap(), (new_ids, job.data.len() as u64), "{story}");
        }
    }
}
