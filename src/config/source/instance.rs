//! EC2's instance metadata, through IMDSv2 only.
//!
//! An error of the kind `NoCredentials` here means that there is no instance, or that it has no
//! role to give. Any other kind means that it is failing.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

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
    retry::Retryable,
    runtime,
    sign::escape_component,
};

const ROLES: &str = "/latest/meta-data/iam/security-credentials/";
/// Off EC2 nothing responds, and this is how long it takes to find that out.
const TIMEOUT: Duration = Duration::from_secs(1);
/// For an error status or a dropped connection.
const ATTEMPTS: u32 = 4;
/// For an instance that has responded before and is now silent. With the timeout doubled each time
/// these take 7 seconds, which is less than a layer's callers wait.
const ATTEMPTS_IN_SILENCE: u32 = 3;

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

/// Once the instance has told its region, it is not asked again.
pub(in crate::config) async fn region(
    settings: &Settings,
    network: &Network,
) -> Result<String, Error> {
    let ask = async || {
        let mut metadata = Metadata::new(settings, network)?;
        let body = metadata.get("/latest/meta-data/placement/region").await?;
        let region = str::from_utf8(&body).ok().and_then(|region| check_region(region.trim()).ok());
        region.map(str::to_owned).ok_or_else(|| failure("instance metadata gave no region's name"))
    };
    network.instance_region.get_or_try_init(ask).await.cloned()
}

struct Metadata<'a> {
    client: Transport,
    url: String,
    token: Option<HeaderValue>,
    configured_timeout: Option<Duration>,
    configured_attempts: Option<u32>,
    has_responded: &'a AtomicBool,
}

impl<'a> Metadata<'a> {
    fn new(settings: &Settings, network: &'a Network) -> Result<Self, Error> {
        if settings
            .variable("AWS_EC2_METADATA_DISABLED")
            .is_some_and(|value| value.eq_ignore_ascii_case("true"))
        {
            return Err(absent("AWS_EC2_METADATA_DISABLED turns instance metadata off"));
        }
        Ok(Self {
            url: url(settings)?,
            client: network.local()?,
            token: None,
            configured_timeout: settings
                .seconds("AWS_METADATA_SERVICE_TIMEOUT", "metadata_service_timeout")?,
            configured_attempts: settings
                .attempts("AWS_METADATA_SERVICE_NUM_ATTEMPTS", "metadata_service_num_attempts")?,
            has_responded: &network.instance_has_responded,
        })
    }

    async fn get(&mut self, path: &str) -> Result<Zeroizing<Vec<u8>>, Error> {
        let mut made = 0;
        let outcome = loop {
            let outcome = self.try_get(path, made).await;
            made += 1;
            if made >= self.attempts_for(&outcome) {
                break outcome;
            }
            let retryable = match outcome.map(|response| response.status()) {
                Ok(StatusCode::TOO_MANY_REQUESTS) => Retryable::Throttled,
                Ok(StatusCode::UNAUTHORIZED) => {
                    self.token = None;
                    Retryable::Expired
                }
                _ => Retryable::Transient,
            };
            runtime::sleep(retryable.delay(made, None)).await;
        };
        match outcome {
            Ok(response) => self.body_of(response, path),
            Err(cause) if self.has_responded() => Err(cause),
            Err(cause) => {
                let message = "this is not EC2, or it is a container and the instance's hop limit \
                               must be raised to 2";
                Err(Error::caused_by(ErrorKind::NoCredentials, message, cause))
            }
        }
    }

    /// How many attempts may be made, when the latest has ended so.
    fn attempts_for(&self, outcome: &Result<WholeResponse, Error>) -> u32 {
        let usual = self.configured_attempts.unwrap_or(0).max(ATTEMPTS);
        match outcome.as_ref().map(|response| response.status().as_u16()).map_err(Error::kind) {
            Ok(401 | 429 | 500..) | Err(ErrorKind::Transport) => usual,
            // That is also what a machine outside EC2 sees, and it should not wait for long.
            Err(ErrorKind::Timeout | ErrorKind::Connect) => match self.configured_attempts {
                Some(attempts) => attempts,
                None if self.has_responded() => ATTEMPTS_IN_SILENCE,
                None => 1,
            },
            _ => 1,
        }
    }

    fn timeout(&self, attempts_made: u32) -> Duration {
        let doublings = if self.has_responded() { attempts_made.min(2) } else { 0 };
        self.configured_timeout.unwrap_or(TIMEOUT * (1 << doublings))
    }

    fn has_responded(&self) -> bool {
        self.has_responded.load(Ordering::Relaxed)
    }

    fn body_of(&self, response: WholeResponse, path: &str) -> Result<Zeroizing<Vec<u8>>, Error> {
        let kind = match response.status() {
            StatusCode::FORBIDDEN => {
                return Err(absent("it is turned off for this instance (403)"));
            }
            StatusCode::NOT_FOUND if self.token.is_some() && path.starts_with(ROLES) => {
                return Err(no_role());
            }
            // Other clouds have a service of their own at this address.
            StatusCode::BAD_REQUEST | StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED
                if self.token.is_none() =>
            {
                ErrorKind::NoCredentials
            }
            _ => ErrorKind::CredentialSourceFailed,
        };
        let token = self.token.as_ref().and_then(|token| token.to_str().ok());
        network::success_body(response, token)
            .map_err(|refusal| Error::caused_by(kind, "it refused", refusal))
    }

    /// The response for `path`, or the error response to the request for a token.
    async fn try_get(&mut self, path: &str, attempts_made: u32) -> Result<WholeResponse, Error> {
        let timeout = self.timeout(attempts_made);
        let token = match self.token.clone() {
            Some(token) => token,
            None => {
                let lifetime =
                    ("x-aws-ec2-metadata-token-ttl-seconds", HeaderValue::from_static("21600"));
                let response =
                    self.call(Method::PUT, "/latest/api/token", lifetime, timeout).await?;
                if !response.status().is_success() {
                    return Ok(response);
                }
                let mut token = HeaderValue::from_bytes(response.body().trim_ascii())
                    .map_err(|_| failure("it gave a token that is not valid"))?;
                token.set_sensitive(true);
                self.token.insert(token).clone()
            }
        };
        self.call(Method::GET, path, ("x-aws-ec2-metadata-token", token), timeout).await
    }

    async fn call(
        &self,
        method: Method,
        path: &str,
        (name, value): (&str, HeaderValue),
        timeout: Duration,
    ) -> Result<WholeResponse, Error> {
        let mut request = Request::builder()
            .method(&method)
            .uri(format!("{}{path}", self.url))
            .header(name, value);
        if method == Method::PUT {
            request = request.header(http::header::CONTENT_LENGTH, 0);
        }
        let sending = self.client.exchange(network::request(request, "")?);
        let response = runtime::timeout(timeout, network::read_whole(sending, timeout))
            .await
            .map_err(|_| network::timed_out(timeout))??;
        self.has_responded.store(true, Ordering::Relaxed);
        Ok(response)
    }
}

fn url(settings: &Settings) -> Result<String, Error> {
    const ENDPOINT: &str = "AWS_EC2_METADATA_SERVICE_ENDPOINT";
    if let Some(url) = settings.get(ENDPOINT, "ec2_metadata_service_endpoint") {
        return base_url(url, ENDPOINT);
    }
    let mode = settings
        .get("AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE", "ec2_metadata_service_endpoint_mode");
    match mode.map(str::to_ascii_lowercase).as_deref() {
        None | Some("ipv4") => Ok("http://169.254.169.254".to_owned()),
        Some("ipv6") => Ok("http://[fd00:ec2::254]".to_owned()),
        Some(_) => Err(mistake(format!("{ENDPOINT}_MODE, or the profile's, must be IPv4 or IPv6"))),
    }
}

fn no_role() -> Error {
    absent("the instance has no role; attach an instance profile")
}

fn absent(message: &'static str) -> Error {
    Error::new(ErrorKind::NoCredentials, message)
}
