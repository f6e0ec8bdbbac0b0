//! What `upload` and `download` share.

pub mod interrupt;
pub mod progress;

use std::{process::ExitCode, time::Duration};

use http::Uri;
use tower::Layer;
use tower_sigv4::{
    BoxError, Config, RequestBody, S3Express, S3ExpressLayer, ServiceClient, SigV4Layer,
    SignedBody, Signer,
};

use crate::common::{self, Http, HttpClient};

pub const MIB: u64 = 1024 * 1024;

/// What an object is reached through.
pub enum Client {
    Ready(ServiceClient),
    /// For a key with a `.` or `..` segment, which reqwest would turn into another key.
    Hyper(Box<S3Express<HttpClient<SignedBody<RequestBody>>>>),
}

/// Runs a program, and prints its error.
pub fn main(run: impl Future<Output = Result<(), BoxError>>) -> ExitCode {
    common::report(tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(run);
        // A read of standard input or a write to a pipe may never end, so do not wait for it.
        runtime.shutdown_background();
        result
    }))
}

/// Returns the URL of the object that was `typed`, as a URL or `s3://bucket/key`, and a client for it.
pub async fn locate(typed: &str, config: &Config) -> Result<(Uri, Client), BoxError> {
    // An AWS host that names another region is signed for that one.
    let region: String = common::region(config).await?.unwrap_or("us-east-1".to_owned());
    let mut s3: ServiceClient = (config.client_in("s3", &region)?)
        .map_signing_layer(|layer| layer.with_credentials_timeout(common::PATIENCE));
    let url: Uri = match typed.strip_prefix("s3://") {
        Some(object) => {
            let (bucket, key) = object.split_once('/').unwrap_or((object, ""));
            s3.object_url(bucket, key)?.parse()?
        }
        None => {
            let url: Uri = common::parse_url(typed, config, None).await?;
            let (scheme, authority) =
                url.scheme().zip(url.authority()).ok_or("the URL has no host")?;
            s3 = s3.with_endpoint(format!("{scheme}://{authority}"))?;
            url
        }
    };
    if !url.path().split('/').any(|segment| matches!(segment, "." | "..")) {
        return Ok((url, Client::Ready(s3)));
    }
    let signer: Signer = match Signer::from_host(url.host().unwrap_or_default()) {
        Ok(signer) if !url.host().is_some_and(|host| host.ends_with("s3.amazonaws.com")) => signer,
        _ => Signer::new("s3", &region)?,
    };
    let layer = SigV4Layer::new(signer, config.clone()).with_credentials_timeout(common::PATIENCE);
    let stack = S3ExpressLayer::new(layer).layer(common::http_client(Http::One));
    Ok((url, Client::Hyper(Box::new(stack))))
}

/// Bytes, or with K, M, G or T their binary multiples. `8M`, `8MB` and `8MiB` are the same.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let letter = unit.trim().to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"]
        .iter()
        .position(|known| *known == letter.trim_end_matches("IB").trim_end_matches('B'));
    let number = text[..text.len() - unit.len()].parse::<u64>().ok();
    (number.zip(power).and_then(|(number, power)| number.checked_mul(1 << (10 * power))))
        .ok_or("write a whole number of bytes, or a size such as 8M or 2G")
}

/// The same for bytes a second.
pub fn parse_rate(text: &str) -> Result<u64, &'static str> {
    Some(parse_size(text)?).filter(|&rate| rate > 0).ok_or("the rate must be above zero")
}

/// As in "1000 bytes in 0.25 s: 4 MB/s".
pub fn describe_speed(bytes: u64, elapsed: Duration) -> String {
    let seconds: f64 = elapsed.as_secs_f64();
    format!("{bytes} bytes in {seconds:.2} s: {:.0} MB/s", bytes as f64 / seconds / 1e6)
}
