//! What a client does with a request: default headers, the user's layers and the retries; and in
//! each attempt the user's layers for it, the host check and signing.

use std::{
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, header::AUTHORIZATION};
use reqwest::{Body, Response, ResponseBuilderExt, Url};
use tower_layer::Layer;
use tower_service::Service;

use super::{
    base_url::BaseUrl,
    buckets::Ownership,
    layers::{InnerService, Next},
};
use crate::{
    body::RequestBody,
    config::{Connections, Purpose, TraceId},
    credentials::{Credentials, misplaced},
    error::{BoxError, Error},
    middleware::{CallerRetries, InMemory, SigV4, SigV4Layer, SkipSigning, reqwest::from_http},
    retry::{BufferResponse, RetryFuture, RetryLayer},
    runtime::BoxFuture,
    s3_express::{S3Express, S3ExpressLayer},
    sign::{self, Family, Presigned},
};

/// Far more than the blanks that S3 sends while it works, and the document after them.
const LATE_ERROR_LIMIT: usize = 1024 * 1024;

const TRACE_ID: HeaderName = HeaderName::from_static("x-amzn-trace-id");

/// All that a client is made from. Each of its `with_` methods changes a copy.
#[derive(Clone)]
pub(super) struct ClientSettings {
    pub(super) base_url: BaseUrl,
    pub(super) retry: RetryLayer,
    pub(super) signing: SigV4Layer,
    pub(super) http: HttpSender,
    /// For the requests that it signs, unless they have their own.
    pub(super) headers: HeaderMap,
    /// Bedrock's `authorization` header, which takes the place of a signature.
    pub(super) api_key: Option<HeaderValue>,
    pub(super) trace_id: Option<TraceId>,
    pub(super) call_layers: Option<InnerService>,
    pub(super) attempt_layers: Option<InnerService>,
}

pub(super) struct Stack {
    pub(super) settings: ClientSettings,
    plain: SigV4<HttpSender>,
    /// For S3. It converts each request once more, so only a directory bucket's go through it.
    express: Option<S3Express<HttpSender>>,
}

impl Stack {
    pub(super) fn new(settings: ClientSettings) -> Self {
        let ClientSettings { base_url, signing, http, .. } = &settings;
        let plain = signing.layer(http.clone());
        let express = (base_url.endpoint.signer.family() == Family::S3).then(|| {
            let layer = if base_url.endpoint.s3.has_express_sessions {
                S3ExpressLayer::new(signing.clone())
            } else {
                S3ExpressLayer::without_sessions(signing.clone())
            };
            layer.layer(http.clone())
        });
        Self { settings, plain, express }
    }

    /// Sends a request, with all its attempts.
    // Boxed, so that the futures of users' functions stay small and shallow for the compiler.
    pub(super) fn call(
        self: &Arc<Self>,
        request: Result<Request<Body>, Error>,
    ) -> RetryFuture<Response> {
        let stack = Arc::clone(self);
        RetryFuture(Box::pin(async move { stack.send(request?).await }))
    }

    async fn send(self: &Arc<Self>, request: Request<Body>) -> Result<Response, BoxError> {
        let mut request = request.map(RequestBody::from);
        self.add_default_headers(&mut request);
        // AWS counts the hops in this header, to stop a function that keeps triggering itself.
        if let Some(id) = self.settings.trace_id.as_ref().and_then(TraceId::header) {
            request.headers_mut().entry(TRACE_ID).or_insert(id);
        }
        if self.settings.base_url.endpoint.signer.family() == Family::S3
            && may_fail_after_200(&request)
        {
            request.extensions_mut().get_or_insert(BufferResponse::up_to(LATE_ERROR_LIMIT));
        }
        let is_presigned = sign::is_presigned(request.uri());
        let response = match &self.settings.call_layers {
            Some(layers) => layers.send(request, Next::Retries(Arc::clone(self))).await?,
            None => self.retry(request).await?,
        };
        Ok(if is_presigned { without_query(response) } else { response })
    }

    pub(super) async fn presign(
        &self,
        request: reqwest::Request,
        lifetime: Duration,
    ) -> Result<Presigned, Error> {
        let mut request = request.copy()?;
        self.admit(&mut request)?;
        self.add_default_headers(&mut request);
        if let Some(express) = &self.express {
            express.choose_signer(&mut request)?;
        }
        self.settings.signing.presign(&request, lifetime).await
    }

    /// Fails unless the request is for one of this client's hosts, and gives it that host's signer.
    fn admit<B>(&self, request: &mut Request<B>) -> Result<(), Error> {
        match self.settings.base_url.ownership(request.uri()) {
            Ownership::Foreign => return Err(self.settings.base_url.foreign(request.uri())),
            Ownership::Own => {}
            Ownership::OwnWith(signer) => _ = request.extensions_mut().get_or_insert(signer),
        }
        Ok(())
    }

    fn add_default_headers<B>(&self, request: &mut Request<B>) {
        let ClientSettings { base_url, headers, .. } = &self.settings;
        // They may be secret, and S3 refuses a presigned URL with headers that it does not sign.
        if headers.is_empty()
            || sign::is_presigned(request.uri())
            || matches!(base_url.ownership(request.uri()), Ownership::Foreign)
        {
            return;
        }
        for (name, value) in headers {
            request.headers_mut().entry(name).or_insert_with(|| value.clone());
        }
    }

    /// Sends the API key in place of a signature, unless the request names credentials of its own.
    fn add_api_key<B>(&self, request: &mut Request<B>) -> Result<(), Error> {
        let Some(api_key) = &self.settings.api_key else { return Ok(()) };
        let extensions = request.extensions();
        misplaced::check(extensions)?;
        let own_cache = self.settings.signing.cache_in(extensions);
        if own_cache.is_none() && extensions.get::<Credentials>().is_none() {
            request.headers_mut().insert(AUTHORIZATION, api_key.clone());
            request.extensions_mut().insert(SkipSigning);
        }
        Ok(())
    }

    pub(super) async fn retry(
        self: &Arc<Self>,
        request: Request<RequestBody>,
    ) -> Result<Response, BoxError> {
        let is_transfer = request.extensions().get::<CallerRetries>().is_some();
        let attempt = |request, follows_transient_failure| {
            let purpose = match follows_transient_failure {
                _ if is_transfer => Purpose::Transfer,
                true => Purpose::Retry,
                false => Purpose::Call,
            };
            async move {
                match &self.settings.attempt_layers {
                    Some(layers) => {
                        layers.send(request, Next::Signing(Arc::clone(self), purpose)).await
                    }
                    None => self.sign_and_send(request, purpose).await,
                }
            }
        };
        self.settings.retry.run(request, attempt).await
    }

    /// Makes one attempt. reqwest's client is always ready, and so are the signing layers above it.
    pub(super) async fn sign_and_send(
        &self,
        mut request: Request<RequestBody>,
        purpose: Purpose,
    ) -> Result<Response, BoxError> {
        // A request may go to another host only if it goes unsigned, as a presigned URL does.
        if !self.settings.signing.skips(&request) {
            self.admit(&mut request)?;
            self.add_api_key(&mut request)?;
        }
        let uri = request.uri();
        // Every directory bucket's name ends in this. `S3Express` takes a closer look.
        let may_be_express =
            || uri.host().into_iter().chain([uri.path()]).any(|it| it.contains("-s3"));
        match self.express.as_ref().filter(|_| may_be_express()) {
            Some(express) => {
                let mut express = express.clone();
                express.get_mut().set_purpose(purpose);
                express.call(from_http(request)?).await
            }
            None => {
                let mut plain = self.plain.clone();
                plain.get_mut().set_purpose(purpose);
                plain.call_reqwest(request.map(Body::from)).await
            }
        }
    }
}

/// What a signed request is handed to.
#[derive(Clone)]
pub(super) enum HttpSender {
    Own(Connections),
    /// The user's client, which cannot be asked for a new connection.
    Given(reqwest::Client),
}

impl HttpSender {
    fn set_purpose(&mut self, purpose: Purpose) {
        if let Self::Own(connections) = self {
            connections.purpose = purpose;
        }
    }
}

impl Service<reqwest::Request> for HttpSender {
    type Response = Response;
    type Error = BoxError;
    type Future = BoxFuture<Result<Response, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: reqwest::Request) -> Self::Future {
        match self {
            Self::Own(connections) => connections.call(request),
            Self::Given(client) => {
                let sending = client.execute(request);
                Box::pin(async { Ok(sending.await?) })
            }
        }
    }
}

/// Whether a request to S3 is a copy or a completion. S3 sends its 200 before these end, and a
/// failure then comes in the body.
fn may_fail_after_200<B>(request: &Request<B>) -> bool {
    match *request.method() {
        Method::PUT => request.headers().contains_key("x-amz-copy-source"),
        Method::POST => sign::has_parameter(request.uri(), "uploadId"),
        _ => false,
    }
}

/// Takes a presigned URL's query out of its response, whose `json` and `error_for_status` would
/// put it in their errors.
fn without_query(response: Response) -> Response {
    let mut url = response.url().clone();
    url.set_query(None);
    with_url(response.into(), url)
}

pub(super) fn with_url(mut response: http::Response<Body>, url: Url) -> Response {
    // reqwest takes a response's URL from an extension that only a builder can set.
    let with_url = http::Response::builder().url(url).body(()).unwrap_or_default();
    response.extensions_mut().extend(with_url.into_parts().0.extensions);
    response.into()
}
