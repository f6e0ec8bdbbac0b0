//! The upload with no set-up: a made-up file, sent to an S3 server inside this process and
//! downloaded again.

use std::{net::SocketAddr, path::Path, time::Instant};

use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use s3s::{auth::SimpleAuth, service::S3ServiceBuilder};
use tokio::{
    fs::{self, File},
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};
use tower_sigv4::{BoxError, Config, Downloader};

use crate::{
    Args,
    common::{MIB, client::Client, describe_speed, interrupt::Interrupt},
};

const ACCESS_KEY_ID: &str = "demo";
const SECRET: &str = "demo-secret";

pub async fn run(args: &Args, interrupt: &Interrupt) -> Result<(), BoxError> {
    // Dropping this removes the files and the server's copy.
    let directory = tempfile::tempdir()?;
    let source = directory.path().join("source");
    let root = directory.path().join("server");
    fs::create_dir_all(root.join("bucket")).await?;
    let address = start_server(&root).await?;
    println!("uploading {} bytes to an embedded S3 server at {address}", args.size);
    interrupt.guard(write_noise(&source, args.size)).await?;

    let endpoint = format!("http://{address}");
    let variables = [
        ("AWS_ACCESS_KEY_ID", ACCESS_KEY_ID),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
        ("AWS_ENDPOINT_URL", &endpoint),
        ("no_proxy", "*"),
    ];
    let s3 = Config::builder().environment(variables).load()?.client_in("s3", "us-east-1")?;
    let url: String = s3.object_url("bucket", "object")?;
    crate::upload(args, &source, url.parse()?, Client::Ready(s3.clone()), interrupt).await?;

    let (restored, started) = (directory.path().join("restored"), Instant::now());
    let download = Downloader::new(s3).download(url).cancel_on(interrupt.pressed());
    let size: u64 = download.to_file(&restored).await?.size();
    println!("downloaded {}", describe_speed(size, started.elapsed()));
    println!("those rates are the embedded server's limit: it hashes and copies every byte");
    interrupt.guard(compare(&source, &restored)).await?;
    println!("verified: the downloaded bytes are the ones sent");
    Ok(())
}

async fn start_server(root: &Path) -> Result<SocketAddr, BoxError> {
    let files = s3s_fs::FileSystem::new(root)
        .map_err(|error| format!("cannot start the server: {error:?}"))?;
    let mut builder = S3ServiceBuilder::new(files);
    builder.set_auth(SimpleAuth::from_single(ACCESS_KEY_ID, SECRET));
    let service = builder.build();

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(
                http1::Builder::new().serve_connection(TokioIo::new(socket), service.clone()),
            );
        }
    });
    Ok(address)
}

/// Writes bytes that never repeat, so that a chunk out of place would show.
async fn write_noise(path: &Path, size: u64) -> Result<(), BoxError> {
    let mut file = File::create(path).await?;
    let mut block = vec![0; MIB as usize];
    for start in (0..size).step_by(block.len()) {
        for (word, offset) in block.chunks_exact_mut(8).zip(start..) {
            word.copy_from_slice(&offset.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes());
        }
        file.write_all(&block[..(size - start).min(MIB) as usize]).await?;
    }
    Ok(file.flush().await?)
}

async fn compare(sent: &Path, stored: &Path) -> Result<(), BoxError> {
    let mut sent = File::open(sent).await?;
    let mut stored = File::open(stored).await?;
    let size = sent.metadata().await?.len();
    if stored.metadata().await?.len() != size {
        return Err("the download has another length".into());
    }
    let mut ours = vec![0; MIB as usize];
    let mut theirs = vec![0; MIB as usize];
    for start in (0..size).step_by(ours.len()) {
        let len = (size - start).min(MIB) as usize;
        tokio::try_join!(sent.read_exact(&mut ours[..len]), stored.read_exact(&mut theirs[..len]))?;
        if ours[..len] != theirs[..len] {
            return Err(format!("the download differs in the MiB from byte {start}").into());
        }
    }
    Ok(())
}
