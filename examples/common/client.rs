//! From what was typed to an object's URL, and a client for it.

use std::time::Duration;

use http::Uri;
use hyper_rustls::HttpsConnector;
use hyper_util::{client::legacy::connect::HttpConnector, rt::TokioExecutor};
use tower::Layer;
use tower_sigv4::{
    BoxError, Config, ConfigBuilder, ErrorKind, RequestBody, S3Express, S3ExpressLayer,
    ServiceClient, SigV4Layer, SignedBody, Signer,
};

use super::connect;

/// It is long, since a person may be typing a code.
const CREDENTIALS_TIMEOUT: Duration = Duration::from_secs(300);

type HyperClient =
    hyper_util::client::legacy::Client<HttpsConnector<HttpConnector>, SignedBody<RequestBody>>;

/// What an object is reached through.
pub enum Client {
    Ready(ServiceClient),
    /// For a key with a `.` or `..` segment, which reqwest would turn into another key.
    Hyper(Box<S3Express<HyperClient>>),
}

/// Returns the URL of the object that was `typed`, as a URL or `s3://bucket/key`, and a client for it.
pub async fn locate(typed: &str, profile: Option<&str>) -> Result<(Uri, Client), BoxError> {
    let config: Config =
        profile.into_iter().fold(Config::builder(), ConfigBuilder::profile).load()?;
    // An AWS host that names another region is signed for that one.
    let region: String = match config.region().await {
        Err(error) if error.kind() == ErrorKind::NoRegion => "us-east-1".to_owned(),
        found => found?,
    };
    let mut s3: ServiceClient = (config.client_in("s3", &region)?)
        .map_signing_layer(|layer| layer.with_credentials_timeout(CREDENTIALS_TIMEOUT));
    let url: Uri = match typed.strip_prefix("s3://") {
        // The key is taken literally.
        Some(object) => {
            let (bucket, key) = object.split_once('/').unwrap_or((object, ""));
            s3.object_url(bucket, key)?.parse()?
        }
        None => {
            // `Uri` cannot hold a raw space.
            let url: Uri =
                typed.replace(' ', "%20").parse().map_err(|error| format!("bad URL: {error}"))?;
            let (scheme, authority) = (url.scheme().zip(url.authority())).ok_or(
                "the URL needs a scheme and a host, as in https://host/path or s3://bucket/key",
            )?;
            s3 = s3.with_endpoint(format!("{scheme}://{authority}"))?;
            url
        }
    };
    let path: String = url.path().to_ascii_lowercase().replace("%2e", ".").replace("%2f", "/");
    if !path.split('/').any(|segment| matches!(segment, "." | "..")) {
        return Ok((url, Client::Ready(s3)));
    }
    let signer: Signer = match Signer::from_host(url.host().unwrap_or_default()) {
        Ok(signer) if !url.host().is_some_and(|host| host.ends_with("s3.amazonaws.com")) => signer,
        _ => Signer::new("s3", &region)?,
    };
    let layer = SigV4Layer::new(signer, config).with_credentials_timeout(CREDENTIALS_TIMEOUT);
    let stack = S3ExpressLayer::new(layer).layer(hyper_client());
    Ok((url, Client::Hyper(Box::new(stack))))
}

/// A client for `http` and `https`.
fn hyper_client() -> HyperClient {
    // HTTP/2 would put all the parts on one connection.
    hyper_util::client::legacy::Client::builder(TokioExecutor::new())
        .build(connect::tls().enable_http1().wrap_connector(connect::tcp()))
}
