//! What `upload`, `download` and `request` share.

use std::{error::Error, iter, process::ExitCode, time::Duration};

use http::{HeaderName, HeaderValue, Uri};
use http_body::Body;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};
use rustls::{ClientConfig, RootCertStore, crypto::aws_lc_rs::default_provider};
use tower_sigv4::{BoxError, Config, ConfigBuilder, ErrorKind, escape_object_key};

/// How long to wait for credentials, since a person may be typing a code.
pub const PATIENCE: Duration = Duration::from_secs(300);

pub type HttpClient<B> = Client<HttpsConnector<HttpConnector>, B>;

#[allow(dead_code, reason = "each program uses one")]
pub enum Http {
    /// Each request under way has a connection of its own, which makes parts fast.
    One,
    OneOrTwo,
}

/// A client for `http` and `https`.
pub fn http_client<B: Body<Data: Send> + Send>(versions: Http) -> HttpClient<B> {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(Duration::from_secs(30)));
    tcp.set_keepalive(Some(Duration::from_secs(30)));
    // A machine with no root certificates can still speak plain HTTP.
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()
        .expect("the default provider has them");
    let tls = HttpsConnectorBuilder::new()
        .with_tls_config(config.with_root_certificates(roots).with_no_client_auth());
    Client::builder(TokioExecutor::new()).build(match versions {
        Http::One => tls.https_or_http().enable_http1().wrap_connector(tcp),
        Http::OneOrTwo => tls.https_or_http().enable_all_versions().wrap_connector(tcp),
    })
}

pub fn load_config(profile: Option<&str>) -> Result<Config, BoxError> {
    let builder = profile.into_iter().fold(Config::builder(), ConfigBuilder::profile);
    Ok(builder.load()?)
}

/// The configured region, if there is one.
pub async fn region(config: &Config) -> Result<Option<String>, BoxError> {
    match config.region().await {
        Err(error) if error.kind() == ErrorKind::NoRegion => Ok(None),
        found => Ok(Some(found?)),
    }
}

/// Parses a URL as typed, or finds the one for `s3://bucket/key`, whose key is taken literally.
///
/// `region` outranks the configured one.
pub async fn parse_url(text: &str, config: &Config, region: Option<&str>) -> Result<Uri, BoxError> {
    let url = match text.strip_prefix("s3://") {
        Some(object) => object_url(object, config, region).await?,
        // `Uri` cannot hold a raw space.
        None => text.replace(' ', "%20"),
    };
    let uri: Uri = url.parse().map_err(|error| format!("bad URL: {error}"))?;
    if uri.scheme().is_none() {
        return Err(
            "the URL needs a scheme and a host, as in https://host/path or s3://bucket/key".into(),
        );
    }
    Ok(uri)
}

async fn object_url(
    object: &str,
    config: &Config,
    asked: Option<&str>,
) -> Result<String, BoxError> {
    let (bucket, key) = object.split_once('/').unwrap_or((object, ""));
    if bucket.is_empty()
        || !bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
    {
        return Err("expected a bucket's name after s3://".into());
    }
    let key = escape_object_key(key);
    if let Some(endpoint) = config.configured_endpoint("s3")? {
        return Ok(format!("{endpoint}/{bucket}/{key}"));
    }
    let region = match asked {
        Some(asked) => asked.to_owned(),
        None => region(config).await?.unwrap_or("us-east-1".to_owned()),
    };
    let endpoint = config.endpoint_in("s3", &region)?;
    let host = endpoint.trim_start_matches("https://");
    // A directory bucket's name ends in its zone, which is part of its host.
    if let Some((_, zone)) = bucket.strip_suffix("--x-s3").and_then(|rest| rest.rsplit_once("--")) {
        let (first, rest) = host.split_once('.').unwrap_or_default();
        return Ok(format!(
            "https://{bucket}.{}-{zone}.{rest}/{key}",
            first.replace("s3", "s3express")
        ));
    }
    // S3's certificate does not cover a name with dots.
    let is_label = bucket.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    Ok(if is_label {
        format!("https://{bucket}.{host}/{key}")
    } else {
        format!("{endpoint}/{bucket}/{key}")
    })
}

pub fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue), BoxError> {
    let (name, value) = text.split_once(':').ok_or("a header is written as 'name: value'")?;
    let name: HeaderName = name.parse().map_err(|error| format!("{error}: {name:?}"))?;
    let value = HeaderValue::from_bytes(value.as_bytes().trim_ascii())
        .map_err(|error| format!("{error} of {name}"))?;
    Ok((name, value))
}

/// Prints an error with its whole chain of causes.
pub fn report(result: Result<(), BoxError>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    for cause in iter::successors(error.source(), |&cause: &&dyn Error| cause.source()) {
        eprintln!("  caused by: {cause}");
    }
    ExitCode::FAILURE
}
