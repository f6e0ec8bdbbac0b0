//! Downloads an S3 object in parallel ranges, and verifies its checksum.
//!
//! ```text
//! cargo run --release --example download -- s3://bucket/key FILE
//! cargo run --release --example download -- URL - | tar x
//! ```

#[path = "../common/mod.rs"]
mod common;

use std::{
    num::{NonZeroU64, NonZeroUsize},
    path::{Path, PathBuf},
    process::ExitCode,
    time::{Duration, Instant},
};

use clap::Parser;
use futures_util::TryStreamExt;
use tokio::io::AsyncWriteExt;
use tower_sigv4::{BandwidthLimit, BoxError, Checksum, Download, Downloader};

use crate::common::{
    client::{self, Client},
    interrupt::Interrupt,
    parse_rate, parse_size, progress,
};

/// Downloads an object from S3. FILE becomes the whole, right object, or stays as it was.
#[derive(Parser)]
#[command(name = "download")]
struct Args {
    /// The object's URL, which may be presigned, or s3://bucket/key
    url: String,
    /// The file to write, or - for standard output
    file: PathBuf,
    /// The profile to take credentials, the region and the endpoint from
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// How much each request asks for, from 64K to 5G [default: 8M to 64M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    part_size: Option<u64>,
    /// How many ranges to fetch at once [default: 20, or 16 to a pipe]
    #[arg(long, value_name = "N")]
    concurrency: Option<NonZeroUsize>,
    /// Receive at most this many bytes a second, as in 10M
    #[arg(long, value_name = "SIZE", value_parser = parse_rate)]
    limit_rate: Option<u64>,
    /// Ask again when a request has received nothing for this long
    #[arg(long, value_name = "SECONDS", default_value = "60")]
    stall_timeout: NonZeroU64,
    /// Wait out an outage until the download has made no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "300")]
    retry_for: u64,
    /// A header for every request, such as a key for SSE-C, as 'name: value'
    #[arg(short = 'H', long = "header", value_name = "HEADER")]
    headers: Vec<String>,
    /// Verify by this checksum in place of the store's, as in crc32:y/Q5Jg==
    #[arg(long, value_name = "ALGORITHM:VALUE")]
    checksum: Option<String>,
    /// Fail if the store gives no checksum to verify with
    #[arg(long)]
    require_verification: bool,
    /// Wait until the file is on the disk
    #[arg(long)]
    sync: bool,
}

fn main() -> ExitCode {
    common::main(run(Args::parse()))
}

async fn run(args: Args) -> Result<(), BoxError> {
    let (interrupt, started) = (Interrupt::listen()?, Instant::now());
    let (url, client) = interrupt.guard(client::locate(&args.url, args.profile.as_deref())).await?;
    let bar = progress::bar(None);
    progress::show_warnings(&bar);
    let (sized, moving) = (bar.clone(), bar.clone());
    let download = with_options(downloader(&args, client)?.download(url), &args)?
        .on_size(move |size| progress::set_length(&sized, size))
        .on_progress(move |bytes| moving.set_position(bytes));

    // Dropping a download removes its temporary file.
    let result = interrupt.guard(save(download, &args.file)).await;
    bar.finish_and_clear();
    let (size, verified_by) = result?;
    // Standard output may be the object.
    eprintln!("received {}", common::describe_speed(size, started.elapsed()));
    match verified_by {
        Some(checksum) => eprintln!("verified by {checksum}"),
        None => eprintln!("not verified: the store gave no checksum to verify with"),
    }
    progress::peak_memory().inspect(|peak| eprintln!("{peak}"));
    Ok(())
}

/// Returns the size, and the checksum that the bytes were verified by.
async fn save(download: Download, file: &Path) -> Result<(u64, Option<String>), BoxError> {
    let describe = |(algorithm, value): (Checksum, &str)| format!("{algorithm} {value}");
    if file != Path::new("-") {
        let object = download.to_file(file).await?;
        return Ok((object.size(), object.verified_by().map(describe)));
    }
    let (mut stream, mut stdout) = (download.stream().await?, tokio::io::stdout());
    while let Some(data) = stream.try_next().await? {
        stdout.write_all(&data).await?;
    }
    stdout.flush().await?;
    Ok((stream.size(), stream.expected_checksum().map(describe)))
}

fn downloader(args: &Args, client: Client) -> Result<Downloader, BoxError> {
    let downloader = match client {
        Client::Ready(client) => Downloader::new(client),
        Client::Hyper(client) => Downloader::new(*client),
    };
    let mut downloader = downloader
        .with_stall_timeout(Duration::from_secs(args.stall_timeout.get()))
        .with_retry_for(Duration::from_secs(args.retry_for));
    if let Some(parts) = args.concurrency {
        downloader = downloader.with_concurrency(parts.get());
    }
    if let Some(bytes) = args.part_size {
        downloader = downloader.with_part_size(bytes)?;
    }
    if let Some(rate) = args.limit_rate {
        downloader = downloader.with_bandwidth_limit(BandwidthLimit::new(rate));
    }
    Ok(downloader)
}

fn with_options(mut download: Download, args: &Args) -> Result<Download, BoxError> {
    if let Some(checksum) = &args.checksum {
        let (algorithm, value) =
            checksum.split_once(':').ok_or("write the checksum as in crc32:y/Q5Jg==")?;
        download = download.expect_checksum(algorithm.parse()?, value);
    }
    if args.require_verification {
        download = download.require_verification();
    }
    if args.sync {
        download = download.sync_to_disk();
    }
    for header in &args.headers {
        let (name, value) = common::parse_header(header)?;
        download = download.header(name, value);
    }
    Ok(download)
}
