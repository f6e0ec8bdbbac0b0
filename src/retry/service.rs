use std::{
    mem,
    task::{Context, Poll},
};

use http::{Request, Response};
use http_body::Body;
use tower_service::Service;

use super::{
    body::RetryBody, failure::call_when_ready, future::RetryFuture, settings::RetrySettings,
    state::RetryState,
};
use crate::{error::BoxError, runtime::MaybeSend};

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
                let attempt = call_when_ready(&mut inner, state.request());
                if let Some(result) = state.run(attempt).await {
                    return result;
                }
            }
        }))
    }
}
