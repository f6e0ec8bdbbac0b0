use std::{
    fmt, mem,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use http::Request;
use http_body::Body;
use pin_project_lite::pin_project;

use super::{
    engine::{Engine, Signing, Waiting},
    receipt::HttpResponse,
    receipt::InFlight,
};
use crate::{
    body::SignedBody,
    error::{BoxError, Error, signed_url},
};

/// Hands a signed request to the inner service, as the type that it takes.
///
/// A function rather than a trait bound on the future: with such a bound, rustc cannot prove that
/// an `async` block which awaits the future is `Send` when the body's error is a `BoxError`.
pub(super) type CallInner<S, B, F> = fn(&mut S, Request<SignedBody<B>>) -> Result<F, Error>;

pin_project! {
    /// The response of [`SigV4<S>`](crate::SigV4) to a request with the body `B`. `F` is the future
    /// of `S`.
    #[must_use = "futures do nothing unless polled"]
    pub struct ResponseFuture<S, B, F> {
        engine: Arc<Engine>,
        #[pin]
        state: ResponseState<S, B, F>,
    }
}

pin_project! {
    #[project = StateProjection]
    #[project_replace = OwnedState]
    enum ResponseState<S, B, F> {
        Waiting { waiting: Box<Waiting<B>>, service: S, call: CallInner<S, B, F> },
        Sending { #[pin] future: F, in_flight: InFlight },
        Failed { error: Error },
        Done,
    }
}

impl<S: Clone, B, F> ResponseFuture<S, B, F> {
    /// `ready` is the instance of the inner service that was polled ready.
    #[inline]
    pub(super) fn new(
        engine: Arc<Engine>,
        signing: Result<Signing<B>, Error>,
        ready: &mut S,
        call: CallInner<S, B, F>,
    ) -> Self {
        let take = |ready: &mut S| mem::replace(ready, ready.clone());
        let state = match signing {
            Ok(Signing::Signed(request, in_flight)) => {
                call(ready, request).map(|future| ResponseState::Sending { future, in_flight })
            }
            Ok(Signing::Waiting(waiting)) => {
                Ok(ResponseState::Waiting { waiting, service: take(ready), call })
            }
            Err(error) => Err(error),
        };
        let state = state.unwrap_or_else(|error| {
            // This frees whatever the service reserved for the request.
            drop(take(ready));
            ResponseState::Failed { error }
        });
        Self { engine, state }
    }
}

impl<S, B, F, Response, E> Future for ResponseFuture<S, B, F>
where
    B: Body,
    B::Error: Into<BoxError>,
    F: Future<Output = Result<Response, E>>,
    Response: HttpResponse,
    E: Into<BoxError>,
{
    type Output = Result<Response, BoxError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        loop {
            if let StateProjection::Sending { future, in_flight } = this.state.as_mut().project() {
                let mut response = ready!(future.poll(cx))
                    .map_err(|error| in_flight.failed(signed_url::hide_in(error.into())))?;
                mem::take(in_flight).on_response(&this.engine.credentials, &mut response);
                return Poll::Ready(Ok(response));
            }
            match this.state.as_mut().project_replace(ResponseState::Done) {
                OwnedState::Waiting { waiting, mut service, call } => {
                    match this.engine.resume(waiting, cx)? {
                        Signing::Signed(request, in_flight) => {
                            this.state.set(ResponseState::Sending {
                                future: call(&mut service, request)?,
                                in_flight,
                            });
                        }
                        Signing::Waiting(waiting) => {
                            this.state.set(ResponseState::Waiting { waiting, service, call });
                            return Poll::Pending;
                        }
                    }
                }
                OwnedState::Failed { error } => return Poll::Ready(Err(error.into())),
                OwnedState::Sending { .. } | OwnedState::Done => panic!("polled after completion"),
            }
        }
    }
}

impl<S, B, F> fmt::Debug for ResponseFuture<S, B, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
