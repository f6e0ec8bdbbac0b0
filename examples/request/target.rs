//! Where the request goes, and what it is signed for.

use http::Uri;
use tower_sigv4::{BoxError, Config, ErrorKind, Signer, escape_object_key};

use crate::args::Args;

/// The region of an `s3://` URL when nothing names one.
pub const DEFAULT_REGION: &str = "us-east-1";

/// Parses the URL as typed, or finds the one for `s3://bucket/key`, whose key is taken literally.
pub async fn uri(args: &Args, config: &Config) -> Result<Uri, BoxError> {
    let url = match args.url.strip_prefix("s3://") {
        Some(object) => {
            let (bucket, key) = object.split_once('/').unwrap_or((object, ""));
            let region = match args.region.clone().filter(|_| !args.sigv4a) {
                Some(asked) => asked,
                None => configured_region(config).await?.unwrap_or(DEFAULT_REGION.to_owned()),
            };
            format!("{}/{}", bucket_url(config, bucket, &region)?, escape_object_key(key))
        }
        // `Uri` cannot hold a raw space.
        None => args.url.replace(' ', "%20"),
    };
    let uri: Uri = url.parse().map_err(|error| format!("bad URL: {error}"))?;
    if uri.scheme().is_none() {
        return Err(
            "the URL needs a scheme and a host, as in https://host/path or s3://bucket/key".into(),
        );
    }
    Ok(uri)
}

pub async fn signer(args: &Args, uri: &Uri, config: &Config) -> Result<Signer, BoxError> {
    let host = uri.host().unwrap_or_default();
    let told = Signer::from_host(host);
    let unknown = |flag: &str| {
        told.as_ref().err().map(|error| format!("{error} (give {flag})")).unwrap_or_default()
    };
    let is_object = args.url.starts_with("s3://");
    // As a configured endpoint, S3's global host serves the configured region.
    let told = told.as_ref().ok().filter(|_| !(is_object && host.ends_with("s3.amazonaws.com")));
    let service =
        args.service.as_deref().or(told.map(Signer::service)).or(is_object.then_some("s3"));
    let service = service.ok_or_else(|| unknown("--service"))?;
    let region = match args.region.as_deref().or(told.map(Signer::region)) {
        Some(region) => region.to_owned(),
        None => configured_region(config)
            .await?
            .or(is_object.then(|| DEFAULT_REGION.to_owned()))
            .ok_or_else(|| unknown("--region"))?,
    };
    if args.sigv4a || told.is_some_and(|told| told.region() == "*") {
        return Ok(Signer::sigv4a(service, region.split(',').map(str::trim))?);
    }
    Ok(Signer::new(service, region)?)
}

fn bucket_url(config: &Config, bucket: &str, region: &str) -> Result<String, BoxError> {
    // The client puts a name of one or two letters in the path, since no bucket on AWS has one.
    // Here it is a placeholder for trying out `--presign`, and gets the URL that a real name would.
    let is_short =
        matches!(bucket.len(), 1 | 2) && bucket.bytes().all(|it| it.is_ascii_lowercase());
    if is_short && config.configured_endpoint("s3")?.is_none() {
        return Ok(config.endpoint_in("s3", region)?.replacen("://", &format!("://{bucket}."), 1));
    }
    Ok(config.client_in("s3", region)?.bucket_url(bucket)?)
}

async fn configured_region(config: &Config) -> Result<Option<String>, BoxError> {
    match config.region().await {
        Err(error) if error.kind() == ErrorKind::NoRegion => Ok(None),
        found => Ok(Some(found?)),
    }
}
