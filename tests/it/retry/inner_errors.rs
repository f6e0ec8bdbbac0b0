//! Errors from below the layer that are permanent.

use std::{
    future::{Ready, ready},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    task::{Context, Poll},
};

use http::{Request, Response};
use tower::{Layer, Service};
use tower_sigv4::{BoxError, RetryLayer, SendExt};

use super::harness::*;
use crate::support::{body::Script, *};

/// Responds with one 503, and is closed from then on.
#[derive(Clone, Default)]
struct Closing {
    calls: Arc<AtomicUsize>,
    failed_polls: Arc<AtomicUsize>,
}

impl Service<Request<String>> for Closing {
    type Response = Response<Script>;
    type Error = BoxError;
    type Future = Ready<Outcome>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        if self.calls.load(SeqCst) == 0 {
            return Poll::Ready(Ok(()));
        }
        self.failed_polls.fetch_add(1, SeqCst);
        Poll::Ready(Err("the worker is gone".into()))
    }

    fn call(&mut self, _: Request<String>) -> Self::Future {
        self.calls.fetch_add(1, SeqCst);
        ready(respond(503, ""))
    }
}

#[tokio::test(start_paused = true)]
async fn a_service_whose_poll_ready_failed_is_never_used_again() {
    let inner = Closing::default();
    let retry = RetryLayer::new().with_attempts(9).layer(inner.clone());
    let error = retry.send(get(URL)).await.unwrap_err();
    assert!(chain(&error).ends_with("the worker is gone"), "{error:?}");
    assert_eq!((inner.calls.load(SeqCst), inner.failed_polls.load(SeqCst)), (1, 1));
}

#[cfg(feature = "reqwest-middleware")]
#[tokio::test]
async fn as_a_middleware_only_the_networks_errors_are_retried() {
    use reqwest_middleware::{ClientBuilder, Middleware, Next};

    use crate::support::server::*;

    /// Counts requests, and fails those for `/forbidden` itself.
    struct Gate(Arc<AtomicUsize>);

    #[async_trait::async_trait]
    impl Middleware for Gate {
        async fn handle(
            &self,
            request: reqwest::Request,
            extensions: &mut http::Extensions,
            next: Next<'_>,
        ) -> reqwest_middleware::Result<reqwest::Response> {
            self.0.fetch_add(1, SeqCst);
            if request.url().path() == "/forbidden" {
                return Err(anyhow::anyhow!("not allowed").into());
            }
            next.run(request, extensions).await
        }
    }

    let count = Arc::new(AtomicUsize::new(0));
    let client = ClientBuilder::new(reqwest_client())
        .with(RetryLayer::new())
        .with(Gate(Arc::clone(&count)))
        .with(layer("s3"))
        .build();
    let (url, _socket) = closed_port();

    let error = client.get(url.replace("http", "ftp")).send().await.unwrap_err();
    assert_eq!((error.is_builder(), count.swap(0, SeqCst)), (true, 1));
    let error = client.get(format!("{url}forbidden")).send().await.unwrap_err();
    assert_eq!((&*error.to_string(), count.swap(0, SeqCst)), ("not allowed", 1));
    let error = client.get(&url).send().await.unwrap_err();
    assert_eq!((error.is_connect(), count.swap(0, SeqCst)), (true, 3));

    let server =
        serve(None, |_| std::future::pending::<Result<Response<String>, BoxError>>()).await;
    let timeout = tower_sigv4::AttemptTimeout::after(std::time::Duration::from_millis(20));
    let result = client.get(format!("http://{server}")).with_extension(timeout).send().await;
    assert_eq!((kind(result), count.load(SeqCst)), (tower_sigv4::ErrorKind::Timeout, 3));
}
