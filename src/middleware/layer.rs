use std::{fmt, sync::Arc, time::Duration};

use http::{Request, Uri};
use tower_layer::Layer;

use super::{
    SigV4,
    engine::Engine,
    plan::PayloadSettings,
    scope::{Scope, SignerChoice},
};
use crate::{
    clock::{Clock, ServerClock},
    credentials::{CredentialCache, CredentialProvider, Credentials, misplaced},
    error::Error,
    sign::{self, Checksum, Payload, PostForm, Presigned, Signer},
};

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
/// A [`Signer`], [`Credentials`], [`CredentialCache`], [`Payload`] or [`Checksum`] in a request's
/// extensions takes the place of the layer's. If it has both, the `Credentials` outrank the cache.
/// A request with [`SkipSigning`](crate::SkipSigning), or whose URL is already presigned, is sent
/// as it is.
///
/// **A provider is no such setting: put it in a [`CredentialCache`] first.** A request that has an
/// `AssumeRole` in its extensions fails. The layer cannot see a closure or a provider of your own
/// there, and would sign with its own credentials.
#[derive(Clone)]
pub struct SigV4Layer {
    pub(super) engine: Engine,
}

impl SigV4Layer {
    /// Makes a layer that signs with `signer` and the credentials that `provider` gives.
    ///
    /// The provider is called in a task of its own, which needs a tokio runtime with its timer on,
    /// or on WebAssembly a JavaScript host. [`Credentials`] need neither. A layer that was made or
    /// used inside a runtime also works on threads that have none.
    ///
    /// The layer caches the provider's credentials. If `provider` is a [`CredentialCache`], the
    /// layer shares that cache, and its clock correction.
    pub fn new(signer: Signer, provider: impl CredentialProvider) -> Self {
        Self::with_scope(Scope { signer: Some(signer), by_host: None }, provider)
    }

    /// Makes a layer for every service, which reads the service and region from each request's
    /// host as [`Signer::from_host`] does.
    ///
    /// A host that does not tell goes to the [fallback signer](Self::with_fallback_signer), and is
    /// otherwise an error: nothing is sent unsigned. The layer's payload mode and checksum apply to
    /// S3 and the fallback only.
    ///
    /// **Anyone can own an AWS host name**, by making a bucket, an API or a function URL. Its owner
    /// sees your key ID and session token, so never send to a URL from an untrusted source without
    /// a [predicate](Self::with_predicate).
    ///
    /// ```
    /// use tower_sigv4::{Credentials, SigV4Layer, Signer};
    ///
    /// let layer = SigV4Layer::by_host(Credentials::new("AKIDEXAMPLE", "secret")?)
    ///     .with_fallback_signer(Signer::new("s3", "us-east-1")?);
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    pub fn by_host(provider: impl CredentialProvider) -> Self {
        Self::with_scope(Scope { signer: None, by_host: Some(Arc::default()) }, provider)
    }

    /// Signs everything with `signer`, whatever its host. On a clone, this gives a layer for
    /// another service that shares the credentials and the clock.
    #[must_use]
    pub fn with_signer(mut self, signer: Signer) -> Self {
        self.engine.scope = Scope { signer: Some(signer), by_host: None };
        self
    }

    /// Signs [by host](Self::by_host), and with `signer` where the host does not tell.
    #[must_use]
    pub fn with_fallback_signer(mut self, signer: Signer) -> Self {
        self.engine.scope = Scope { signer: Some(signer), by_host: Some(Arc::default()) };
        self
    }

    /// Sets how bodies are signed. The default is [`Payload::Auto`].
    #[must_use]
    pub fn with_payload(mut self, payload: Payload) -> Self {
        self.engine.settings.payload = payload;
        self
    }

    /// Adds a checksum to each `PUT` and `POST`.
    ///
    /// Copies, `CreateMultipartUpload` and `CompleteMultipartUpload` get none: there S3
    /// would take it for the whole object's. Nor does a request with its own [`Signer`] for a
    /// service other than S3.
    #[must_use]
    pub fn with_checksum(mut self, checksum: Checksum) -> Self {
        self.engine.settings.checksum = Some(checksum);
        self
    }

    /// Sets the size of an upload's chunks. The default is 64 KiB.
    ///
    /// # Errors
    ///
    /// [`InvalidChunkSize`](crate::ErrorKind::InvalidChunkSize) outside 8 KiB to 16 MiB.
    pub fn with_chunk_size(mut self, bytes: usize) -> Result<Self, Error> {
        self.engine.settings.chunk_size = sign::check_chunk_size(bytes)?;
        Ok(self)
    }

    /// Sets the most that is read into memory to hash one body or one event. The default is
    /// 128 MiB. A body that is already in memory, as a single frame, is exempt.
    #[must_use]
    pub fn with_hashing_limit(mut self, bytes: u64) -> Self {
        self.engine.settings.hashing_limit = bytes;
        self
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
    pub fn with_predicate(
        mut self,
        predicate: impl Fn(&Uri) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.engine.predicate = Some(Arc::new(predicate));
        self
    }

    /// Sets the longest that a request waits for credentials. The default is 10 seconds.
    ///
    /// The call to the provider goes on, and later requests get its result. It is ended after
    /// twenty times this, or a minute if that is longer.
    #[must_use]
    pub fn with_credentials_timeout(mut self, timeout: Duration) -> Self {
        self.engine.credentials.timeout = timeout;
        self
    }

    /// Takes the time from `clock` rather than the system.
    #[must_use]
    pub fn with_clock(mut self, clock: impl Clock) -> Self {
        self.engine.credentials.clock = self.engine.credentials.clock.with_local(clock);
        self
    }

    /// Sets whether to correct the time when an error response shows that the clock is minutes off. It is
    /// on by default. See [`ClockSkew`](crate::ClockSkew).
    #[must_use]
    pub fn with_clock_correction(mut self, correct: bool) -> Self {
        let clock: ServerClock = self.engine.credentials.clock;
        self.engine.credentials.clock =
            if correct { clock.with_correction() } else { clock.without_correction() };
        self
    }

    /// Returns a handle to this layer's cache, to read the current credentials from or to share.
    ///
    /// ```
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), tower_sigv4::Error> {
    /// # let layer = tower_sigv4::SigV4Layer::by_host(tower_sigv4::Credentials::new("a", "b")?);
    /// let credentials = layer.credential_cache().credentials().await?;
    /// println!("signing as {}", credentials.access_key_id());
    /// # Ok(())
    /// # }
    /// ```
    pub fn credential_cache(&self) -> CredentialCache {
        self.engine.credentials.clone()
    }

    /// Discards the cached credentials, so that the next request asks the provider.
    ///
    /// Call it on any clone of the layer when a server rejects them. Three calls take effect at
    /// once, and after them one in every five seconds, so it is safe to call for each error.
    pub fn invalidate_credentials(&self) {
        self.engine.credentials.invalidate(None);
    }

    /// Calls [`Signer::presign`] with this layer's credentials and clock.
    ///
    /// The request's extensions can hold another [`Signer`], other [`Credentials`] or another
    /// [`CredentialCache`]. The layer's payload mode and checksum do not apply.
    ///
    /// # Errors
    ///
    /// Those of [`Signer::presign`], and those of fetching credentials.
    pub async fn presign<B: AsRef<[u8]>>(
        &self,
        request: &Request<impl sign::BodyBytes<B>>,
        lifetime: Duration,
    ) -> Result<Presigned, Error> {
        let chosen = self.engine.scope.choose(request)?;
        let signer = self.engine.scope.resolve(&chosen)?;
        sign::check_lifetime(lifetime)?;
        signer.check_head(request)?;
        misplaced::check(request.extensions())?;
        let credentials = match request.extensions().get::<Credentials>() {
            Some(own) => own.clone(),
            None => {
                let own_cache = self.engine.credentials.override_in(request.extensions());
                own_cache.as_ref().unwrap_or(&self.engine.credentials).credentials().await?
            }
        };
        signer.presign(request, lifetime, &credentials, self.engine.clock().accepted_now())
    }

    /// Calls [`Signer::sign_post_policy`] with this layer's credentials and clock.
    ///
    /// # Errors
    ///
    /// Those of [`Signer::sign_post_policy`], and those of fetching credentials.
    pub async fn sign_post_policy(&self, policy: &str) -> Result<PostForm, Error> {
        let signer = self.engine.scope.resolve(&SignerChoice::Default)?;
        let credentials = self.engine.credentials.get().await?;
        signer.sign_post_policy(policy, &credentials, self.engine.clock().accepted_now())
    }

    fn with_scope(scope: Scope, provider: impl CredentialProvider) -> Self {
        let engine = Engine {
            scope,
            credentials: CredentialCache::new(provider),
            settings: PayloadSettings {
                payload: Payload::Auto,
                checksum: None,
                chunk_size: sign::DEFAULT_CHUNK_SIZE,
                hashing_limit: 128 << 20,
            },
            predicate: None,
        };
        Self { engine }
    }
}

/// What the ready client and the S3 Express layer need to know of the layer below them.
#[cfg(feature = "config")]
impl SigV4Layer {
    /// Whether the layer would send `request` as it is, with no signature.
    #[inline]
    pub(crate) fn skips<B>(&self, request: &Request<B>) -> bool {
        self.engine.skips(request)
    }

    /// The signer that the layer would sign `request` with.
    pub(crate) fn signer_for<B>(&self, request: &Request<B>) -> Result<Signer, Error> {
        let choice = self.engine.scope.choose(request)?;
        self.engine.scope.resolve(&choice).cloned()
    }

    /// The cache in a request's extensions, if it has one, with the layer's clock and timeout.
    pub(crate) fn cache_in(&self, extensions: &http::Extensions) -> Option<CredentialCache> {
        self.engine.credentials.override_in(extensions)
    }

    /// Takes credentials from `provider`, and keeps the layer's clock and timeout.
    #[cfg(feature = "reqwest")]
    pub(crate) fn set_credentials(&mut self, provider: impl CredentialProvider) {
        let cache = &mut self.engine.credentials;
        *cache = CredentialCache::with_settings(provider, cache.clock.clone(), cache.timeout);
    }
}

impl<S> Layer<S> for SigV4Layer {
    type Service = SigV4<S>;

    fn layer(&self, inner: S) -> SigV4<S> {
        SigV4::new(inner, self.engine.clone())
    }
}

impl fmt::Debug for SigV4Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.engine.fmt(f)
    }
}
