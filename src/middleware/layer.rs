use std::{fmt, sync::Arc, time::Duration};

use http::{Extensions, Request, Uri};
use tower_layer::Layer;

use super::SigV4;
use crate::{
    clock::{Clock, ServerClock},
    credentials::{Cache, CredentialProvider, Credentials, Fetcher},
    error::Error,
    sign::{self, Checksum, Payload, PostForm, Presigned, Signer},
};

type Predicate = dyn Fn(&Uri) -> bool + Send + Sync;

/// A [`Layer`] that signs every request.
///
/// Put it directly around the HTTP client, so that retries and redirects are signed afresh and
/// nothing changes a request after signing. Its clones, and the services made from them, share one
/// credential cache and one clock correction.
///
/// ```
/// use hyper_util::{client::legacy::Client, rt::TokioExecutor};
/// use tower::{ServiceBuilder, ServiceExt};
/// use tower_sigv4::{BoxError, Credentials, SigV4Layer, Signer};
///
/// async fn download(url: &str) -> Result<http::Response<hyper::body::Incoming>, BoxError> {
///     let client = ServiceBuilder::new()
///         .layer(SigV4Layer::new(Signer::new("s3", "us-east-1")?, Credentials::from_env()?))
///         .service(Client::builder(TokioExecutor::new()).build_http());
///     client.oneshot(http::Request::get(url).body(String::new())?).await
/// }
/// ```
///
/// # One request's settings
///
/// A [`Signer`], [`Credentials`], [`Payload`] or [`Checksum`] in a request's extensions takes the
/// place of the layer's, and [`SkipSigning`](crate::SkipSigning) sends it as it is. So does a URL
/// that is already presigned.
#[derive(Clone)]
pub struct SigV4Layer {
    pub(super) signer: Signer,
    pub(super) credentials: Fetcher,
    pub(super) payload: Payload,
    pub(super) checksum: Option<Checksum>,
    pub(super) chunk_size: usize,
    pub(super) hashing_limit: u64,
    pub(super) predicate: Option<Arc<Predicate>>,
}

impl SigV4Layer {
    /// Makes a layer that signs with `signer` and the credentials that `provider` gives.
    ///
    /// The provider is called in a task of its own, which needs a tokio runtime with its timer on.
    /// [`Credentials`] with no expiry need no runtime.
    pub fn new(signer: Signer, provider: impl CredentialProvider) -> Self {
        Self {
            signer,
            credentials: Fetcher {
                cache: Arc::new(Cache::new(provider)),
                clock: ServerClock::new(),
                timeout: Duration::from_secs(10),
            },
            payload: Payload::Auto,
            checksum: None,
            chunk_size: sign::DEFAULT_CHUNK_SIZE,
            hashing_limit: 128 << 20,
            predicate: None,
        }
    }

    /// Sets how bodies are signed. The default is [`Payload::Auto`].
    #[must_use]
    pub fn with_payload(self, payload: Payload) -> Self {
        Self { payload, ..self }
    }

    /// Adds a checksum to each `PUT` and `POST`.
    ///
    /// Copies, and the requests that begin and complete a multipart upload, get none: there S3
    /// would take it for the whole object's. Nor does a request with its own [`Signer`] for a
    /// service other than S3.
    #[must_use]
    pub fn with_checksum(self, checksum: Checksum) -> Self {
        Self { checksum: Some(checksum), ..self }
    }

    /// Sets the size of an upload's chunks. The default is 64 KiB.
    ///
    /// # Errors
    ///
    /// [`InvalidChunkSize`](crate::ErrorKind::InvalidChunkSize) outside 8 KiB to 16 MiB.
    pub fn with_chunk_size(self, bytes: usize) -> Result<Self, Error> {
        Ok(Self { chunk_size: sign::check_chunk_size(bytes)?, ..self })
    }

    /// Sets the most that is read into memory to hash one body or one event. The default is
    /// 128 MiB. A body that is already in memory, as a single frame, is exempt.
    #[must_use]
    pub fn with_hashing_limit(self, bytes: u64) -> Self {
        Self { hashing_limit: bytes, ..self }
    }

    /// Signs only the requests whose URI satisfies `predicate`, and sends the others as they are.
    ///
    /// Use it below a layer that follows redirects, so that no signature or token reaches another
    /// host.
    ///
    /// ```
    /// # use tower_sigv4::{Credentials, SigV4Layer, Signer};
    /// # let layer = SigV4Layer::new(Signer::new("s3", "us-east-1")?, Credentials::new("a", "b")?);
    /// let layer = layer.with_predicate(|uri| {
    ///     uri.scheme_str() == Some("https") && uri.host() == Some("s3.us-east-1.amazonaws.com")
    /// });
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    #[must_use]
    pub fn with_predicate(self, predicate: impl Fn(&Uri) -> bool + Send + Sync + 'static) -> Self {
        Self { predicate: Some(Arc::new(predicate)), ..self }
    }

    /// Sets the longest that a request waits for credentials, and that one call to the provider
    /// may take. The default is 10 seconds.
    #[must_use]
    pub fn with_credentials_timeout(mut self, timeout: Duration) -> Self {
        self.credentials.timeout = timeout;
        self
    }

    /// Takes the time from `clock` rather than the system.
    #[must_use]
    pub fn with_clock(mut self, clock: impl Clock) -> Self {
        self.credentials.clock = self.credentials.clock.with_local(clock);
        self
    }

    /// Sets whether to correct the time when a refusal shows that the clock is minutes off. It is
    /// on by default. See [`ClockSkew`](crate::ClockSkew).
    #[must_use]
    pub fn with_clock_correction(mut self, correct: bool) -> Self {
        self.credentials.clock = self.credentials.clock.with_correction(correct);
        self
    }

    /// Discards the cached credentials, so that the next request asks the provider.
    ///
    /// Call it on any clone of the layer when a server rejects them, as with `ExpiredToken`.
    pub fn invalidate_credentials(&self) {
        self.credentials.cache.invalidate();
    }

    /// Calls [`Signer::presign`] with this layer's credentials and clock.
    ///
    /// The request's extensions can hold another [`Signer`] or other [`Credentials`]. The layer's
    /// payload mode and checksum do not apply.
    ///
    /// # Errors
    ///
    /// Those of [`Signer::presign`], and those of fetching credentials.
    pub async fn presign<B: AsRef<[u8]>>(
        &self,
        request: &Request<B>,
        lifetime: Duration,
    ) -> Result<Presigned, Error> {
        let signer = self.signer_for(request.extensions());
        sign::check_lifetime(lifetime)?;
        signer.check_head(request)?;
        let credentials = match request.extensions().get::<Credentials>() {
            Some(own) => own.clone(),
            None => self.credentials.get().await?,
        };
        signer.presign(request, lifetime, &credentials, self.clock().now())
    }

    /// Calls [`Signer::sign_post_policy`] with this layer's credentials and clock.
    ///
    /// # Errors
    ///
    /// Those of [`Signer::sign_post_policy`], and those of fetching credentials.
    pub async fn sign_post_policy(&self, policy: &str) -> Result<PostForm, Error> {
        let credentials = self.credentials.get().await?;
        self.signer.sign_post_policy(policy, &credentials, self.clock().now())
    }

    pub(super) fn clock(&self) -> &ServerClock {
        &self.credentials.clock
    }

    pub(super) fn signer_for<'a>(&'a self, extensions: &'a Extensions) -> &'a Signer {
        extensions.get().unwrap_or(&self.signer)
    }
}

impl<S> Layer<S> for SigV4Layer {
    type Service = SigV4<S>;

    fn layer(&self, inner: S) -> SigV4<S> {
        SigV4::new(inner, self.clone())
    }
}

impl fmt::Debug for SigV4Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigV4Layer")
            .field("signer", &self.signer)
            .field("payload", &self.payload)
            .field("checksum", &self.checksum)
            .field("chunk_size", &self.chunk_size)
            .field("hashing_limit", &self.hashing_limit)
            .finish_non_exhaustive()
    }
}
