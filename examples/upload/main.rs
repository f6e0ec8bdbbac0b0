//! Streams a file or standard input to S3 in signed chunks, in parallel parts if it is large.
//!
//! ```text
//! cargo run --release --example upload                # a demo against an embedded server
//! cargo run --release --example upload -- FILE s3://bucket/key
//! tar c . | cargo run --release --example upload -- - URL
//! ```

#[path = "../common/mod.rs"]
mod common;
mod demo;
mod pipe;
mod resume;

use std::{
    num::{NonZeroU64, NonZeroUsize},
    path::{Path, PathBuf},
    process::ExitCode,
    time::{Duration, Instant},
};

use clap::Parser;
use http::Uri;
use http_body::Body;
use tower_sigv4::{
    BandwidthLimit, BoxError, Checksum, FileBody, Payload, RequestBody, Upload, Uploaded, Uploader,
    escape_object_key,
};

use crate::common::{
    client::{self, Client},
    interrupt::Interrupt,
    parse_rate, parse_size, progress,
};

/// Uploads a file to S3. With no arguments, runs a demo against an embedded server.
#[derive(Parser)]
#[command(name = "upload")]
struct Args {
    /// The file or named pipe to send, or - for standard input
    #[arg(requires = "url")]
    file: Option<PathBuf>,
    /// The object's URL, or s3://bucket/key. If it ends in a slash, the file's name is added
    url: Option<String>,
    /// The profile to take credentials, the region and the endpoint from
    #[arg(long, value_name = "NAME", requires = "file")]
    profile: Option<String>,
    /// How much the demo sends
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = parse_size, conflicts_with = "file")]
    size: u64,
    /// Send anything larger than this in parts of this size, from 5M to 5G [default: one PUT up to 16M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    part_size: Option<u64>,
    /// How many parts to send at once [default: 24, or 16 from a pipe]
    #[arg(long, value_name = "N")]
    concurrency: Option<NonZeroUsize>,
    /// Send at most this many bytes a second, as in 10M
    #[arg(long, value_name = "SIZE", value_parser = parse_rate)]
    limit_rate: Option<u64>,
    /// Send a request again when it has made no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60")]
    stall_timeout: NonZeroU64,
    /// Wait out an outage until the upload has made no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "300")]
    retry_for: u64,
    /// Leave the parts on the store if the upload fails or is interrupted, to resume it later
    #[arg(long, requires = "file")]
    keep_parts: bool,
    /// Go on with the multipart upload that has this ID, and send only the parts that it lacks
    #[arg(long, value_name = "ID", requires = "file", allow_hyphen_values = true)]
    resume: Option<String>,
    /// A header of the object, as 'name: value'
    #[arg(short = 'H', long = "header", value_name = "HEADER")]
    headers: Vec<String>,
    /// Go on if the file's modification time changes
    #[arg(long)]
    ignore_mtime: bool,
    /// Add a checksum: crc32, crc32c, crc64nvme, sha1, sha256 or sha512
    #[arg(long)]
    checksum: Option<Checksum>,
    /// Leave the data unsigned, which saves hashing it. Use it over https only
    #[arg(long)]
    unsigned: bool,
}

fn main() -> ExitCode {
    common::main(run(Args::parse()))
}

async fn run(args: Args) -> Result<(), BoxError> {
    let interrupt = Interrupt::listen()?;
    match args.file.as_ref().zip(args.url.as_ref()) {
        Some((file, url)) => {
            let (url, client) =
                client::locate(&with_name(url, file)?, args.profile.as_deref()).await?;
            upload(&args, file, url, client, &interrupt).await?;
        }
        None => demo::run(&args, &interrupt).await?,
    }
    progress::peak_memory().inspect(|peak| println!("{peak}"));
    Ok(())
}

async fn upload(
    args: &Args,
    file: &Path,
    url: Uri,
    client: Client,
    interrupt: &Interrupt,
) -> Result<(), BoxError> {
    let started = Instant::now();
    let uploader = uploader(args, client)?;
    let source = interrupt.guard(open(file, args)).await?;
    let bar = progress::bar(source.size_hint().exact());
    progress::show_warnings(&bar);
    let upload = (uploader.upload(&url, source))
        .extension(if args.unsigned { Payload::Unsigned } else { Payload::Auto })
        .cancel_on(interrupt.pressed())
        .on_progress({
            let bar = bar.clone();
            move |bytes| bar.set_position(bytes)
        })
        .on_upload_id({
            let bar = bar.clone();
            move |id| bar.suspend(|| eprintln!("upload ID: {id}"))
        });

    let result = with_options(upload, args)?.await;
    bar.finish_and_clear();
    let error = match result {
        Ok(object) => {
            print_result(&object, started.elapsed());
            return Ok(());
        }
        Err(error) => error,
    };
    if let Some(id) = error.upload_id() {
        eprintln!("parts are left on the store; to go on, run:\n  {}", resume::command(args, id));
    }
    Err(if error.is_cancelled() { format!("interrupted, so {error}").into() } else { error.into() })
}

fn uploader(args: &Args, client: Client) -> Result<Uploader, BoxError> {
    let uploader = match client {
        Client::Ready(client) => Uploader::new(client),
        Client::Hyper(client) => Uploader::new(*client),
    };
    let mut uploader = uploader
        .with_stall_timeout(Duration::from_secs(args.stall_timeout.get()))
        .with_retry_for(Duration::from_secs(args.retry_for));
    if let Some(parts) = args.concurrency {
        uploader = uploader.with_concurrency(parts.get());
    }
    if let Some(bytes) = args.part_size {
        uploader = uploader.with_part_size(bytes)?;
    }
    if let Some(rate) = args.limit_rate {
        uploader = uploader.with_bandwidth_limit(BandwidthLimit::new(rate));
    }
    Ok(uploader)
}

fn with_options(mut upload: Upload, args: &Args) -> Result<Upload, BoxError> {
    if let Some(checksum) = args.checksum {
        upload = upload.checksum(checksum);
    }
    if let Some(id) = &args.resume {
        upload = upload.resume(id);
    }
    if args.keep_parts {
        upload = upload.keep_parts();
    }
    for header in &args.headers {
        let (name, value) = common::parse_header(header)?;
        upload = upload.header(name, value);
    }
    Ok(upload)
}

fn print_result(object: &Uploaded, elapsed: Duration) {
    println!("sent {}", common::describe_speed(object.size(), elapsed));
    let doubt = if object.is_checksum_confirmed() { "" } else { " (not confirmed by the store)" };
    let checksum =
        object.checksum().map(|(algorithm, value)| format!("{algorithm} {value}{doubt}"));
    for (name, value) in [
        ("etag", object.etag()),
        ("version", object.version_id()),
        ("checksum", checksum.as_deref()),
    ] {
        value.inspect(|value| println!("{name}: {value}"));
    }
}

async fn open(path: &Path, args: &Args) -> Result<RequestBody, BoxError> {
    if path == Path::new("-") {
        return Ok(pipe::read(std::io::stdin()));
    }
    if tokio::fs::metadata(path).await.is_ok_and(|found| !found.is_file() && !found.is_dir()) {
        let file = tokio::fs::File::open(path)
            .await
            .map_err(|error| format!("cannot open {}: {error}", path.display()))?;
        return Ok(pipe::read(file.into_std().await));
    }
    Ok(FileBody::open(path).await?.with_modification_check(!args.ignore_mtime).into())
}

/// Adds the file's name to a URL that ends in a slash, or is only `s3://bucket`.
fn with_name(url: &str, file: &Path) -> Result<String, BoxError> {
    let object = url.strip_prefix("s3://");
    if object.is_none() && url.contains(['?', '#']) {
        return Err(
            "the URL must name just the object; in a key, write ? as %3F and # as %23".into()
        );
    }
    let slash = if object.is_some_and(|object| !object.contains('/')) { "/" } else { "" };
    if slash.is_empty() && !url.ends_with('/') {
        return Ok(url.to_owned());
    }
    let name = file.file_name().and_then(|name| name.to_str()).filter(|&name| name != "-");
    let name = name.ok_or("the URL has no key, and the input has no name to add to it")?;
    Ok(format!(
        "{url}{slash}{}",
        if object.is_some() { name.to_owned() } else { escape_object_key(name) }
    ))
}
