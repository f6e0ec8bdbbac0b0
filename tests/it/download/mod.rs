//! `Downloader`, mostly against a simulated `store` on paused time.

mod store;

mod bandwidth;
mod files;
mod protocol;
mod simulation;
mod streams;
mod verifying;

use bytes::Bytes;
use futures_util::TryStreamExt;
use tower::Layer;
use tower_sigv4::{Checksum, Download, Downloader, Error};

use self::store::Store;
use crate::support::{KIB, layer};

const PART: usize = 64 * KIB;

fn downloader(store: &Store) -> Downloader {
    Downloader::new(layer("s3").layer(store.service())).with_part_size(PART as u64).unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum To {
    File,
    Stream,
}

/// Returns the bytes, and the kind of checksum that they were verified by. A failure must leave no file.
async fn run(download: Download, to: To) -> Result<(Bytes, Option<Checksum>), Error> {
    if to == To::Stream {
        let stream = download.stream().await?;
        let verified_by = stream.expected_checksum().map(|(algorithm, _)| algorithm);
        return Ok((stream.try_collect::<Vec<_>>().await?.concat().into(), verified_by));
    }
    let folder = tempfile::tempdir().unwrap();
    let result = download.to_file(folder.path().join("file")).await;
    assert_eq!(folder.path().read_dir().unwrap().count(), usize::from(result.is_ok()));
    let verified_by = result?.verified_by().map(|(algorithm, _)| algorithm);
    Ok((std::fs::read(folder.path().join("file")).unwrap().into(), verified_by))
}
