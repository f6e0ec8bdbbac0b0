//! The whole, right object in the file, or the file as it was.

use std::{fs, io, time::Duration};

use tokio::time::{sleep, timeout};
use tower_sigv4::{Checksum, ErrorKind};

use super::{PART, downloader, store::*};
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn an_older_file_is_replaced_only_by_the_whole_object() {
    let data = noise(4 * PART);
    for ending in ["stored", "synced", "refused", "wrong", "cancelled", "dropped", "panic"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        fs::write(&path, "older").unwrap();
        let store = Store::new(&data, Stored::OnePut(Checksum::Crc32), move |seen, _| {
            let fault = match ending {
                "refused" => Fault::Refuse(403, "AccessDenied"),
                "wrong" => Fault::Flip(0),
                "cancelled" | "dropped" => Fault::NoConnection,
                _ => return None,
            };
            seen.header("range")?.starts_with("bytes=131072-").then_some(fault)
        });
        let download = downloader(&store).download(URL);
        let download = match ending {
            "synced" => download.sync_to_disk(),
            "cancelled" => download.cancel_on(sleep(Duration::from_secs(1))),
            "panic" => download.on_progress(|_| std::panic::resume_unwind(Box::new(()))),
            _ => download,
        };
        let result = timeout(Duration::from_secs(2), download.to_file(&path)).await.ok();
        let expected = match ending {
            "refused" => Some(Err(ErrorKind::Refused)),
            "wrong" => Some(Err(ErrorKind::ChecksumMismatch)),
            "cancelled" => Some(Err(ErrorKind::Cancelled)),
            "panic" => Some(Err(ErrorKind::BodyFailed)),
            "dropped" => None,
            _ => Some(Ok(data.len() as u64)),
        };
        assert_eq!(
            result.map(|result| result.map(|object| object.size()).map_err(|error| error.kind())),
            expected
        );
        let is_stored = matches!(expected, Some(Ok(_)));
        assert!(fs::read(&path).unwrap() == if is_stored { &data[..] } else { b"older" });
        assert_eq!(folder.path().read_dir().unwrap().count(), 1, "{ending}");

        let requests = store.state().requests.len();
        sleep(MINUTE).await;
        assert_eq!(store.state().requests.len(), requests, "{ending}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_result_and_the_listeners_describe_the_whole_object() {
    let (data, folder) = (noise(3 * PART), tempfile::tempdir().unwrap());
    let store = Store::healthy(&data, Stored::FullObject(Checksum::Crc32c));
    let (sender, receiver) = std::sync::mpsc::channel();
    let size = sender.clone();
    let download = (downloader(&store).download(URL))
        .on_size(move |bytes| size.send(("size", bytes)).unwrap())
        .on_progress(move |bytes| sender.send(("progress", bytes)).unwrap());
    let object = download.to_file(folder.path().join("file")).await.unwrap();

    let heard: Vec<_> = receiver.try_iter().collect();
    assert!(heard[0] == ("size", 3 * PART as u64) && heard[1..].is_sorted());
    assert_eq!(heard.last(), Some(&("progress", 3 * PART as u64)));
    assert_eq!(object.verified_by(), Some((Checksum::Crc32c, &*checksum(Checksum::Crc32c, &data))));
    assert_eq!(object.etag(), Some(&*store.state().object.as_ref().unwrap().etag));
    assert!(
        object.headers()["content-length"] == "196608"
            && !object.headers().contains_key("content-range")
    );
}

#[tokio::test(start_paused = true)]
async fn a_place_that_cannot_be_written_is_named_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::healthy(&noise(3 * PART), Stored::Plain);
    let mut cases = vec![
        (folder.path().join("missing/file"), io::ErrorKind::NotFound),
        (folder.path().join("missing/"), io::ErrorKind::IsADirectory),
        (folder.path().to_owned(), io::ErrorKind::IsADirectory),
    ];
    cases.extend(
        cfg!(target_os = "linux").then(|| ("/dev/full".into(), io::ErrorKind::StorageFull)),
    );
    for (path, cause) in cases {
        assert!(store.state().requests.is_empty());
        let error = downloader(&store).download(URL).to_file(&path).await.unwrap_err();
        assert!(
            error.kind() == ErrorKind::FileUnwritable
                && error.to_string().contains(path.to_str().unwrap())
        );
        let source = std::error::Error::source(&error).unwrap();
        assert_eq!(source.downcast_ref::<io::Error>().unwrap().kind(), cause);
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_pipe_a_link_and_a_private_file_stay_what_they_are() {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

    let (data, folder) = (noise(4 * PART), tempfile::tempdir().unwrap());
    let [pipe, link, private] = ["pipe", "link", "private"].map(|name| folder.path().join(name));
    let download =
        || downloader(&Store::healthy(&data, Stored::OnePut(Checksum::Crc32))).download(URL);

    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let (read, written) =
        tokio::join!(tokio::fs::read(&pipe), download().sync_to_disk().to_file(&pipe));
    assert!(written.unwrap().verified_by().is_some() && read.unwrap() == data);
    assert!(pipe.metadata().unwrap().file_type().is_fifo());

    symlink("private", &link).unwrap();
    download().to_file(&link).await.unwrap();
    fs::set_permissions(&private, fs::Permissions::from_mode(0o600)).unwrap();
    fs::write(&private, "older").unwrap();
    download().to_file(&link).await.unwrap();
    assert!(link.is_symlink() && fs::read(&private).unwrap() == data);
    assert_eq!(private.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}
