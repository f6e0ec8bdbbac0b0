use std::{collections::HashSet, io::Write};

use http_body::Body;
use http_body_util::BodyExt;
use tower_sigv4::{ErrorKind, FileBody, Payload};

use crate::support::{process::file_of, *};

async fn read(body: FileBody) -> bytes::Bytes {
    body.collect().await.unwrap().to_bytes()
}

#[tokio::test]
async fn files_and_ranges_are_read_exactly() {
    for len in [0, 1, MIB - 1, MIB, 4 * MIB + 1] {
        let (data, file) = (noise(len), file_of(noise(len)));
        let body = FileBody::open(file.path()).await.unwrap();
        assert_eq!((body.size_hint().exact(), body.is_end_stream()), (Some(len as u64), len == 0));

        let (third, half) = (len as u64 / 3, len as u64 / 2);
        let part = body.range(third..len as u64).unwrap();
        let (nested, whole) =
            tokio::join!(read(part.range(half - third..part.len()).unwrap()), read(body));
        assert!(whole == data && nested == data[half as usize..]);
        assert_eq!(kind(part.range(0..part.len() + 1)), ErrorKind::InvalidRange);
        assert_eq!(kind(part.range(part.len() + 1..part.len())), ErrorKind::InvalidRange);
    }
}

#[tokio::test]
async fn a_clone_starts_again_and_buffers_are_reused() {
    let (data, file) = (noise(8 * MIB), file_of(noise(8 * MIB)));
    let (mut body, mut held, mut buffers) =
        (FileBody::open(file.path()).await.unwrap(), None, HashSet::new());
    for _ in 0..7 {
        let frame = body.frame().await.unwrap().unwrap().into_data().unwrap();
        buffers.insert(frame.as_ptr());
        held.replace(frame);
    }
    assert_eq!(buffers.len(), 3);
    assert!(read(body.clone()).await == data);
    assert!(read(body).await == data[7 * MIB..]);
}

#[tokio::test]
async fn a_file_that_changes_size_is_an_error_in_every_mode() {
    for payload in [Payload::Chunked, Payload::Hashed, Payload::Unsigned] {
        for shrinks in [true, false] {
            let mut file = file_of(noise(3 * MIB));
            let body = FileBody::open(file.path()).await.unwrap();
            if shrinks { file.as_file().set_len(2 * MIB as u64 + 5) } else { file.write_all(b"x") }
                .unwrap();
            assert_eq!(
                kind(sent(&layer("s3").with_payload(payload), put(body)).await),
                ErrorKind::FileChanged
            );
        }
    }
}

#[tokio::test]
async fn what_has_no_length_is_refused_by_name() {
    let directory = tempfile::tempdir().unwrap();
    let mut paths = vec![directory.path().to_owned(), directory.path().join("missing")];
    if cfg!(target_os = "linux") {
        let pipe = directory.path().join("pipe");
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        paths.extend([pipe, "/proc/self/status".into()]);
    }
    for path in paths {
        let error = FileBody::open(&path).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::FileUnreadable);
        assert!(error.to_string().contains(path.to_str().unwrap()));
    }
}

#[tokio::test]
async fn a_file_that_is_overwritten_in_place_is_an_error_in_every_range_unless_allowed() {
    use std::io::Seek;

    let mut file = file_of(noise(3 * MIB));
    file.as_file().set_modified(time()).unwrap();
    let body = FileBody::open(file.path()).await.unwrap();
    let mut begun = body.clone();
    begun.frame().await.unwrap().unwrap();
    file.rewind().unwrap();
    file.write_all(b"new").unwrap();

    assert_eq!(kind(begun.collect().await), ErrorKind::FileChanged);
    for range in [0..1, 5..MIB as u64, 2 * MIB as u64..3 * MIB as u64] {
        assert_eq!(kind(body.range(range).unwrap().collect().await), ErrorKind::FileChanged);
    }
    let allowed = body.with_modification_check(false);
    assert_eq!(read(allowed.clone().range(0..3).unwrap()).await, "new");
    file.as_file().set_len(4 * MIB as u64).unwrap();
    assert_eq!(kind(allowed.collect().await), ErrorKind::FileChanged);
}
