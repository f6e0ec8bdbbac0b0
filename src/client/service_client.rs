use std::{
    fmt,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::Method;
use reqwest::{Request, Response};
use tower_service::Service;

use super::{
    base_url::refuse_fragment,
    service_request::ServiceRequest,
    stack::{ClientSettings, HttpSender, Stack},
};
use crate::{
    credentials::{CredentialCache, CredentialProvider},
    error::{BoxError, Error, ErrorKind},
    middleware::{SigV4Layer, reqwest::into_http},
    retry::{RetryFuture, RetryLayer},
    sign::{Payload, Signer, escape_object_key},
};

/// A client for one AWS service: [`RetryLayer`] and [`SigV4Layer`] over reqwest.
/// [`Config::client`](crate::Config::client) makes it.
///
/// ```no_run
/// use tower_sigv4::Config;
///
/// # #[tokio::main]
/// # async fn main() -> anyhow::Result<()> {
/// let s3 = Config::load()?.client("s3").await?;
/// let request = s3.get(s3.object_url("my-bucket", "notes/50% done.txt")?);
/// let text = request.send().await?.text().await?;
/// # Ok(())
/// # }
/// ```
///
/// - It signs only for its own service's hosts: its endpoint, and for S3 the buckets' hosts. A
///   request for any other fails with [`ErrorKind::UnknownHost`], unless it is presigned or has
///   [`SkipSigning`](crate::SkipSigning).
/// - It follows no redirect, and gives a connection 20 seconds. A response has
///   [no timeout](Self::with_attempt_timeout) until you set one.
/// - After a broken connection, a timeout or a server's error, it retries on a new connection.
/// - For S3 it gets the sessions of directory buckets.
/// - It is a tower [`Service`], so it goes under more layers or into an `Uploader`. Clones are
///   cheap, and share their connections and their retry budget.
#[derive(Clone)]
pub struct ServiceClient(Arc<Stack>);

impl ServiceClient {
    /// Begins a request. `path` is appended to the service's URL, unless it is a whole URL itself.
    ///
    /// It is not escaped, and can have a query but no `#`. For an S3 key use
    /// [`object_url`](Self::object_url).
    pub fn request(&self, method: Method, path: impl AsRef<str>) -> ServiceRequest {
        ServiceRequest::new(Arc::clone(&self.0), method, path.as_ref())
    }

    /// Begins a `GET`, as [`request`](Self::request) does.
    pub fn get(&self, path: impl AsRef<str>) -> ServiceRequest {
        self.request(Method::GET, path)
    }

    /// Begins a `HEAD`, as [`request`](Self::request) does.
    pub fn head(&self, path: impl AsRef<str>) -> ServiceRequest {
        self.request(Method::HEAD, path)
    }

    /// Begins a `POST`, as [`request`](Self::request) does.
    pub fn post(&self, path: impl AsRef<str>) -> ServiceRequest {
        self.request(Method::POST, path)
    }

    /// Begins a `PUT`, as [`request`](Self::request) does.
    pub fn put(&self, path: impl AsRef<str>) -> ServiceRequest {
        self.request(Method::PUT, path)
    }

    /// Begins a `PATCH`, as [`request`](Self::request) does.
    pub fn patch(&self, path: impl AsRef<str>) -> ServiceRequest {
        self.request(Method::PATCH, path)
    }

    /// Begins a `DELETE`, as [`request`](Self::request) does.
    pub fn delete(&self, path: impl AsRef<str>) -> ServiceRequest {
        self.request(Method::DELETE, path)
    }

    /// Returns the URL that [`request`](Self::request) makes of `path`.
    pub fn url(&self, path: impl AsRef<str>) -> String {
        self.0.settings.base_url.join(path.as_ref())
    }

    /// Returns the URL of an S3 object, with its key [escaped](escape_object_key).
    ///
    /// On AWS the bucket goes in the host if its name allows, and a directory bucket gets its
    /// zone's host. Elsewhere it goes in the path. The profile's `addressing_style` changes that.
    ///
    /// reqwest cannot reach a key with a `.` or `..` segment, so sending to its URL fails with
    /// [`ErrorKind::PathChanged`]. A stack over hyper can.
    ///
    /// # Errors
    ///
    /// As for [`bucket_url`](Self::bucket_url), and [`ErrorKind::InvalidRequest`] for a key that
    /// is empty, `.` or `..`, whose URL would not be an object's.
    pub fn object_url(&self, bucket: &str, key: &str) -> Result<String, Error> {
        if matches!(key, "" | "." | "..") {
            let message = format!("the key {key:?} would give the bucket's URL, not an object's");
            return Err(Error::new(ErrorKind::InvalidRequest, message));
        }
        Ok(format!("{}/{}", self.bucket_url(bucket)?, escape_object_key(key)))
    }

    /// Returns the URL of an S3 bucket, with no slash at its end, in the style of
    /// [`object_url`](Self::object_url).
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidRequest`] if no bucket can have this name, and
    /// [`ErrorKind::Unsupported`] if the client is not for S3.
    pub fn bucket_url(&self, bucket: &str) -> Result<String, Error> {
        self.0.settings.base_url.of_bucket(bucket)
    }

    /// Sends to this URL in place of the service's, and signs for no other: an API's, a function's
    /// or an OpenSearch domain's own.
    ///
    /// If its host names this service and a region, requests are signed for that region. Any other
    /// host keeps the client's region, which [`Config::client_in`](crate::Config::client_in) sets.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidConfig`] if it is no HTTP URL or has a query, or if it is `https` and
    /// reqwest was built without TLS.
    pub fn with_endpoint(self, url: impl AsRef<str>) -> Result<Self, Error> {
        let base_url = self.0.settings.base_url.moved_to(url.as_ref())?;
        let signer = match Signer::from_host(base_url.host()) {
            Ok(signer) if signer.service() == self.0.settings.signer.service() => signer,
            _ => self.0.settings.signer.clone(),
        };
        Ok(self.change(|settings| {
            settings.signing = base_url.scope(settings.signing.clone(), signer.clone());
            settings.base_url = base_url;
            settings.signer = signer;
        }))
    }

    /// Sends through a reqwest client of your own, with its timeouts, proxy and certificates.
    ///
    /// **Build it with `redirect::Policy::none()`.** reqwest follows redirects after signing, and
    /// would hand the session token to another host. Give it a `user_agent` too, which AWS WAF
    /// requires. Retries then use whichever connection that client picks.
    #[must_use]
    pub fn with_http_client(self, http: reqwest::Client) -> Self {
        self.change(|settings| settings.http = HttpSender::Given(http))
    }

    /// Sets [how bodies are signed](SigV4Layer::with_payload).
    #[must_use]
    pub fn with_payload(self, payload: Payload) -> Self {
        self.map_signing_layer(|layer| layer.with_payload(payload))
    }

    /// Sets [how long each attempt may take](RetryLayer::with_attempt_timeout).
    #[must_use]
    pub fn with_attempt_timeout(self, timeout: Duration) -> Self {
        self.map_retry_layer(|layer| layer.with_attempt_timeout(timeout))
    }

    /// Changes any setting of the retries, as in `|layer| layer.with_attempts(5)`.
    #[must_use]
    pub fn map_retry_layer(self, change: impl FnOnce(RetryLayer) -> RetryLayer) -> Self {
        self.change(|settings| settings.retry = change(settings.retry.clone()))
    }

    /// Changes any setting of the signing, as in `|layer| layer.with_checksum(Checksum::Crc32)`.
    #[must_use]
    pub fn map_signing_layer(self, change: impl FnOnce(SigV4Layer) -> SigV4Layer) -> Self {
        self.change(|settings| settings.signing = change(settings.signing.clone()))
    }

    /// Signs with other credentials than the configuration's, such as an
    /// [`AssumeRole`](crate::AssumeRole)'s. A [`CredentialCache`] is shared, and any other
    /// provider gets a cache of its own.
    ///
    /// [`ServiceRequest::credentials`] chooses them for one request.
    #[must_use]
    pub fn with_credentials(self, provider: impl CredentialProvider) -> Self {
        self.map_signing_layer(|mut layer| {
            let CredentialCache { clock, timeout, .. } = &layer.engine.credentials;
            layer.engine.credentials = CredentialCache::new(provider, clock.clone(), *timeout);
            layer
        })
    }

    pub(super) fn new(settings: ClientSettings) -> Self {
        Self(Arc::new(Stack::new(settings)))
    }

    fn change(self, change: impl FnOnce(&mut ClientSettings)) -> Self {
        let mut settings = self.0.settings.clone();
        change(&mut settings);
        Self::new(settings)
    }
}

impl Service<Request> for ServiceClient {
    type Response = Response;
    type Error = BoxError;
    type Future = RetryFuture<Response>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let stack = Arc::clone(&self.0);
        RetryFuture(Box::pin(async move {
            refuse_fragment(request.url())?;
            stack.call(into_http(request)?).await
        }))
    }
}

impl fmt::Debug for ServiceClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServiceClient")
            .field("url", &self.0.settings.base_url.as_str())
            .field("retry", &self.0.settings.retry)
            .field("signing", &self.0.settings.signing)
            .finish_non_exhaustive()
    }
}
