//! EC2's instance metadata, through IMDSv2 only.

use std::time::Duration;

use http::{HeaderValue, Method, Request, StatusCode};
use zeroize::Zeroizing;

use super::document;
use crate::{
    config::{
        endpoint::base_url,
        failure, mistake,
        network::{self, Network, WholeResponse},
        settings::{Settings, check_region},
    },
    credentials::Credentials,
    error::{Error, ErrorKind},
    middleware::Transport,
    refusal::redact,
    retry::Kind,
    runtime,
    sign::escape_component,
};

const ROLES: &str = "/latest/meta-data/iam/security-credentials/";
/// Off EC2 nothing answers, and this is how long it takes to find that out.
const TIMEOUT: Duration = Duration::from_secs(1);
const ATTEMPTS: u32 = 4;

pub(in crate::config) async fn credentials(
    settings: &Settings,
    network: &Network,
) -> Result<Credentials, Error> {
    let mut metadata = Metadata::new(settings, network)?;
    let roles = metadata.get(ROLES).await?;
    let role = str::from_utf8(&roles)
        .ok()
        .and_then(|roles| roles.split_whitespace().next())
        .ok_or_else(no_role)?;
    // A role's name may hold these, and the endpoint takes them as they are.
    let role = [("%2B", "+"), ("%3D", "="), ("%2C", ","), ("%40", "@")]
        .iter()
        .fold(escape_component(role), |role, (from, to)| role.replace(from, to));
    let document = document::json(&metadata.get(&format!("{ROLES}{role}")).await?)?;
    if let Some(code) = document["Code"].as_str().filter(|&code| code != "Success") {
        let said = redact::clean(
            &format!("{code}: {}", document["Message"].as_str().unwrap_or_default()),
            None,
        );
        return Err(failure(format!(
            "the instance cannot assume its role; check that it trusts EC2 ({said})"
        )));
    }
    Ok(document::from_json(&document)?.with_use_past_expiry(true))
}

pub(in crate::config) async fn region(
    settings: &Settings,
    network: &Network,
) -> Result<String, Error> {
    let region =
        Metadata::new(settings, network)?.get("/latest/meta-data/placement/region").await?;
    let region = str::from_utf8(&region).ok().and_then(|region| check_region(region.trim()).ok());
    region.map(str::to_owned).ok_or_else(|| failure("instance metadata gave no region's name"))
}

struct Metadata {
    client: Transport,
    url: String,
    token: Option<HeaderValue>,
}

impl Metadata {
    fn new(settings: &Settings, network: &Network) -> Result<Self, Error> {
        const ENDPOINT: &str = "AWS_EC2_METADATA_SERVICE_ENDPOINT";
        if settings
            .variable("AWS_EC2_METADATA_DISABLED")
            .is_some_and(|value| value.eq_ignore_ascii_case("true"))
        {
            return Err(failure("AWS_EC2_METADATA_DISABLED turns instance metadata off"));
        }
        let mode = settings
            .get("AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE", "ec2_metadata_service_endpoint_mode");
        let url = match (
            settings.get(ENDPOINT, "ec2_metadata_service_endpoint"),
            mode.map(str::to_ascii_lowercase).as_deref(),
        ) {
            (Some(url), _) => base_url(url, ENDPOINT)?,
            (None, None | Some("ipv4")) => "http://169.254.169.254".to_owned(),
            (None, Some("ipv6")) => "http://[fd00:ec2::254]".to_owned(),
            (None, Some(_)) => {
                return Err(mistake(format!(
                    "{ENDPOINT}_MODE, or the profile's, must be IPv4 or IPv6"
                )));
            }
        };
        Ok(Self { client: network.local()?, url, token: None })
    }

    async fn get(&mut self, path: &str) -> Result<Zeroizing<Vec<u8>>, Error> {
        let mut made = 0;
        loop {
            let response = self.try_get(path).await?;
            made += 1;
            match response.status() {
                StatusCode::UNAUTHORIZED if made < ATTEMPTS => self.token = None,
                status if status.is_server_error() && made < ATTEMPTS => {
                    runtime::sleep(Kind::Transient.delay(made, None)).await
                }
                StatusCode::FORBIDDEN => {
                    return Err(failure("it is turned off for this instance (403)"));
                }
                StatusCode::NOT_FOUND if self.token.is_some() && path.starts_with(ROLES) => {
                    return Err(no_role());
                }
                _ => {
                    let token = self.token.as_ref().and_then(|token| token.to_str().ok());
                    return network::success_body(response, token).map_err(|refusal| {
                        Error::caused_by(ErrorKind::CredentialSourceFailed, "it refused", refusal)
                    });
                }
            }
        }
    }

    /// The response for `path`, or the refusal to give a token.
    async fn try_get(&mut self, path: &str) -> Result<WholeResponse, Error> {
        let token = match self.token.clone() {
            Some(token) => token,
            None => {
                let lifetime =
                    ("x-aws-ec2-metadata-token-ttl-seconds", HeaderValue::from_static("21600"));
                let response = self.call(Method::PUT, "/latest/api/token", lifetime).await?;
                if !response.status().is_success() {
                    return Ok(response);
                }
                let mut token = HeaderValue::from_bytes(response.body().trim_ascii())
                    .map_err(|_| failure("it gave a token that is not valid"))?;
                token.set_sensitive(true);
                self.token.insert(token).clone()
            }
        };
        self.call(Method::GET, path, ("x-aws-ec2-metadata-token", token)).await
    }

    async fn call(
        &self,
        method: Method,
        path: &str,
        (name, value): (&str, HeaderValue),
    ) -> Result<WholeResponse, Error> {
        let mut request = Request::builder()
            .method(&method)
            .uri(format!("{}{path}", self.url))
            .header(name, value);
        if method == Method::PUT {
            request = request.header(http::header::CONTENT_LENGTH, 0);
        }
        let sending =
            network::read_whole(self.client.exchange(network::request(request, "")?), TIMEOUT);
        runtime::timeout(TIMEOUT, sending).await.unwrap_or_else(|_| {
            let message = "this is not EC2, or it is a container and the instance's hop limit must be raised to 2";
            Err(Error::caused_by(ErrorKind::Timeout, message, network::timed_out(TIMEOUT)))
        })
    }
}

fn no_role() -> Error {
    failure("the instance has no role; attach an instance profile")
}
