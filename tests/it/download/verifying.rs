//! A wrong object never passes, and a right one never fails.

use tower_sigv4::{Checksum, ErrorKind};

use super::{PART, To, downloader, run, store::*};
use crate::support::*;

pub const CHECKSUMMED: [(Stored, Checksum); 6] = [
    (Stored::OnePut(Checksum::Crc64Nvme), Checksum::Crc64Nvme),
    (Stored::OnePut(Checksum::Sha256), Checksum::Sha256),
    (Stored::FullObject(Checksum::Crc64Nvme), Checksum::Crc64Nvme),
    (Stored::FullObject(Checksum::Crc32c), Checksum::Crc32c),
    (Stored::Composite(Checksum::Crc32), Checksum::Crc32),
    (Stored::Composite(Checksum::Sha256), Checksum::Sha256),
];

#[tokio::test(start_paused = true)]
async fn every_kind_of_checksum_passes_the_object_and_catches_a_flipped_bit() {
    let usual = Habits::default();
    let habits =
        [usual, Habits { repeats_checksum: true, ..usual }, Habits { is_seaweedfs: true, ..usual }];
    for (stored, algorithm) in CHECKSUMMED {
        for (habits, len) in
            habits.into_iter().flat_map(|habits| [(habits, 900), (habits, 3 * PART + 900)])
        {
            for (to, flips) in
                [(To::File, false), (To::File, true), (To::Stream, false), (To::Stream, true)]
            {
                let (data, last) = (noise(len), format!("bytes={}-", len - 900));
                let mut store = Store::new(&data, stored, move |seen, _| {
                    (flips && seen.header("range")?.starts_with(&last)).then_some(Fault::Flip(7))
                });
                store.habits = habits;
                let result =
                    run(downloader(&store).download(URL), to).await.map_err(|error| error.kind());
                let expected = if flips {
                    Err(ErrorKind::ChecksumMismatch)
                } else {
                    Ok((data, Some(algorithm)))
                };
                assert!(result == expected, "{stored:?}, {habits:?}, {len}, {to:?}, {flips}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn with_nothing_to_verify_by_it_says_so_or_fails_if_that_is_required() {
    let usual = Habits::default();
    let data = noise(3 * PART);
    let composite = Stored::Composite(Checksum::Crc32);
    for (stored, habits, cause) in [
        (Stored::Plain, usual, "no checksum"),
        (Stored::OnePut(Checksum::Crc32), Habits { refuses_head: true, ..usual }, "403"),
        (composite, Habits { ignores_part_number: true, ..usual }, "parts' sizes"),
        (composite, Habits { ignores_range: true, ..usual }, "parts' sizes"),
    ] {
        for to in [To::File, To::Stream] {
            let mut store = Store::healthy(&data, stored);
            store.habits = habits;
            assert!(
                run(downloader(&store).download(URL), to).await.unwrap() == (data.clone(), None)
            );
            let error =
                run(downloader(&store).download(URL).require_verification(), to).await.unwrap_err();
            assert!(
                error.kind() == ErrorKind::Unverifiable && chain(&error).contains(cause),
                "{error:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_callers_checksum_takes_the_place_of_the_stores() {
    for (len, start) in [(0, 0), (9, 0), (3 * PART, 0), (3 * PART, 5)] {
        for algorithm in [Checksum::Crc32, Checksum::Sha256] {
            for to in [To::File, To::Stream] {
                let data = noise(len);
                let store = Store::healthy(&data, Stored::OnePut(Checksum::Crc32c));
                let expecting = |data: &[u8]| {
                    let download = downloader(&store).download(URL).range(start as u64..);
                    run(download.expect_checksum(algorithm, checksum(algorithm, data)), to)
                };
                assert_eq!(expecting(&data[start..]).await.unwrap().1, Some(algorithm));
                assert_eq!(kind(expecting(b"other").await), ErrorKind::ChecksumMismatch);
                assert!(store.state().requests.iter().all(|seen| seen.method == "GET"));
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn verification_can_be_skipped() {
    for (len, requests) in [(9, 1), (2 * PART, 2)] {
        let mut store =
            Store::new(&noise(len), Stored::OnePut(Checksum::Crc32), |_, _| Some(Fault::Flip(0)));
        store.habits.repeats_checksum = true;
        let download = downloader(&store).download(URL).header("x-amz-checksum-mode", "ENABLED");
        assert_eq!(run(download.skip_verification(), To::File).await.unwrap().1, None);
        assert_eq!(store.state().requests.len(), requests);
    }
}
