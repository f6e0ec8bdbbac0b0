//! Sending one request through `&self`.

use std::{
    fmt,
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll},
};

use tower_service::Service;

use crate::{
    error::{BoxError, Error, RetryRecord},
    runtime::{BoxFuture, MaybeSend},
};

/// Adds [`send`](Self::send) to the signer, and to any stack above it.
///
/// ```
/// use hyper_util::{client::legacy::Client, rt::TokioExecutor};
/// use tower::ServiceBuilder;
/// use tower_sigv4::{BoxError, RequestBody, SendExt, SigV4Layer};
///
/// async fn is_there(layer: SigV4Layer, url: &str) -> Result<bool, BoxError> {
///     let http = Client::builder(TokioExecutor::new()).build_http();
///     let client = ServiceBuilder::new().layer(layer).service(http);
///     let response = client.send(http::Request::head(url).body(RequestBody::empty())?).await?;
///     Ok(response.status().is_success())
/// }
/// ```
pub trait SendExt<Request>: Service<Request> {
    /// Waits until a clone of this service is ready, and sends `request` through it.
    ///
    /// `request` is an [`http::Request`], or reqwest's `Request` or `RequestBuilder`. The future is
    /// `Send` and borrows nothing, so it can be awaited in a spawned task or a handler. On
    /// WebAssembly it is not `Send`, and the stack need not be.
    ///
    /// Any response is `Ok`, whatever its status. An error has [`Error::is_timeout`] and
    /// [`Error::is_connect`], and has the client's error as its source.
    fn send(&self, request: impl IntoRequest<Request = Request>) -> SendFuture<Self::Response>
    where
        Self: Clone + MaybeSend + 'static,
        Self::Future: MaybeSend,
        Self::Error: Into<BoxError>,
        Request: MaybeSend + 'static,
    {
        let mut service = self.clone();
        let request = request.into_request();
        SendFuture(Box::pin(RetryRecord::collect(async move {
            ready_and_call(&mut service, request?).await.map_err(Error::of_client)
        })))
    }
}

impl<S: Service<Request>, Request> SendExt<Request> for S {}

/// Waits until `service` is ready, and then sends `request` through it.
pub(crate) async fn ready_and_call<S: Service<R, Error: Into<BoxError>>, R>(
    service: &mut S,
    request: R,
) -> Result<S::Response, CallError> {
    poll_fn(|cx| service.poll_ready(cx))
        .await
        .map_err(|error| CallError::ServiceClosed(error.into()))?;
    service.call(request).await.map_err(|error| CallError::Failed(error.into()))
}

/// Why a call to a service gave no response.
pub(crate) enum CallError {
    /// The service's `poll_ready` failed. By tower's contract it must not be used again.
    ServiceClosed(BoxError),
    /// This request failed, and the service may take another.
    Failed(BoxError),
}

impl From<CallError> for BoxError {
    fn from(error: CallError) -> Self {
        let (CallError::ServiceClosed(error) | CallError::Failed(error)) = error;
        error
    }
}

/// The response to [`SendExt::send`].
// Boxed, so that it names none of the stack's types. rustc cannot prove that an `async` block is
// `Send` while it holds a future whose bounds mention `BoxError`.
#[must_use = "futures do nothing unless polled"]
pub struct SendFuture<Response>(BoxFuture<Result<Response, Error>>);

impl<Response> Future for SendFuture<Response> {
    type Output = Result<Response, Error>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(cx)
    }
}

impl<Response> fmt::Debug for SendFuture<Response> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendFuture").finish_non_exhaustive()
    }
}

/// A request, or a builder that has all of one.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait IntoRequest {
    type Request;

    fn into_request(self) -> Result<Self::Request, Error>;
}

impl<B> IntoRequest for http::Request<B> {
    type Request = Self;

    fn into_request(self) -> Result<Self, Error> {
        Ok(self)
    }
}
