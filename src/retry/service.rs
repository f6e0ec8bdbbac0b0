use std::{
    fmt, mem,
    pin::Pin,
    task::{Context, Poll},
};

use http::{Request, Response};
use http_body::Body;
use tower_service::Service;

use super::{RetryBody, RetryLayer, state::RetryState};
use crate::{error::BoxError, middleware::ready_and_call};

/// A service that sends a failed request again. [`RetryLayer`] makes it.
///
/// It takes an [`http::Request`], or with the `reqwest` feature a `reqwest::Request`.
#[derive(Clone, Debug)]
pub struct Retry<S> {
    pub(super) inner: S,
    pub(super) layer: RetryLayer,
}

impl<S> Retry<S> {
    /// Returns the inner service.
    pub fn get_ref(&self) -> &S {
        &self.inner
    }

    pub(super) fn new(inner: S, layer: RetryLayer) -> Self {
        Self { inner, layer }
    }

    /// Takes the instance that was polled ready.
    pub(super) fn take_ready(&mut self) -> S
    where
        S: Clone,
    {
        let clone = self.inner.clone();
        mem::replace(&mut self.inner, clone)
    }
}

impl<S, B, ResponseBody> Service<Request<B>> for Retry<S>
where
    S: Service<Request<B>, Response = Response<ResponseBody>> + Clone + Send + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    B: Body + Send + 'static,
    ResponseBody: Body<Error: Send> + Send + 'static,
{
    type Response = Response<RetryBody<ResponseBody>>;
    type Error = BoxError;
    type Future = RetryFuture<Self::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (mut inner, mut call) =
            (self.take_ready(), RetryState::new(self.layer.clone(), request));
        RetryFuture(Box::pin(async move {
            loop {
                let attempt = ready_and_call(&mut inner, call.request());
                if let Some(result) = call.settle(attempt).await {
                    return result;
                }
            }
        }))
    }
}

/// The response of [`Retry`], or of another service that may make several requests for one.
#[must_use = "futures do nothing unless polled"]
pub struct RetryFuture<Response>(
    pub(crate) Pin<Box<dyn Future<Output = Result<Response, BoxError>> + Send>>,
);

impl<Response> Future for RetryFuture<Response> {
    type Output = Result<Response, BoxError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(cx)
    }
}

impl<Response> fmt::Debug for RetryFuture<Response> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RetryFuture").finish_non_exhaustive()
    }
}
