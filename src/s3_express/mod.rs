//! S3 Express: a session for each directory bucket, in place of the plain credentials.

mod sessions;

use std::{
    fmt, mem,
    sync::Arc,
    task::{Context, Poll},
};

use http::{Request, Response};
use http_body::Body;
use tower_layer::Layer;
use tower_service::Service;

use self::sessions::Sessions;
use crate::{
    body::SignedBody,
    error::{BoxError, Error},
    middleware::{HttpResponse, SigV4, SigV4Layer, SignedWith, Transport, ready_and_call},
    retry::RetryFuture,
};

/// A [`SigV4Layer`] that also gets S3 Express's sessions. It takes that layer's place in a stack.
///
/// A request to a directory bucket, whose name ends in `--x-s3`, is signed with a session. One is
/// created through the same client for each bucket and identity, and renewed early. Copies,
/// `HeadBucket`, `CreateSession` and all other requests are signed as they would be without it.
///
/// ```
/// use tower::ServiceBuilder;
/// use tower_sigv4::{Config, RetryLayer, S3ExpressLayer, SigV4Layer};
///
/// fn client(config: Config, http: reqwest::Client) {
///     let aws = ServiceBuilder::new()
///         .layer(RetryLayer::new())
///         .layer(S3ExpressLayer::new(SigV4Layer::by_host(config)))
///         .service(http);
/// }
/// ```
///
/// With hyper the body's type must be `Default`, as [`RequestBody`](crate::RequestBody) is.
#[derive(Clone)]
pub struct S3ExpressLayer(Arc<Sessions>);

/// A service that signs each request, with a session if it is for a directory bucket.
/// [`S3ExpressLayer`] makes it.
#[derive(Clone, Debug)]
pub struct S3Express<S> {
    inner: SigV4<S>,
    layer: S3ExpressLayer,
}

impl S3ExpressLayer {
    /// Makes a layer that signs with `signer`. Its clones share up to 100 sessions.
    pub fn new(signer: SigV4Layer) -> Self {
        Self(Arc::new(Sessions::new(signer, true)))
    }

    /// For `s3_disable_express_session_auth`. It only signs directory buckets for `s3express`.
    #[cfg(feature = "reqwest")]
    pub(crate) fn without_sessions(signer: SigV4Layer) -> Self {
        Self(Arc::new(Sessions::new(signer, false)))
    }
}

impl<S> Layer<S> for S3ExpressLayer {
    type Service = S3Express<S>;

    fn layer(&self, inner: S) -> S3Express<S> {
        S3Express { inner: self.0.signer.layer(inner), layer: self.clone() }
    }
}

impl fmt::Debug for S3ExpressLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("S3ExpressLayer").field(&self.0.signer).finish()
    }
}

impl<S> S3Express<S> {
    #[cfg(feature = "reqwest")]
    pub(crate) fn get_mut(&mut self) -> &mut S {
        self.inner.get_mut()
    }

    /// Gives a request for a directory bucket its signer, and no session.
    #[cfg(feature = "reqwest")]
    pub(crate) fn choose_signer<B>(&self, request: &mut Request<B>) -> Result<(), Error> {
        if let Some(bucket) = self.layer.0.directory_bucket(request)? {
            request.extensions_mut().insert(bucket.signer);
        }
        Ok(())
    }

    /// `into_own` turns a request back into the kind that the inner service takes, and `transport`
    /// makes a client for `CreateSession`.
    fn start<B: Send + 'static, R: Send + 'static>(
        &mut self,
        request: Result<Request<B>, Error>,
        into_own: fn(Request<B>) -> Result<R, Error>,
        transport: fn(SigV4<S>) -> Transport,
    ) -> RetryFuture<<SigV4<S> as Service<R>>::Response>
    where
        SigV4<S>: Service<R, Response: HttpResponse, Error = BoxError, Future: Send>
            + Clone
            + Send
            + 'static,
    {
        let clone = self.inner.clone();
        let mut inner = mem::replace(&mut self.inner, clone);
        let sessions = Arc::clone(&self.layer.0);
        RetryFuture(Box::pin(async move {
            let mut request = request?;
            let mut cache = None;
            let mut create_session = None;
            if let Some(bucket) = sessions.directory_bucket(&request)? {
                create_session =
                    bucket.create_session_for(&request)?.filter(|_| sessions.is_enabled);
                request.extensions_mut().insert(bucket.signer);
            }
            if let Some(create) = create_session {
                // This frees what was reserved for the request, which `CreateSession` may need.
                inner = inner.clone();
                let (credentials, source) = sessions.get(create, transport(inner.clone())).await?;
                request.extensions_mut().insert(credentials);
                cache = Some(source);
            }
            let mut response = ready_and_call(&mut inner, into_own(request)?).await?;
            if let Some(signed) = response.extensions_mut().get_mut::<SignedWith>() {
                // If the token has expired, the session must be replaced, not the layer's credentials.
                signed.cache = cache.or(signed.cache.take());
            }
            Ok(response)
        }))
    }
}

impl<S, B, ResponseBody> Service<Request<B>> for S3Express<S>
where
    S: Service<Request<SignedBody<B>>, Response = Response<ResponseBody>> + Clone + Send + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    B: Body<Error: Into<BoxError>> + Default + Send + 'static,
    ResponseBody: Body<Error: Into<BoxError>> + Send + 'static,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = RetryFuture<S::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.get_mut().poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let transport = |inner| {
            Transport::new::<_, _, ResponseBody>(inner, |empty| Ok(empty.map(|_| B::default())))
        };
        self.start(Ok(request), Ok, transport)
    }
}

#[cfg(feature = "reqwest")]
impl<S> Service<reqwest::Request> for S3Express<S>
where
    S: Service<reqwest::Request, Response = reqwest::Response> + Clone + Send + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
{
    type Response = reqwest::Response;
    type Error = BoxError;
    type Future = RetryFuture<reqwest::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.get_mut().poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: reqwest::Request) -> Self::Future {
        use crate::middleware::{
            Erase,
            reqwest::{from_http, into_http},
        };
        self.start(into_http(request), from_http, Erase::<reqwest::Request>::erase)
    }
}
