//! `ServiceClient`. What is sent goes to loopback; other hosts are only presigned for.

mod buckets;
mod connections;
mod headers;
mod hosts;
mod layers;
mod network;
mod presigned;
mod requests;
mod sending;
mod urls;

use tempfile::NamedTempFile;
use tower_sigv4::{Config, ServiceClient};

use crate::support::{process::*, server::reqwest_client, *};

const TOKEN: &str = "session-token";

/// A configuration with temporary keys in `eu-west-1`. An empty value removes a variable.
fn config(variables: &[(&str, &str)]) -> Config {
    let mut all = std::collections::HashMap::from([
        ("HOME", concat!(env!("CARGO_TARGET_TMPDIR"), "/no-home")),
        ("AWS_EC2_METADATA_DISABLED", "true"),
        ("AWS_ACCESS_KEY_ID", KEY_ID),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
        ("AWS_SESSION_TOKEN", TOKEN),
        ("AWS_REGION", "eu-west-1"),
    ]);
    all.extend(variables.iter().copied());
    all.retain(|_, value| !value.is_empty());
    Config::builder().environment(all).load().unwrap()
}

/// A client for a server of the test's own, which no proxy comes between.
async fn client_at(url: &str, service: &str) -> ServiceClient {
    let client = config(&[("AWS_ENDPOINT_URL", url)]).client(service).await.unwrap();
    client.with_http_client(reqwest_client())
}

fn profile_with_style(style: &str) -> NamedTempFile {
    file_of(format!("[default]\ns3 =\n  addressing_style = {style}\n"))
}
