//! What `upload` and `request` share.

use std::{env, error::Error, iter, process::ExitCode, time::Duration};

use http::{StatusCode, Uri};
use http_body::Body;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};
use rustls::{ClientConfig, RootCertStore, crypto::aws_lc_rs::default_provider};
use tower_sigv4::BoxError;

pub type HttpClient<B> = Client<HttpsConnector<HttpConnector>, B>;

/// A client for `http` and `https`, over HTTP/1.1 and HTTP/2.
pub fn http_client<B: Body<Data: Send> + Send>() -> HttpClient<B> {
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
    Client::builder(TokioExecutor::new())
        .build(tls.https_or_http().enable_all_versions().wrap_connector(tcp))
}

/// Parses a URL as typed, except that `Uri` cannot hold a raw space.
pub fn parse_url(text: &str) -> Result<Uri, BoxError> {
    let uri: Uri = text.replace(' ', "%20").parse().map_err(|error| format!("bad URL: {error}"))?;
    if uri.scheme().is_none() {
        return Err("the URL needs a scheme and a host, as in https://host/path".into());
    }
    Ok(uri)
}

pub fn region_from_env() -> Option<String> {
    let values =
        ["AWS_REGION", "AWS_DEFAULT_REGION"].into_iter().filter_map(|name| env::var(name).ok());
    values.map(|region| region.trim().to_owned()).find(|region| !region.is_empty())
}

/// A server's answer as an error. One that echoes the request is cut short before the token.
#[allow(dead_code)]
pub fn refusal(status: StatusCode, body: &[u8]) -> BoxError {
    let mut answer = String::from_utf8_lossy(body).trim().to_owned();
    if env::var("AWS_SESSION_TOKEN").is_ok_and(|token| !token.trim().is_empty()) {
        let echoes = ["<CanonicalRequest", "The Canonical String", "<Token-0>"];
        if let Some(at) = echoes.iter().filter_map(|echo| answer.find(echo)).min() {
            answer.replace_range(at.., " [the rest would show the session token]");
        }
    }
    format!("the server answered {status}\n{answer}").trim_end().into()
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
