//! The library as a program uses it, over reqwest and with its defaults: many files beside AWS's
//! transfer manager, small calls beside aws-sdk-s3, and the writer beside our own file upload.
//!
//! This program starts itself again as each contender, with that one's name and a folder of files.

#[path = "../common/mod.rs"]
mod common;
mod process;
#[allow(dead_code, reason = "the `upload` benchmark uses the rest")]
mod sink;

use std::{
    env, fs,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use aws_sdk_s3_transfer_manager as manager;
use common::*;
use process::*;
use tokio::{io::AsyncWriteExt, task::JoinSet};
use tower::ServiceBuilder;
use tower_sigv4::{Config, FileBody, RetryLayer, SendExt, SigV4Layer, Signer, Uploader};

const PLACE: &str = "TLS, 90 MB/s a connection";
const AT_ONCE: usize = 64;
const LARGE: usize = 2048 * MIB;
const PUTS: usize = 50_000;
const PUTS_AT_ONCE: usize = 32;

fn main() {
    if let [_, contender, folder] = &env::args().collect::<Vec<_>>()[..]
        && let Some(contender) = contender.strip_prefix("run-")
    {
        return contend(contender, Path::new(folder));
    }
    let home = tempfile::tempdir().unwrap();
    let (tls, certificate) = sink::tls();
    let target =
        Target { roots: home.path().join("roots"), endpoint: sink::discarding(tls, S3_RATE) };
    fs::write(&target.roots, certificate).unwrap();
    let command = |contender: &str, folder: &Path| {
        let mut command = target.command(env::current_exe().unwrap());
        command.arg(format!("run-{contender}")).arg(folder);
        command
    };
    let mut report = Report::new("workloads");

    for (work, count, len) in [
        ("10,000 files of 64 KiB", 10_000, 64 * KIB),
        ("2,000 files of 900 KiB", 2_000, 900 * KIB),
        ("40 files of 100 MiB", 40, 100 * MIB),
    ] {
        if is_selected(work) {
            let files = make_files(count, len);
            let [ours, theirs] = race_all(
                count * len,
                [&|| command("files", files.path()), &|| command("manager", files.path())],
            );
            row(
                &mut report,
                &format!("Upload {work}; {PLACE}"),
                ours,
                "aws-sdk-s3-transfer-manager",
                theirs,
            );
        }
    }
    if is_selected("writer") {
        let file = make_files(1, LARGE);
        let run = |contender| command(contender, file.path());
        let [limit, slices, bytes] =
            race_all(LARGE, [&|| run("files"), &|| run("write_all"), &|| run("write_bytes")]);
        for (method, ours) in [("write_all", slices), ("write_bytes", bytes)] {
            row(
                &mut report,
                &format!("Upload through {method}, signed; {PLACE}"),
                ours,
                "limit: our upload of the file",
                limit,
            );
        }
    }
    if is_selected("puts") {
        let run = |contender| command(contender, home.path());
        let [ours, theirs, limit] =
            race_all(PUTS * KIB, [&|| run("puts"), &|| run("sdk"), &|| run("unsigned")]);
        let work = format!("50,000 PUTs of 1 KiB; {PLACE}");
        row(&mut report, &work, ours, "aws-sdk-s3", theirs);
        row(&mut report, &work, ours, "limit: bare reqwest", limit);
    }
}

fn make_files(count: usize, len: usize) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let data = noise(len);
    for index in 0..count {
        fs::write(folder.path().join(index.to_string()), &data).unwrap();
    }
    // So that no contender shares the machine with the writing back.
    assert!(std::process::Command::new("sync").status().unwrap().success());
    folder
}

#[tokio::main]
async fn contend(contender: &str, folder: &Path) {
    let files: Vec<PathBuf> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    match contender {
        "files" => upload_files(files).await,
        "manager" => upload_files_with_manager(files).await,
        "write_all" | "write_bytes" => write_from_memory(contender).await,
        "puts" => put_small_objects().await,
        "unsigned" => put_small_objects_unsigned().await,
        "sdk" => put_small_objects_with_sdk().await,
        _ => panic!("no such contender"),
    }
    print_peak_memory();
}

/// Runs `work` on every item, in `at_once` tasks.
async fn for_each<T, Work>(
    items: Vec<T>,
    at_once: usize,
    work: impl Fn(T) -> Work + Clone + Send + 'static,
) where
    T: Send + 'static,
    Work: Future<Output = ()> + Send,
{
    let items = Arc::new(Mutex::new(items));
    let mut tasks = JoinSet::new();
    for _ in 0..at_once {
        let items = Arc::clone(&items);
        let work = work.clone();
        tasks.spawn(async move {
            let next = move || items.lock().unwrap().pop();
            while let Some(item) = next() {
                work(item).await;
            }
        });
    }
    tasks.join_all().await;
}

fn url(key: impl std::fmt::Display) -> String {
    format!("{}/bucket/{key}", env::var("AWS_ENDPOINT_URL").unwrap())
}

async fn uploader() -> Uploader {
    Uploader::new(Config::load().unwrap().client("s3").await.unwrap())
}

async fn upload_files(files: Vec<PathBuf>) {
    let uploader = uploader().await;
    let upload = move |path: PathBuf| {
        let uploader = uploader.clone();
        async move {
            let file = FileBody::open(&path).await.unwrap();
            uploader.upload(url(path.file_name().unwrap().display()), file).await.unwrap();
        }
    };
    for_each(files, AT_ONCE, upload).await;
}

async fn upload_files_with_manager(files: Vec<PathBuf>) {
    let client = manager::Client::new(manager::from_env().load().await);
    let upload = move |path: PathBuf| {
        let upload =
            client.upload().bucket("bucket").key(path.file_name().unwrap().to_str().unwrap());
        async move {
            let body = manager::io::InputStream::from_path(path).unwrap();
            upload.body(body).initiate().unwrap().join().await.unwrap();
        }
    };
    for_each(files, AT_ONCE, upload).await;
}

async fn write_from_memory(method: &str) {
    let piece = noise(MIB);
    let mut writer = uploader().await.upload_writer(url("key")).open().unwrap();
    for _ in 0..LARGE / MIB {
        match method {
            "write_all" => writer.write_all(&piece).await.unwrap(),
            _ => writer.write_bytes(piece.clone()).await.unwrap(),
        }
    }
    writer.finish().await.unwrap();
}

async fn put_small_objects() {
    let http =
        reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build().unwrap();
    let signing = SigV4Layer::new(Signer::new("s3", REGION).unwrap(), Config::load().unwrap());
    let aws = ServiceBuilder::new().layer(RetryLayer::new()).layer(signing).service(http.clone());
    let data = noise(KIB);
    let put = move |index: usize| {
        let sending = aws.send(http.put(url(index)).body(data.clone()));
        async move { assert!(sending.await.unwrap().status().is_success()) }
    };
    for_each((0..PUTS).collect(), PUTS_AT_ONCE, put).await;
}

async fn put_small_objects_unsigned() {
    let http = reqwest::Client::new();
    let data = noise(KIB);
    let put = move |index: usize| {
        let sending = http.put(url(index)).body(data.clone()).send();
        async move { assert!(sending.await.unwrap().status().is_success()) }
    };
    for_each((0..PUTS).collect(), PUTS_AT_ONCE, put).await;
}

async fn put_small_objects_with_sdk() {
    let client = aws_sdk_s3::Client::new(&aws_config::load_from_env().await);
    let data = noise(KIB);
    let put = move |index: usize| {
        let request =
            client.put_object().bucket("bucket").key(index.to_string()).body(data.clone().into());
        async move { drop(request.send().await.unwrap()) }
    };
    for_each((0..PUTS).collect(), PUTS_AT_ONCE, put).await;
}
