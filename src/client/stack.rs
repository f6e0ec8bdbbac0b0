//! What a client does with a request: its retries, and in each attempt the host check and signing.

use std::{
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use http::{Method, Request};
use reqwest::{Body, Response, ResponseBuilderExt};
use tower_layer::Layer;
use tower_service::Service;

use super::base_url::BaseUrl;
use crate::{
    body::RequestBody,
    config::{Connections, Purpose},
    error::{BoxError, Error},
    middleware::{CallerRetries, InMemory, SigV4, SigV4Layer, reqwest::from_http},
    retry::{BufferResponse, RetryLayer},
    runtime::BoxFuture,
    s3_express::{S3Express, S3ExpressLayer},
    sign::{self, Family, Presigned, Signer},
};

/// Far more than the blanks that S3 sends while it works, and the document after them.
const LATE_ERROR_LIMIT: usize = 1024 * 1024;

/// All that a client is made from. Each of its `with_` methods changes a copy.
#[derive(Clone)]
pub(super) struct ClientSettings {
    pub(super) base_url: BaseUrl,
    pub(super) signer: Signer,
    pub(super) retry: RetryLayer,
    pub(super) signing: SigV4Layer,
    pub(super) http: HttpSender,
}

pub(super) struct Stack {
    pub(super) settings: ClientSettings,
    plain: SigV4<HttpSender>,
    /// For S3. It converts each request once more, so only a directory bucket's go through it.
    express: Option<S3Express<HttpSender>>,
}

impl Stack {
    pub(super) fn new(settings: ClientSettings) -> Self {
        let ClientSettings { signer, signing, http, .. } = &settings;
        let plain = signing.layer(http.clone());
        let express = (signer.family() == Family::S3)
            .then(|| S3ExpressLayer::new(signing.clone()).layer(http.clone()));
        Self { settings, plain, express }
    }

    /// Sends a request, with all its attempts.
    pub(super) async fn call(
        self: &Arc<Self>,
        request: Request<Body>,
    ) -> Result<Response, BoxError> {
        let mut request = crate::retry::replayable(request, None);
        if self.settings.signer.family() == Family::S3 && may_fail_after_200(&request) {
            request.extensions_mut().get_or_insert(BufferResponse::up_to(LATE_ERROR_LIMIT));
        }
        let is_presigned = sign::is_presigned(request.uri());
        let response = self.retry(request).await?;
        Ok(if is_presigned { without_query(response) } else { response })
    }

    pub(super) async fn presign(
        &self,
        request: reqwest::Request,
        lifetime: Duration,
    ) -> Result<Presigned, Error> {
        let ClientSettings { base_url, signing, .. } = &self.settings;
        let request = request.copy()?;
        if !base_url.owns(request.uri()) {
            return Err(base_url.foreign(request.uri()));
        }
        signing.presign(&request, lifetime).await
    }

    async fn retry(self: &Arc<Self>, request: Request<RequestBody>) -> Result<Response, BoxError> {
        let is_transfer = request.extensions().get::<CallerRetries>().is_some();
        let attempt = |request, follows_transient_failure| {
            let purpose = match follows_transient_failure {
                _ if is_transfer => Purpose::Transfer,
                true => Purpose::Retry,
                false => Purpose::Call,
            };
            self.sign_and_send(request, purpose)
        };
        self.settings.retry.run(request, attempt).await
    }

    /// Makes one attempt. reqwest's client is always ready, and so are the signing layers above it.
    async fn sign_and_send(
        &self,
        request: Request<RequestBody>,
        purpose: Purpose,
    ) -> Result<Response, BoxError> {
        let ClientSettings { base_url, signing, .. } = &self.settings;
        let uri = request.uri();
        // A request may go to another host only if it goes unsigned, as a presigned URL does.
        if !base_url.owns(uri) && !signing.engine.skips(&request) {
            return Err(base_url.foreign(uri).into());
        }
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
    let mut response = http::Response::from(response);
    // reqwest takes a response's URL from an extension that only a builder can set.
    let with_url = http::Response::builder().url(url).body(()).unwrap_or_default();
    response.extensions_mut().extend(with_url.into_parts().0.extensions);
    response.into()
}
