//! Streams a file or standard input to S3 in signed chunks, in parts if it is large.
//!
//! ```text
//! cargo run --release --example upload                # a demo against an embedded server
//! cargo run --release --example upload -- FILE URL    # with the AWS_* variables
//! tar c . | cargo run --release --example upload -- - URL
//! ```

#[path = "../common/mod.rs"]
mod common;
mod demo;
mod interrupt;
mod multipart;
mod parts;
mod progress;
mod store;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::Instant,
};

use clap::Parser;
use http::Uri;
use tower_sigv4::{
    BoxError, Checksum, Credentials, Payload, SigV4Layer, Signer, escape_object_key,
};

use crate::{interrupt::Interrupt, parts::Upload, store::Store};

const MIB: u64 = 1024 * 1024;

/// Uploads a file to S3. With no arguments, runs a demo against an embedded server.
#[derive(Parser)]
#[command(name = "upload")]
struct Args {
    /// The file to send, or - for standard input
    #[arg(requires = "url")]
    file: Option<PathBuf>,
    /// The object's URL. If it ends in a slash, the file's name is added
    url: Option<String>,
    /// How much the demo sends
    #[arg(long, value_name = "BYTES", default_value_t = 1024 * MIB, conflicts_with = "file")]
    size: u64,
    /// Send anything larger than this in parts of this size, from 5 MiB to 5 GiB
    #[arg(long, value_name = "BYTES", value_parser = parts::parse_part_size)]
    part_size: Option<u64>,
    /// Add a checksum: crc32, crc32c, crc64nvme, sha1, sha256 or sha512
    #[arg(long)]
    checksum: Option<Checksum>,
    /// Leave the data unsigned, for stores that refuse signed chunks. Use it over https only
    #[arg(long)]
    unsigned: bool,
}

fn main() -> ExitCode {
    common::report(tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(run(Args::parse()));
        // A read of standard input may never end, so do not wait for it.
        runtime.shutdown_background();
        result
    }))
}

async fn run(args: Args) -> Result<(), BoxError> {
    let interrupt = Interrupt::listen()?;
    match args.file.as_ref().zip(args.url.as_ref()) {
        Some((file, url)) => {
            let url = object_url(url, file)?;
            let layer = SigV4Layer::new(signer(&url)?, Credentials::from_env()?);
            upload(&args, file, url, layer, &interrupt).await?;
        }
        None => demo::run(&args, &interrupt).await?,
    }
    if let Some(peak) = progress::peak_memory() {
        println!("peak memory: {:.1} MiB", peak as f64 / MIB as f64);
    }
    Ok(())
}

async fn upload(
    args: &Args,
    file: &Path,
    url: Uri,
    layer: SigV4Layer,
    interrupt: &Interrupt,
) -> Result<(), BoxError> {
    let started = Instant::now();
    let (upload, length) = interrupt.guard(parts::split(file, args.part_size)).await?;
    // An empty object needs no chunks, and Ceph refuses it in them.
    let payload = match length {
        _ if args.unsigned => Payload::Unsigned,
        Some(0) => Payload::Auto,
        _ => Payload::Chunked,
    };
    let store = Store::new(layer, url, payload, args.checksum, progress::bar(length));
    match upload {
        Upload::Whole(data) => drop(interrupt.guard(store.put("", data)).await?),
        Upload::Parts(parts) => multipart::upload(&store, parts, interrupt).await?,
    }
    let (bytes, seconds) = (store.progress.position(), started.elapsed().as_secs_f64());
    store.progress.finish_and_clear();
    println!("sent {bytes} bytes in {seconds:.2} s: {:.0} MB/s", bytes as f64 / seconds / 1e6);
    Ok(())
}

fn object_url(url: &str, file: &Path) -> Result<Uri, BoxError> {
    if url.contains(['?', '#']) {
        return Err(
            "the URL must name just the object; in a key, write ? as %3F and # as %23".into()
        );
    }
    if !url.ends_with('/') {
        return common::parse_url(url);
    }
    let name = file.file_name().and_then(|name| name.to_str()).filter(|&name| name != "-");
    let name = name.ok_or("the URL ends in a slash, and the input has no name to add to it")?;
    common::parse_url(&format!("{url}{}", escape_object_key(name)))
}

/// An AWS host tells its region. S3's global host, and other stores, take `AWS_REGION`.
fn signer(url: &Uri) -> Result<Signer, BoxError> {
    let host = url.host().unwrap_or_default();
    match Signer::from_host(host) {
        Ok(signer) if !host.ends_with("s3.amazonaws.com") => Ok(signer),
        _ => Ok(Signer::new("s3", common::region_from_env().as_deref().unwrap_or("us-east-1"))?),
    }
}
