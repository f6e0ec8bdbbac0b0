use std::{
    fmt, mem,
    pin::Pin,
    task::{Context, Poll},
};

use http::{Request, Response};
use http_body::Body;
use tower_service::Service;

use super::{body::RetryBody, settings::RetrySettings, state::RetryState};
use crate::{
    error::BoxError,
    middleware::ready_and_call,
    runtime::{BoxFuture, MaybeSend},
};

/// A service that sends a failed request again. [`RetryLayer`](crate::RetryLayer) makes it.
///
/// It takes an [`http::Request`], or with the `reqwest` feature a `reqwest::Request`. On
/// WebAssembly it takes only the first, and nothing in the stack need be `Send`.
#[derive(Clone, Debug)]
pub struct Retry<S> {
    pub(super) inner: S,
    pub(super) settings: RetrySettings,
}

impl<S> Retry<S> {
    /// Returns the inner service.
    pub fn get_ref(&self) -> &S {
        &self.inner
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
    S: Service<Request<B>, Response = Response<ResponseBody>> + Clone + MaybeSend + 'static,
    S::Error: Into<BoxError>,
    S::Future: MaybeSend,
    B: Body + MaybeSend + 'static,
    ResponseBody: Body<Error: MaybeSend> + MaybeSend + 'static,
{
    type Response = Response<RetryBody<ResponseBody>>;
    type Error = BoxError;
    type Future = RetryFuture<Self::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let mut inner = self.take_ready();
        let mut state = RetryState::new(self.settings.clone(), request);
        RetryFuture(Box::pin(async move {
            loop {
                let attempt = ready_and_call(&mut inner, state.request());
                if let Some(result) = state.run(attempt).await {
                    return result;
                }
            }
        }))
    }
}

/// The response of [`Retry`](crate::Retry), or of another service that may make several requests for one.
#[must_use = "futures do nothing unless polled"]
pub struct RetryFuture<Response>(pub(crate) BoxFuture<Result<Response, BoxError>>);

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
