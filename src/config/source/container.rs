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
        network::{self, Network},
        settings::Settings,
    },
    credentials::Credentials,
    error::{Error, ErrorKind},
    middleware::SendExt,
    retry::RetryLayer,
};

const RELATIVE: &str = "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI";
const FULL: &str = "AWS_CONTAINER_CREDENTIALS_FULL_URI";
const TOKEN_FILE: &str = "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE";
const TIMEOUT: Duration = Duration::from_secs(5);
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

    let client = RetryLayer::new().with_attempt_timeout(TIMEOUT).layer(network.local()?);
    let response =
        network::read_whole(client.send(network::request(request, "")?), TIMEOUT).await?;
    let body = network::success_body(response, token.as_ref().map(|token| token.as_str()))
        .map_err(|refusal| {
            let message = "it gave none; check the task's role, or the pod's identity association";
            Error::caused_by(ErrorKind::CredentialSourceFailed, message, refusal)
        })?;
    Ok(document::from_json(&document::json(&body)?)?.with_use_past_expiry(true))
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
