//! The client: retries, around the signing layer, around hyper.

use std::time::Duration;

use bytes::Bytes;
use http::{Method, Request, Response, StatusCode, Uri, request};
use http_body_util::{BodyExt, Either, Full};
use hyper::body::Incoming;
use indicatif::ProgressBar;
use tower::{ServiceBuilder, ServiceExt, retry::Policy, util::BoxCloneSyncService};
use tower_sigv4::{BoxError, Checksum, ClockSkew, Error, Payload, SigV4Layer};

use crate::{common, parts::Data, progress::Counted};

const ATTEMPTS: u32 = 5;
const FIRST_DELAY: Duration = Duration::from_millis(200);

/// One object's URL, and the way to reach it.
pub struct Store {
    client: BoxCloneSyncService<Request<Counted>, Response<Bytes>, BoxError>,
    url: Uri,
    payload: Payload,
    pub checksum: Option<Checksum>,
    pub progress: ProgressBar,
}

impl Store {
    pub fn new(
        layer: SigV4Layer,
        url: Uri,
        payload: Payload,
        checksum: Option<Checksum>,
        progress: ProgressBar,
    ) -> Self {
        let client = ServiceBuilder::new()
            .retry(Backoff { failures: 0 })
            .and_then(|response: Response<Incoming>| async {
                let (head, body) = response.into_parts();
                Ok::<_, BoxError>(Response::from_parts(head, body.collect().await?.to_bytes()))
            })
            .layer(layer)
            .service(common::http_client());
        Self { client: BoxCloneSyncService::new(client), url, payload, checksum, progress }
    }

    /// Begins a request to the object. `query` is empty or starts with `?`.
    pub fn request(&self, method: Method, query: &str) -> request::Builder {
        Request::builder().method(method).uri(format!("{}{query}", self.url))
    }

    /// Sends the object's data, or a part of it.
    pub async fn put(&self, query: &str, data: Data) -> Result<Response<Bytes>, BoxError> {
        let mut request = self.request(Method::PUT, query).extension(self.payload);
        if let Some(checksum) = self.checksum {
            request = request.extension(checksum);
        }
        self.call(request.body(Counted::new(data, self.progress.clone()))?).await
    }

    /// Sends a request about the object, and returns the answer's text.
    pub async fn send(&self, request: request::Builder, body: String) -> Result<String, BoxError> {
        let body = Counted::new(Either::Right(Full::from(body)), ProgressBar::hidden());
        let response = self.call(request.body(body)?).await?;
        Ok(String::from_utf8_lossy(response.body()).into_owned())
    }

    async fn call(&self, request: Request<Counted>) -> Result<Response<Bytes>, BoxError> {
        let response = self.client.clone().oneshot(request).await?;
        // S3 sends its 200 before it completes a multipart upload, and then the error in the body.
        if response.status().is_success() && !holds(&response, "<Error>") {
            return Ok(response);
        }
        Err(common::refusal(response.status(), response.body()))
    }
}

fn holds(response: &Response<Bytes>, text: &str) -> bool {
    String::from_utf8_lossy(response.body()).contains(text)
}

/// Retries what may pass, waiting twice as long each time. The layer below signs each attempt.
#[derive(Clone)]
struct Backoff {
    failures: u32,
}

impl Policy<Request<Counted>, Response<Bytes>, BoxError> for Backoff {
    type Future = tokio::time::Sleep;

    fn retry(
        &mut self,
        _: &mut Request<Counted>,
        result: &mut Result<Response<Bytes>, BoxError>,
    ) -> Option<Self::Future> {
        let may_pass = match result {
            Ok(response) => {
                matches!(response.status().as_u16(), 408 | 429 | 499 | 500 | 502 | 503 | 504)
                    || response.extensions().get::<ClockSkew>().is_some()
                    || (response.status() == StatusCode::BAD_REQUEST
                        && holds(response, "<Code>RequestTimeout<"))
            }
            // The signer's errors, such as a file that changed, would only come again.
            Err(error) => Error::find(&**error).is_none(),
        };
        self.failures += 1;
        (may_pass && self.failures < ATTEMPTS)
            .then(|| tokio::time::sleep(FIRST_DELAY * (1 << (self.failures - 1))))
    }

    fn clone_request(&mut self, request: &Request<Counted>) -> Option<Request<Counted>> {
        Some(request.clone())
    }
}
