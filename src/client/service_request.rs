use std::{any::Any, borrow::Borrow, fmt, pin::pin, sync::Arc, time::Duration};

use http::{Extensions, HeaderMap, HeaderName, HeaderValue, Method, header::CONTENT_TYPE};
use reqwest::{Body, Request, Response};
use serde_core::Serialize;

use super::{stack::Stack, target::Target};
use crate::{
    Attempts,
    config::Config,
    credentials::{CredentialCache, Credentials},
    error::{BoxError, Error, ErrorKind, RetryRecord},
    middleware::{
        IntoRequest,
        reqwest::{from_http, into_http},
    },
    refusal::Refusal,
    retry::AttemptTimeout,
    sign::{Presigned, Signer, escape_component},
};

/// A request that a [`ServiceClient`](crate::ServiceClient) has begun, and will sign.
///
/// ```no_run
/// # async fn example(s3: tower_sigv4::ServiceClient) -> anyhow::Result<()> {
/// let list = s3.get(s3.bucket_url("my-bucket")?).query("list-type", "2").query("prefix", "notes/");
/// println!("{}", list.send().await?.text().await?);
/// # Ok(())
/// # }
/// ```
///
/// A mistake, such as a header that cannot be sent, is kept until the request is sent, presigned or
/// built.
#[must_use = "a request does nothing until it is sent"]
pub struct ServiceRequest {
    stack: Arc<Stack>,
    request: Result<Request, Error>,
    /// reqwest's request gives no access to its own.
    extensions: Extensions,
}

impl ServiceRequest {
    /// Signs and sends the request, with retries, and returns its response if that is a success.
    ///
    /// ```no_run
    /// # async fn example(s3: tower_sigv4::ServiceClient) -> anyhow::Result<Option<String>> {
    /// use tower_sigv4::Refusal;
    ///
    /// match s3.get(s3.object_url("my-bucket", "settings.json")?).send().await {
    ///     Err(error) if error.refusal().and_then(Refusal::code) == Some("NoSuchKey") => Ok(None),
    ///     response => Ok(Some(response?.text().await?)),
    /// }
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Refused`] unless the status is 2xx or 304, and [`Error::refusal`] then has what
    /// the server said. Also those of [`send_unchecked`](Self::send_unchecked).
    pub async fn send(self) -> Result<Response, Error> {
        let (stack, request) = self.finish()?;
        let target =
            Target::new(request.uri().clone(), request.extensions().get::<Signer>().cloned());
        let call = pin!(async {
            let response = stack.call(Ok(request)).await.map_err(Error::of_client)?;
            // The count comes from the response, since a layer that calls `send` on its inner
            // service keeps the retry layer's record from reaching this call.
            let attempts: u32 = response.extensions().get().map_or(0, |&Attempts(count)| count);
            let record = RetryRecord { attempts, ..RetryRecord::default() };
            let checked = Refusal::check(response).await;
            checked.map_err(|refusal| record.add_to(target.refused(&stack, refusal)))
        });
        RetryRecord::collect(call).await
    }

    /// Signs and sends the request, with retries, and returns its response whatever the status.
    ///
    /// Use it to pass a response on, or to read the headers or the bytes of an error.
    ///
    /// # Errors
    ///
    /// If there is no response: see [`Error::is_timeout`] and [`Error::is_connect`].
    /// [`ErrorKind::UnknownHost`] for a host that is not this service's, and those of
    /// [`build`](Self::build).
    pub async fn send_unchecked(self) -> Result<Response, Error> {
        let (stack, request) = self.finish()?;
        let call = pin!(async { stack.call(Ok(request)).await.map_err(Error::of_client) });
        RetryRecord::collect(call).await
    }

    /// Returns a URL that lets its holder make this request, for up to `lifetime`. Nothing is sent.
    ///
    /// ```
    /// # #[tokio::main]
    /// # async fn main() -> anyhow::Result<()> {
    /// # let keys = [("AWS_ACCESS_KEY_ID", "id"), ("AWS_SECRET_ACCESS_KEY", "secret"), ("AWS_REGION", "eu-west-1")];
    /// # let s3 = tower_sigv4::Config::builder().environment(keys).load()?.client("s3").await?;
    /// let download = s3.get(s3.object_url("my-bucket", "cat.png")?);
    /// let presigned = download.presign(std::time::Duration::from_secs(900)).await?;
    /// assert!(presigned.url().starts_with("https://my-bucket.s3.eu-west-1.amazonaws.com/cat.png?"));
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`build`](Self::build) and [`SigV4Layer::presign`](crate::SigV4Layer::presign),
    /// [`ErrorKind::UnknownHost`] for a host that is not this service's, and
    /// [`ErrorKind::Unsupported`] for a body that is a file or a stream.
    pub async fn presign(self, lifetime: Duration) -> Result<Presigned, Error> {
        let stack = Arc::clone(&self.stack);
        let request = self.build()?;
        stack.presign(request, lifetime).await
    }

    /// Returns reqwest's request, **not yet signed**, for a stack that has the client as its
    /// `Service`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidRequest`] for a URL, a header or JSON that cannot be sent, and
    /// [`ErrorKind::PathChanged`] for a path that reqwest would make another of.
    pub fn build(self) -> Result<Request, Error> {
        if self.extensions.is_empty() { self.request } else { from_http(self.finish()?.1) }
    }

    /// Sets a header, in place of any value that it has. [`headers`](Self::headers) can give one
    /// several.
    pub fn header(
        self,
        name: impl TryInto<HeaderName, Error: Into<http::Error>>,
        value: impl TryInto<HeaderValue, Error: Into<http::Error>>,
    ) -> Self {
        self.change(|mut request| {
            let (name, value) = parse_header(name, value)?;
            request.headers_mut().insert(name, value);
            Ok(request)
        })
    }

    /// Sets these headers, each in place of any value that it has.
    pub fn headers(self, headers: HeaderMap) -> Self {
        self.change(|mut request| {
            request.headers_mut().extend(headers);
            Ok(request)
        })
    }

    /// Adds a parameter to the query, and escapes its name and value.
    pub fn query(self, name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        self.change(|mut request| {
            let name = escape_component(name.as_ref());
            let value = escape_component(value.as_ref());
            let query = match request.url().query() {
                None | Some("") => format!("{name}={value}"),
                Some(before) => format!("{before}&{name}={value}"),
            };
            request.url_mut().set_query(Some(&query));
            Ok(request)
        })
    }

    /// Sets the body. Bytes and text are sent again by a retry, and a stream is not.
    ///
    /// Give a `FileBody` to [`file`](Self::file), since here it would be a stream.
    pub fn body(self, body: impl Into<Body>) -> Self {
        self.change(|mut request| {
            *request.body_mut() = Some(body.into());
            Ok(request)
        })
    }

    /// Sets the body to `value` as JSON. The `content-type` is `application/json` unless you set
    /// another, before or after.
    pub fn json(self, value: &(impl Serialize + ?Sized)) -> Self {
        match serde_json::to_vec(value) {
            Ok(json) => self.typed_body("application/json", json.into()),
            Err(cause) => self.failed(invalid("the body cannot be written as JSON", cause)),
        }
    }

    /// Sets the body to a form of these names and values, escaped, as STS, SNS and IAM take it. The
    /// `content-type` is a form's unless you set another, before or after.
    ///
    /// ```no_run
    /// # async fn example(sns: tower_sigv4::ServiceClient, topic: &str) -> anyhow::Result<()> {
    /// let fields = [("Action", "Publish"), ("TopicArn", topic), ("Message", "Tom+Jerry & co")];
    /// sns.post("/").form(fields).send().await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn form<Name: AsRef<str>, Value: AsRef<str>>(
        self,
        fields: impl IntoIterator<Item: Borrow<(Name, Value)>>,
    ) -> Self {
        let pairs = fields.into_iter().map(|field| {
            let (name, value) = field.borrow();
            format!("{}={}", escape_component(name.as_ref()), escape_component(value.as_ref()))
        });
        let form = pairs.collect::<Vec<_>>().join("&");
        self.typed_body("application/x-www-form-urlencoded; charset=utf-8", form.into())
    }

    /// Sets a file as the body, which a retry sends again.
    #[cfg(feature = "fs")]
    pub fn file(self, file: crate::body::FileBody) -> Self {
        let (body, attached) = crate::middleware::reqwest::AttachedFile::new(file);
        self.body(body).extension(attached)
    }

    /// Ends each attempt after `timeout`, in place of
    /// [the client's](crate::ServiceClient::with_attempt_timeout). A long poll needs that.
    pub fn attempt_timeout(self, timeout: Duration) -> Self {
        self.extension(AttemptTimeout::after(timeout))
    }

    /// Signs this request with the credentials in `cache`, such as one tenant's role.
    ///
    /// Keep the cache, since all the requests that share it make one call to its provider.
    ///
    /// ```no_run
    /// use tower_sigv4::{AssumeRole, Config, CredentialCache};
    ///
    /// # async fn example() -> anyhow::Result<()> {
    /// let config = Config::load()?;
    /// let s3 = config.client("s3").await?;
    /// let role = AssumeRole::new("arn:aws:iam::123456789012:role/tenant", config.clone(), &config);
    /// let tenant = CredentialCache::new(role);
    /// s3.get(s3.object_url("my-bucket", "tenant/report.csv")?).credentials(&tenant).send().await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn credentials(mut self, cache: &CredentialCache) -> Self {
        self.extensions.remove::<Credentials>();
        self.extension(cache.clone())
    }

    /// Adds a setting for this one request, such as a [`Payload`](crate::Payload),
    /// [`Attempts`](crate::Attempts) or [`Idempotent`](crate::Idempotent).
    ///
    /// Choose credentials with [`credentials`](Self::credentials). A request that is given an
    /// `AssumeRole` or a `Config` here fails, and a provider of your own would go unnoticed.
    pub fn extension(mut self, value: impl Clone + Send + Sync + 'static) -> Self {
        // The signing layer catches an `AssumeRole`, whatever its source's type.
        if (&value as &dyn Any).is::<Config>() {
            let message = "a `Config` cannot be a request's extension; give its \
                           `credential_cache()` to the request's `credentials`";
            return self.failed(Error::new(ErrorKind::InvalidRequest, message));
        }
        self.extensions.insert(value);
        self
    }

    pub(super) fn new(stack: Arc<Stack>, method: Method, path: &str) -> Self {
        let request = stack.settings.base_url.resolve(path).map(|url| Request::new(method, url));
        Self { stack, request, extensions: Extensions::new() }
    }

    /// Makes it fail with `error` when it is sent.
    pub(super) fn failed(self, error: Error) -> Self {
        self.change(|_| Err(error))
    }

    fn typed_body(self, content_type: &'static str, body: Body) -> Self {
        self.body(body).change(|mut request| {
            let content_type = HeaderValue::from_static(content_type);
            request.headers_mut().entry(CONTENT_TYPE).or_insert(content_type);
            Ok(request)
        })
    }

    fn finish(self) -> Result<(Arc<Stack>, http::Request<Body>), Error> {
        let mut request = into_http(self.request?)?;
        request.extensions_mut().extend(self.extensions);
        Ok((self.stack, request))
    }

    fn change(self, change: impl FnOnce(Request) -> Result<Request, Error>) -> Self {
        Self { request: self.request.and_then(change), ..self }
    }
}

/// So that `SendExt::send` takes one, on a stack that has layers above the client.
impl IntoRequest for ServiceRequest {
    type Request = Request;

    fn into_request(self) -> Result<Request, Error> {
        self.build()
    }
}

/// The query, the headers and the body may hold secrets.
impl fmt::Debug for ServiceRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("ServiceRequest");
        match &self.request {
            Ok(request) => debug
                .field("method", request.method())
                .field("host", &request.url().host_str().unwrap_or_default())
                .field("path", &request.url().path()),
            Err(error) => debug.field("error", error),
        };
        debug.finish_non_exhaustive()
    }
}

pub(super) fn parse_header(
    name: impl TryInto<HeaderName, Error: Into<http::Error>>,
    value: impl TryInto<HeaderValue, Error: Into<http::Error>>,
) -> Result<(HeaderName, HeaderValue), Error> {
    // Only a valid name is shown, since the rest may be a secret.
    let name =
        name.try_into().map_err(|cause| invalid("a header's name is not valid", cause.into()))?;
    let value = value.try_into().map_err(|cause| {
        invalid(&format!("the value of the header `{name}` is not valid"), cause.into())
    })?;
    Ok((name, value))
}

fn invalid(message: &str, cause: impl Into<BoxError>) -> Error {
    Error::caused_by(ErrorKind::InvalidRequest, message.to_owned(), cause)
}
