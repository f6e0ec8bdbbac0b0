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
mod interrupt;
mod pipe;
mod progress;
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
use tower::Layer;
use tower_sigv4::{
    BoxError, Checksum, Config, FileBody, Payload, RequestBody, S3ExpressLayer, SigV4Layer, Signer,
    Upload, Uploaded, Uploader, escape_object_key,
};

use crate::{common::Http, interrupt::Interrupt};

const MIB: u64 = 1024 * 1024;

/// Uploads a file to S3. With no arguments, runs a demo against an embedded server.
#[derive(Parser)]
#[command(
    name = "upload",
    after_help = "The proxy variables are not honoured, except by calls to STS."
)]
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
            let config = common::load_config(args.profile.as_deref())?;
            let url = common::parse_url(&with_name(url, file)?, &config, None).await?;
            let layer = SigV4Layer::new(signer(&url, &config).await?, config)
                .with_credentials_timeout(common::PATIENCE);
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
    let uploader = uploader(args, layer)?;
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

fn uploader(args: &Args, layer: SigV4Layer) -> Result<Uploader, BoxError> {
    let mut uploader =
        Uploader::new(S3ExpressLayer::new(layer).layer(common::http_client(Http::One)))
            .with_stall_timeout(Duration::from_secs(args.stall_timeout.get()))
            .with_retry_for(Duration::from_secs(args.retry_for));
    if let Some(parts) = args.concurrency {
        uploader = uploader.with_concurrency(parts.get());
    }
    if let Some(bytes) = args.part_size {
        uploader = uploader.with_part_size(bytes)?;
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
    let bytes = object.size();
    let seconds = elapsed.as_secs_f64();
    println!("sent {bytes} bytes in {seconds:.2} s: {:.0} MB/s", bytes as f64 / seconds / 1e6);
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

/// Bytes, or with K, M, G or T their binary multiples. `8M`, `8MB` and `8MiB` are the same.
fn parse_size(text: &str) -> Result<u64, &'static str> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let letter = unit.trim().to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"]
        .iter()
        .position(|known| *known == letter.trim_end_matches("IB").trim_end_matches('B'));
    let number = text[..text.len() - unit.len()].parse::<u64>().ok();
    (number.zip(power).and_then(|(number, power)| number.checked_mul(1 << (10 * power))))
        .ok_or("write a whole number of bytes, or a size such as 8M or 2G")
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

/// An AWS host tells its region. S3's global host, and other stores, take the configured one.
async fn signer(url: &Uri, config: &Config) -> Result<Signer, BoxError> {
    let host = url.host().unwrap_or_default();
    match Signer::from_host(host) {
        Ok(signer) if !host.ends_with("s3.amazonaws.com") => Ok(signer),
        _ => {
            Ok(Signer::new("s3", common::region(config).await?.as_deref().unwrap_or("us-east-1"))?)
        }
    }
}
