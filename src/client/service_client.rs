use std::{
    fmt,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::{HeaderName, HeaderValue, Method, header::CONTENT_TYPE};
use reqwest::{Request, Response};
use tower_service::Service;

use super::{
    base_url::{BaseUrl, Endpoint, refuse_fragment},
    buckets::AddressingStyle,
    layers::{ClientLayer, InnerService},
    service_request::{ServiceRequest, parse_header},
    stack::{ClientSettings, HttpSender, Stack},
};
use crate::{
    credentials::CredentialProvider,
    error::{BoxError, Error, ErrorKind},
    middleware::{SigV4Layer, reqwest::into_http},
    retry::{RetryFuture, RetryLayer},
    sign::{Payload, escape_object_key},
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
/// - It takes tower layers, [around each call](Self::with_layer) and
///   [around each attempt](Self::with_attempt_layer).
/// - It is a tower [`Service`] itself, so it goes into an `Uploader`. Clones are
///   cheap, and share their connections and their retry budget.
#[derive(Clone)]
pub struct ServiceClient(Arc<Stack>);

impl ServiceClient {
    /// Begins a request. `path` is appended to the service's URL, unless it is a whole URL itself.
    ///
    /// It is not escaped, and can have a query but no `#`. For an S3 key use
    /// [`object_url`](Self::object_url), and for any other name
    /// [`escape_path_segment`](crate::escape_path_segment).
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

    /// Begins a call to an operation of a service that takes JSON, such as DynamoDB or SQS.
    ///
    /// It is a `POST` with the service's `x-amz-target` and `content-type`, and with `{}` as its
    /// body until you set another.
    ///
    /// ```no_run
    /// # async fn example(dynamodb: tower_sigv4::ServiceClient) -> anyhow::Result<()> {
    /// use serde_json::{Value, json};
    ///
    /// let key = json!({"TableName": "users", "Key": {"id": {"S": "42"}}});
    /// let user: Value = dynamodb.operation("GetItem").json(&key).send().await?.json().await?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// For a service of another protocol, the request fails with [`ErrorKind::Unsupported`].
    pub fn operation(&self, name: impl AsRef<str>) -> ServiceRequest {
        let (name, base_url) = (name.as_ref(), &self.0.settings.base_url);
        let request = self.post(base_url.of_operation(name));
        let Some((version, target)) = base_url.endpoint.model.json else {
            let message = "this service does not name its operations in `x-amz-target`; write the \
                           request as its API reference shows it, with a path or a `form`";
            return request.failed(Error::new(ErrorKind::Unsupported, message));
        };
        request
            .header(CONTENT_TYPE, ["application/x-amz-json-", version].concat())
            .header("x-amz-target", [target, ".", name].concat())
            .body("{}")
    }

    /// Returns the URL that [`request`](Self::request) makes of `path`.
    pub fn url(&self, path: impl AsRef<str>) -> String {
        self.0.settings.base_url.join(path.as_ref())
    }

    /// Returns the URL of an S3 object, with its key [escaped](escape_object_key).
    ///
    /// The URL is botocore's. On AWS the bucket goes in the host if its name allows, and a
    /// directory bucket gets its zone's host. At an endpoint that you name it goes in the path.
    /// [`with_addressing_style`](Self::with_addressing_style) changes that.
    ///
    /// `bucket` can also be an access point's ARN: a plain or a Multi-Region one, Object Lambda's
    /// or an outpost's. The client and its clones then sign for that access point's host.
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
    /// [`ErrorKind::InvalidRequest`] if no bucket can have this name, [`ErrorKind::InvalidConfig`]
    /// if the client's endpoint or settings cannot reach it, and
    /// [`ErrorKind::Unsupported`] if the client is not for S3.
    pub fn bucket_url(&self, bucket: &str) -> Result<String, Error> {
        self.0.settings.base_url.of_bucket(bucket)
    }

    /// Sends to this URL in place of the service's, and signs for no other: an API's, a function's
    /// or an OpenSearch domain's own.
    ///
    /// If it is a host of AWS's that names a service and a region, requests are signed for those.
    /// Any other host keeps the client's, whose region
    /// [`Config::client_in`](crate::Config::client_in) sets.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidConfig`] if it is no HTTP URL or has a query, or if it is `https` and
    /// reqwest was built without TLS. [`ErrorKind::Unsupported`] if it needs the `sigv4a` feature.
    pub fn with_endpoint(self, url: impl AsRef<str>) -> Result<Self, Error> {
        let base_url = BaseUrl::new(self.0.settings.base_url.endpoint.moved_to(url.as_ref())?);
        Ok(self.change(|settings| {
            settings.signing = base_url.scope(settings.signing.clone());
            settings.api_key.take_if(|_| !base_url.endpoint.model.takes_api_key);
            settings.base_url = base_url;
        }))
    }

    /// Sets where [`object_url`](Self::object_url) puts the bucket's name, in place of the
    /// profile's `addressing_style`.
    #[must_use]
    pub fn with_addressing_style(self, style: AddressingStyle) -> Self {
        self.change(|settings| {
            let endpoint = settings.base_url.endpoint.clone();
            settings.base_url = BaseUrl::new(Endpoint { style, ..endpoint });
        })
    }

    /// Gives each request this header, unless it has its own. The header is signed.
    ///
    /// ```
    /// # let config = tower_sigv4::Config::builder().environment([("AWS_REGION", "us-east-1")]).load()?;
    /// let s3 = config.client_in("s3", "eu-west-1")?
    ///     .with_header("x-amz-request-payer", "requester")?
    ///     .with_header("user-agent", "backup/1.2")?;
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    ///
    /// A URL that the client presigns binds its sender to the header too. A request to another
    /// service's host, or to a URL that is already presigned, does not get it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidRequest`] if the name or the value cannot be sent.
    pub fn with_header(
        self,
        name: impl TryInto<HeaderName, Error: Into<http::Error>>,
        value: impl TryInto<HeaderValue, Error: Into<http::Error>>,
    ) -> Result<Self, Error> {
        let (name, value) = parse_header(name, value)?;
        Ok(self.change(|settings| _ = settings.headers.insert(name, value)))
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

    /// Puts a tower layer around each whole call, above the retries.
    ///
    /// The layer wraps a [`InnerService`], so it takes `http`'s requests and responses, as
    /// tower-http's layers do. It sees an error response as a response, and a request's `send` then
    /// still fails. Its service must be `Clone + Send + Sync`.
    ///
    /// ```
    /// # let config = tower_sigv4::Config::builder().environment([("AWS_REGION", "us-east-1")]).load()?;
    /// let limit = tower::limit::ConcurrencyLimitLayer::new(64);
    /// let sqs = config.client_in("sqs", "eu-west-1")?.with_layer(limit);
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    ///
    /// Each layer goes around those that were added before it. Clients that are made from this one,
    /// as by [`with_credentials`](Self::with_credentials), share the layer's state.
    #[must_use]
    pub fn with_layer(self, layer: impl ClientLayer) -> Self {
        self.change(|settings| InnerService::add(&mut settings.call_layers, layer))
    }

    /// Puts a tower layer around each attempt, below the retries and above the signing.
    ///
    /// It takes the same layers as [`with_layer`](Self::with_layer). What the layer changes in a
    /// request is signed. An error of its own is retried as a failed connection is.
    #[must_use]
    pub fn with_attempt_layer(self, layer: impl ClientLayer) -> Self {
        self.change(|settings| InnerService::add(&mut settings.attempt_layers, layer))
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
    /// [`AssumeRole`](crate::AssumeRole)'s. A [`CredentialCache`](crate::CredentialCache) is shared,
    /// and any other provider gets a cache of its own.
    ///
    /// [`ServiceRequest::credentials`] chooses them for one request.
    #[must_use]
    pub fn with_credentials(self, provider: impl CredentialProvider) -> Self {
        self.change(|settings| {
            settings.signing.set_credentials(provider);
            settings.api_key = None;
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
        self.0.call(refuse_fragment(request.url()).and_then(|()| into_http(request)))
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
