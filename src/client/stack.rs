//! A client's layers, put together.

use std::{future::ready, time::Duration};

use http::Method;
use reqwest::{Request, Response, ResponseBuilderExt};
use tower_layer::Layer;
use tower_service::Service;

use super::base_url::{BaseUrl, refuse_fragment};
use crate::{
    error::Error,
    middleware::{
        InMemory, SigV4, SigV4Layer,
        reqwest::{from_http, into_http},
    },
    retry::{BufferResponse, Retry, RetryFuture, RetryLayer},
    s3_express::{S3Express, S3ExpressLayer},
    sign::{Family, Presigned, Signer},
};

/// Far more than the blanks that S3 sends while it works, and the document after them.
const LATE_ERROR_LIMIT: usize = 1024 * 1024;

/// What a user can replace.
#[derive(Clone)]
pub(super) struct Layers {
    pub(super) retry: RetryLayer,
    pub(super) signing: SigV4Layer,
    pub(super) http: reqwest::Client,
}

pub(super) struct Stack {
    pub(super) base_url: BaseUrl,
    pub(super) signer: Signer,
    pub(super) layers: Layers,
    plain: Retry<SigV4<reqwest::Client>>,
    /// For S3. It converts each request once more, so only a directory bucket's go through it.
    express: Option<Retry<S3Express<reqwest::Client>>>,
}

impl Stack {
    pub(super) fn new(base_url: BaseUrl, signer: Signer, layers: Layers) -> Self {
        let Layers { retry, signing, http } = &layers;
        let plain = retry.layer(signing.layer(http.clone()));
        let express = (signer.family() == Family::S3)
            .then(|| retry.layer(S3ExpressLayer::new(signing.clone()).layer(http.clone())));
        Self { base_url, signer, layers, plain, express }
    }

    /// Sends a request. reqwest's client is always ready, and so is every layer above it.
    pub(super) fn call(&self, request: Request) -> RetryFuture<Response> {
        let request = match self.admit(request).and_then(|request| self.read_late_error(request)) {
            Ok(request) => request,
            Err(error) => return RetryFuture(Box::pin(ready(Err(error.into())))),
        };
        let may_be_presigned = request.url().query().is_some_and(|it| it.contains("Signature="));
        // Every directory bucket's name ends in this. `S3Express` takes a closer look.
        let sending = match self.express.as_ref().filter(|_| request.url().as_str().contains("-s3"))
        {
            Some(express) => express.clone().call(request),
            None => self.plain.clone().call(request),
        };
        if may_be_presigned {
            return RetryFuture(Box::pin(async { sending.await.map(without_query) }));
        }
        sending
    }

    pub(super) async fn presign(
        &self,
        request: Request,
        lifetime: Duration,
    ) -> Result<Presigned, Error> {
        if !self.base_url.owns(request.url()) {
            return Err(self.base_url.foreign(request.url()));
        }
        let request = request.copy()?;
        self.layers.signing.presign(&request, lifetime).await
    }

    /// Has the response to a copy or a completion read within its attempt. S3 sends its 200 before
    /// these end, and a failure then comes in the body.
    fn read_late_error(&self, request: Request) -> Result<Request, Error> {
        let is_long = match *request.method() {
            Method::PUT => request.headers().contains_key("x-amz-copy-source"),
            Method::POST => request.url().query_pairs().any(|(name, _)| name == "uploadId"),
            _ => false,
        };
        if !is_long || self.signer.family() != Family::S3 {
            return Ok(request);
        }
        let mut request = into_http(request)?;
        request.extensions_mut().get_or_insert(BufferResponse::up_to(LATE_ERROR_LIMIT));
        from_http(request)
    }

    /// Lets a request go to another host only if it goes unsigned, as a presigned URL does.
    fn admit(&self, request: Request) -> Result<Request, Error> {
        refuse_fragment(request.url())?;
        if self.base_url.owns(request.url()) {
            return Ok(request);
        }
        let foreign = self.base_url.foreign(request.url());
        // reqwest shows a request's extensions only as `http`'s.
        let request = into_http(request)?;
        if self.layers.signing.engine.skips(&request) { from_http(request) } else { Err(foreign) }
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
