use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

use crate::{error::BoxError, runtime::BoxFuture};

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
