//! Retries for reqwest's types, in a tower stack and as a middleware.

use std::task::{Context, Poll};

use reqwest::{Body, Request, Response, ResponseBuilderExt};
use tower_service::Service;

use super::{
    body::{RetryBody, RetryResponse},
    service::{Retry, RetryFuture},
    settings::RetrySettings,
    state::RetryState,
};
use crate::{
    body::RequestBody,
    error::{BoxError, Error, ErrorKind},
    middleware::{
        ready_and_call,
        reqwest::{from_http, into_http},
    },
};

impl<S> Service<Request> for Retry<S>
where
    S: Service<Request, Response = Response> + Clone + Send + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
{
    type Response = Response;
    type Error = BoxError;
    type Future = RetryFuture<Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let mut inner = self.take_ready();
        let settings = self.settings.clone();
        RetryFuture(Box::pin(async move {
            let mut state = begin(settings, into_http(request)?.map(Into::into), None);
            loop {
                let attempt = ready_and_call(&mut inner, from_http(state.request())?);
                if let Some(result) = state.run(attempt).await {
                    return result;
                }
            }
        }))
    }
}

#[cfg(feature = "config")]
impl super::RetryLayer {
    /// Retries with no inner service. `attempt` is also told whether the one before it had a
    /// transient failure.
    pub(crate) async fn run<F: Future<Output = Result<Response, BoxError>>>(
        &self,
        request: http::Request<RequestBody>,
        attempt: impl Fn(http::Request<RequestBody>, bool) -> F,
    ) -> Result<Response, BoxError> {
        let mut state = begin(self.settings.clone(), request, None);
        loop {
            let follows_transient_failure = state.last_failure == Some(super::Retryable::Transient);
            let request = state.request();
            let sending = async {
                let result = attempt(request, follows_transient_failure).await;
                result.map_err(crate::middleware::CallError::Failed)
            };
            if let Some(result) = state.run(std::pin::pin!(sending)).await {
                return result;
            }
        }
    }
}

/// Begins a request's attempts. reqwest-middleware keeps its extensions `beside` the request.
#[cfg_attr(not(feature = "fs"), expect(unused_variables, reason = "only a file is looked for"))]
fn begin(
    settings: RetrySettings,
    request: http::Request<RequestBody>,
    beside: Option<&http::Extensions>,
) -> RetryState<RequestBody> {
    #[cfg(feature = "fs")]
    {
        use crate::middleware::reqwest::AttachedFile;

        let attached =
            beside.and_then(|it| it.get::<AttachedFile>()).or(request.extensions().get());
        // A body that can be copied has taken the file's place.
        if let Some(attached) = attached.filter(|_| request.body().try_clone().is_none()).cloned() {
            let (head, body) = request.into_parts();
            let replay = attached.replay(body);
            let first = replay().expect("nothing has been read");
            let state = RetryState::new(settings, http::Request::from_parts(head, first));
            return state.replaying_with(Box::new(replay));
        }
    }
    RetryState::new(settings, request)
}

impl RetryResponse for Response {
    type Output = Self;

    fn pass(self) -> Self {
        self
    }

    fn open(self) -> (http::Response<RetryBody<Body>>, http::Extensions) {
        // reqwest takes a response's URL from an extension that only a builder can set.
        let with_url = http::Response::builder().url(self.url().clone()).body(());
        (
            http::Response::from(self).map(RetryBody::new),
            with_url.unwrap_or_default().into_parts().0.extensions,
        )
    }

    fn close(mut response: http::Response<RetryBody<Body>>, url: http::Extensions) -> Self {
        response.extensions_mut().extend(url);
        response.map(Body::wrap).into()
    }

    fn body_error(error: reqwest::Error) -> Error {
        let kind = if error.is_timeout() { ErrorKind::Timeout } else { ErrorKind::Transport };
        Error::caused_by(kind, "the response's body was cut off", error)
    }
}

#[cfg(feature = "reqwest-middleware")]
mod middleware {
    use http::Extensions;
    use reqwest_middleware::{Error as MiddlewareError, Middleware, Next};

    use super::{Request, Response, begin, from_http, into_http};
    use crate::{
        error::Error,
        middleware::{
            CallError,
            reqwest_middleware::{as_source, copy},
        },
        retry::{
            layer::RetryLayer,
            settings::{AttemptTimeout, Attempts, BufferResponse, Idempotent},
        },
    };

    /// The same retries for a `reqwest_middleware` client. Add it before the signer.
    #[async_trait::async_trait]
    impl Middleware for RetryLayer {
        async fn handle(
            &self,
            request: Request,
            extensions: &mut Extensions,
            next: Next<'_>,
        ) -> Result<Response, MiddlewareError> {
            let mut request = into_http(request).map_err(as_source)?;
            copy::<Attempts>(extensions, request.extensions_mut());
            copy::<AttemptTimeout>(extensions, request.extensions_mut());
            copy::<BufferResponse>(extensions, request.extensions_mut());
            copy::<Idempotent>(extensions, request.extensions_mut());

            let mut state = begin(self.settings.clone(), request.map(Into::into), Some(extensions));
            loop {
                let request = from_http(state.request()).map_err(as_source)?;
                let sending = next.clone().run(request, extensions);
                let attempt =
                    async { sending.await.map_err(|error| CallError::Failed(error.into())) };
                if let Some(result) = state.run(attempt).await {
                    return result.map_err(|error| match error.downcast() {
                        Ok(theirs) => *theirs,
                        Err(ours) => as_source(Error::of_client(ours)),
                    });
                }
            }
        }
    }
}
