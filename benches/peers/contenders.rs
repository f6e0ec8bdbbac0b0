//! The programs that `workloads` times. Each has its library's defaults.

use std::{
    env, fs,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use aws_sdk_s3_transfer_manager as manager;
use tokio::{io::AsyncWriteExt, task::JoinSet};
use tower::ServiceBuilder;
use tower_sigv4::{
    Config, Downloader, FileBody, RetryLayer, SendExt, SigV4Layer, Signer, Uploader,
};

use crate::{common::*, process::print_peak_memory};

const AT_ONCE: usize = 64;
pub const LARGE: usize = 2048 * MIB;
pub const PUTS: usize = 50_000;
const PUTS_AT_ONCE: usize = 32;

/// An upload sends the files in `folder`. A download writes `COUNT` objects of `LEN` bytes there.
#[tokio::main]
pub async fn contend(contender: &str, folder: &Path) {
    let files: Vec<PathBuf> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    match contender {
        "files" => upload_files(files).await,
        "manager" => upload_files_with_manager(files).await,
        "write_all" | "write_bytes" => write_from_memory(contender).await,
        "puts" => put_small_objects().await,
        "unsigned" => put_small_objects_unsigned().await,
        "download" => download(folder).await,
        "download_with_manager" => download_with_manager(folder).await,
        "client_puts" => put_small_objects_with_client().await,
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

fn downloads(folder: &Path) -> Vec<(String, PathBuf)> {
    let [count, len] =
        ["COUNT", "LEN"].map(|name| env::var(name).unwrap().parse::<usize>().unwrap());
    (0..count).map(|index| (format!("{len}-{index}"), folder.join(index.to_string()))).collect()
}

async fn download(folder: &Path) {
    let downloader = Downloader::new(Config::load().unwrap().client("s3").await.unwrap());
    let download = move |(key, path): (String, PathBuf)| {
        let download = downloader.download(url(key));
        async move { assert!(download.to_file(path).await.unwrap().verified_by().is_some()) }
    };
    for_each(downloads(folder), AT_ONCE, download).await;
}

async fn download_with_manager(folder: &Path) {
    let client = manager::Client::new(manager::from_env().load().await);
    let download = move |(key, path): (String, PathBuf)| {
        let download = client.download().bucket("bucket").key(key);
        async move { drop(download.write_to_path(path).await.unwrap().join().await.unwrap()) }
    };
    for_each(downloads(folder), AT_ONCE, download).await;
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

async fn put_small_objects_with_client() {
    let s3 = Config::load().unwrap().client("s3").await.unwrap();
    let data = noise(KIB);
    let put = move |index: usize| {
        let sending = s3.put(url(index)).body(data.clone()).send();
        async move { drop(sending.await.unwrap()) }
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
