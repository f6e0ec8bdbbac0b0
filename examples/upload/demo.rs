//! The upload with no set-up: a made-up file, sent to an S3 server inside this process.

use std::{net::SocketAddr, path::Path};

use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use s3s::{auth::SimpleAuth, service::S3ServiceBuilder};
use tokio::{
    fs::{self, File},
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};
use tower_sigv4::{BoxError, Credentials, SigV4Layer, Signer};

use crate::{Args, MIB, interrupt::Interrupt};

const ACCESS_KEY_ID: &str = "demo";
const SECRET: &str = "demo-secret";

pub async fn run(args: &Args, interrupt: &Interrupt) -> Result<(), BoxError> {
    // Dropping this removes the file and the server's copy.
    let directory = tempfile::tempdir()?;
    let source = directory.path().join("source");
    let root = directory.path().join("server");
    fs::create_dir_all(root.join("bucket")).await?;
    let address = start_server(&root).await?;
    println!("uploading {} bytes to an embedded S3 server at {address}", args.size);
    interrupt.guard(write_noise(&source, args.size)).await?;

    let layer =
        SigV4Layer::new(Signer::new("s3", "us-east-1")?, Credentials::new(ACCESS_KEY_ID, SECRET)?);
    let url = format!("http://{address}/bucket/object").parse()?;
    crate::upload(args, &source, url, layer, interrupt).await?;

    println!("that rate is the embedded server's limit: it hashes and writes every byte");
    interrupt.guard(compare(&source, &root.join("bucket/object"))).await?;
    println!("verified: the stored bytes are the ones sent");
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
        return Err("the stored object has another length".into());
    }
    let mut ours = vec![0; MIB as usize];
    let mut theirs = vec![0; MIB as usize];
    for start in (0..size).step_by(ours.len()) {
        let len = (size - start).min(MIB) as usize;
        tokio::try_join!(sent.read_exact(&mut ours[..len]), stored.read_exact(&mut theirs[..len]))?;
        if ours[..len] != theirs[..len] {
            return Err(format!("the stored object differs in the MiB from byte {start}").into());
        }
    }
    Ok(())
}
