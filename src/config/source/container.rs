//! The endpoint of an ECS task or an EKS pod.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    time::Duration,
};

use http::{HeaderValue, Request, Uri, header};
use tower_layer::Layer;
use zeroize::Zeroizing;

use super::document;
use crate::{
    config::{
        file, mistake,
        network::{self, Network, WholeResponse},
        settings::Settings,
    },
    credentials::Credentials,
    error::{Error, ErrorKind},
    middleware::SendExt,
    retry::{RetryLayer, Retryable},
    runtime,
};

const RELATIVE: &str = "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI";
const FULL: &str = "AWS_CONTAINER_CREDENTIALS_FULL_URI";
const TOKEN_FILE: &str = "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE";
const TIMEOUT: Duration = Duration::from_secs(5);
/// These are botocore's. A pod's agent can start after the program does, which the usual back-off
/// is too short for.
const ATTEMPTS: u32 = 3;
const PAUSE: Duration = Duration::from_secs(1);
/// ECS's, and EKS Pod Identity's two.
const AGENTS: [IpAddr; 3] = [
    IpAddr::V4(Ipv4Addr::new(169, 254, 170, 2)),
    IpAddr::V4(Ipv4Addr::new(169, 254, 170, 23)),
    IpAddr::V6(Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x23)),
];

pub(in crate::config) fn is_configured(settings: &Settings) -> bool {
    settings.variable(RELATIVE).or(settings.variable(FULL)).is_some()
}

pub(in crate::config) async fn credentials(
    settings: &Settings,
    network: &Network,
) -> Result<Credentials, Error> {
    let mut request = Request::get(uri(settings)?).header(header::ACCEPT, "application/json");
    let token = match settings.variable(TOKEN_FILE) {
        Some(path) => Some(file::read_token(path, TOKEN_FILE).await?),
        None => settings
            .variable("AWS_CONTAINER_AUTHORIZATION_TOKEN")
            .map(|token| Zeroizing::new(token.to_owned())),
    };
    if let Some(token) = &token {
        let mut value = HeaderValue::from_str(token).map_err(|_| {
            mistake("the container's authorization token holds a line break or a control character")
        })?;
        value.set_sensitive(true);
        request = request.header(header::AUTHORIZATION, value);
    }

    let request = network::request(request, "")?.map(drop);
    let client = RetryLayer::new().with_attempts(1).with_attempt_timeout(TIMEOUT);
    let client = client.layer(network.local()?);
    let mut made = 0;
    let response = loop {
        let sending = client.send(request.clone().map(|()| String::new()));
        let outcome = network::read_whole(sending, TIMEOUT).await;
        made += 1;
        if made == ATTEMPTS || !is_retryable(&outcome) {
            break outcome?;
        }
        runtime::sleep(PAUSE).await;
    };
    let token = token.as_ref().map(|token| token.as_str());
    let body = network::success_body(response, token).map_err(|refusal| {
        let message = "it gave none; check the task's role, or the pod's identity association";
        Error::caused_by(ErrorKind::CredentialSourceFailed, message, refusal)
    })?;
    Ok(document::from_json(&document::json(&body)?)?.with_use_past_expiry(true))
}

fn is_retryable(outcome: &Result<WholeResponse, Error>) -> bool {
    match outcome {
        Ok(response) => matches!(response.status().as_u16(), 429 | 500..),
        Err(error) => Retryable::of_error(error.kind()).is_some(),
    }
}

fn uri(settings: &Settings) -> Result<Uri, Error> {
    let (name, text) = match (settings.variable(RELATIVE), settings.variable(FULL)) {
        // The slash keeps the rest from becoming part of the host.
        (Some(path), _) => {
            (RELATIVE, format!("http://{}/{}", AGENTS[0], path.strip_prefix('/').unwrap_or(path)))
        }
        (None, Some(url)) => (FULL, url.to_owned()),
        (None, None) => return Err(mistake(format!("neither {RELATIVE} nor {FULL} is set"))),
    };
    let uri: Uri = text.parse().map_err(|_| mistake(format!("{name} is not a valid URI")))?;
    let host = uri.host().unwrap_or_default();
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    let is_near = host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.is_loopback() || AGENTS.contains(&address));
    match uri.scheme_str() {
        Some("https") => Ok(uri),
        Some("http") if is_near => Ok(uri),
        _ => Err(mistake(format!(
            "{name} must be an https URL, or an http one on loopback or the ECS or EKS agent's address"
        ))),
    }
}
