//! The calls that credential sources make.

use std::{
    pin::pin,
    sync::{OnceLock, atomic::AtomicBool},
    time::Duration,
};

use http::{Request, Response, request};
use http_body::Body;
use tokio::sync::OnceCell;
use zeroize::Zeroizing;

use super::{LIMIT, failure, settings::Settings};
use crate::{
    body::RequestBody,
    error::{BoxError, Error, ErrorKind, causes},
    middleware::Transport,
    refusal::{Prefix, Refusal},
    runtime,
};

/// A response with its whole body, which may hold secrets.
pub(crate) type WholeResponse = Response<Zeroizing<Vec<u8>>>;

/// The clients are built when first needed, which for most programs is never.
#[derive(Default)]
pub(super) struct Network {
    remote: OnceLock<Result<Transport, Error>>,
    local: OnceLock<Result<Transport, Error>>,
    /// So this is EC2, and silence is a fault rather than a sign that it is not.
    pub(super) instance_has_responded: AtomicBool,
    pub(super) instance_region: OnceCell<String>,
}

impl Network {
    pub(super) fn with_client(client: Transport) -> Self {
        Self { remote: Ok(client.clone()).into(), local: Ok(client).into(), ..Self::default() }
    }

    /// For STS, through a proxy if the variables name one.
    pub(super) fn remote(&self, settings: &Settings) -> Result<Transport, Error> {
        self.remote.get_or_init(|| default_client::remote(settings)).clone()
    }

    /// For the container and instance endpoints, which a proxy would reach in our stead.
    pub(super) fn local(&self) -> Result<Transport, Error> {
        self.local.get_or_init(default_client::local).clone()
    }
}

/// Begins a client for anything but the machine's own endpoints.
#[cfg(feature = "reqwest")]
pub(super) fn reqwest_builder(settings: &Settings) -> Result<reqwest::ClientBuilder, Error> {
    let builder = default_client::builder().connect_timeout(super::connections::CONNECT_TIMEOUT);
    let kept = &settings.inputs.ca_bundle;
    if kept.get().is_none() {
        let _ = kept.set(super::tls::CaBundle::read(settings)?);
    }
    match kept.get() {
        Some(Some(bundle)) => bundle.apply(builder),
        _ => Ok(builder),
    }
}

/// The clients that serve when `ConfigBuilder::http_client` gave none.
#[cfg(feature = "reqwest")]
mod default_client {
    use reqwest::{Client, ClientBuilder, redirect::Policy};

    use super::{Duration, Error, Settings, Transport, reqwest_builder};
    use crate::{
        config::{connections::Connections, proxy::Proxies},
        middleware::Erase,
    };

    const LOCAL_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
    /// AWS WAF's common rules refuse a request that has none.
    const USER_AGENT: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));

    pub(super) fn remote(settings: &Settings) -> Result<Transport, Error> {
        let kept = settings.clone();
        Ok(Connections::remote(settings, move || reqwest_builder(&kept))?.erase())
    }

    pub(super) fn local() -> Result<Transport, Error> {
        let begin = || Ok(builder().connect_timeout(LOCAL_CONNECT_TIMEOUT));
        Ok(Connections::new(Some(Proxies::default()), begin).erase())
    }

    /// A redirect would hand the session token to another host.
    pub(super) fn builder() -> ClientBuilder {
        Client::builder().redirect(Policy::none()).user_agent(USER_AGENT)
    }
}

#[cfg(not(feature = "reqwest"))]
mod default_client {
    use super::{Error, Settings, Transport};

    pub(super) fn remote(_: &Settings) -> Result<Transport, Error> {
        local()
    }

    pub(super) fn local() -> Result<Transport, Error> {
        Err(crate::config::mistake(
            "this needs an HTTP client; give one to `ConfigBuilder::http_client`, or enable the \
             `reqwest` feature",
        ))
    }
}

pub(crate) fn request(
    request: request::Builder,
    body: impl Into<RequestBody>,
) -> Result<Request<RequestBody>, Error> {
    request.body(body.into()).map_err(|cause| {
        Error::caused_by(ErrorKind::InvalidConfig, "the request is not valid", cause)
    })
}

/// Waits for a response, and then up to `read_timeout` for its body.
pub(crate) async fn read_whole<B: Body<Error: Into<BoxError>>>(
    sending: impl Future<Output = Result<Response<B>, Error>>,
    read_timeout: Duration,
) -> Result<WholeResponse, Error> {
    let (head, body) = sending.await.map_err(without_url)?.into_parts();
    let body = http_body_util::BodyExt::map_err(body, Error::of_client);
    let mut read = Prefix::new();
    runtime::timeout(read_timeout, read.fill(pin!(body), LIMIT + 1))
        .await
        .map_err(|_| timed_out(read_timeout))?;
    match read.end {
        Some(Some(Err(error))) => Err(without_url(error)),
        Some(_) => Ok(Response::from_parts(head, Zeroizing::new(read.data.into()))),
        None => Err(failure("the answer is larger than 1 MiB")),
    }
}

/// The body of a success. The error for any other response hides the request's `token`, or the one
/// that it was signed with.
pub(crate) fn success_body(
    response: WholeResponse,
    token: Option<&str>,
) -> Result<Zeroizing<Vec<u8>>, Refusal> {
    let (head, body) = response.into_parts();
    match token {
        _ if head.status.is_success() => Ok(body),
        Some(_) => Err(Refusal::hiding(token, &head, &body)),
        None => Err(Refusal::from_parts(&head, &body)),
    }
}

pub(super) fn timed_out(limit: Duration) -> Error {
    Error::new(ErrorKind::Timeout, format!("no answer came within {limit:?}"))
}

/// reqwest's error names the URL, and a container's path is as good as a token.
fn without_url(error: Error) -> Error {
    match causes(&error).skip(1).last() {
        Some(root) => Error::new(error.kind(), format!("{error}: {root}")),
        None => error,
    }
}
