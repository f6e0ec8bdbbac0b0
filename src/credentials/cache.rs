//! The cache of one provider's credentials.
//!
//! Requests drive refreshes, so an idle cache has no task or timer. Each call to the provider runs
//! in a task of its own, so that it outlives the request that began it.

use std::{
    any::Any,
    fmt,
    ops::Deref,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, SystemTime},
};

use arc_swap::{ArcSwapOption, Guard};
use http::Extensions;

use super::{
    CredentialProvider, Credentials,
    lease::Lease,
    state::{CacheState, Next, Running, Usability},
};
use crate::{
    clock::ServerClock,
    error::{BoxError, Error, ErrorKind},
    runtime::{self, BoxFuture, KeptRuntime, Notify, TaskFailure},
};

/// How long a caller waits for credentials, unless a layer sets another time.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// A call to the provider is ended after this many of a caller's timeouts, and a minute at least.
const TIMEOUTS_PER_CALL: u32 = 20;
const MIN_CALL_LIMIT: Duration = Duration::from_secs(60);
/// A runtime that starts no task for this long is taken to be idle, as a current-thread runtime is
/// when no thread is inside its `block_on`.
const IDLE_AFTER: Duration = Duration::from_millis(500);

type Fetch = BoxFuture<Result<Credentials, BoxError>>;

struct Shared {
    /// `None` for credentials that never change.
    fetch: Option<Box<dyn Fn() -> Fetch + Send + Sync>>,
    /// A copy of the state's lease, so that requests can read it without taking the lock. It is
    /// `None` once the lease has been invalidated.
    settled: ArcSwapOption<Lease>,
    state: Mutex<CacheState>,
    attempt_ended: Notify,
    runtime: KeptRuntime,
}

/// A handle to one provider's cached credentials, which layers, clients and requests can share.
///
/// Clones are cheap. However many use them, the provider is called once at a time, and again only
/// when the credentials are due for a refresh or a server has rejected them. There are three ways
/// to use a cache:
///
/// - Give it to a layer or a client as its [`CredentialProvider`]. They use this cache, and do not
///   put another around it.
/// - Put it in a request's extensions. That request is signed with it, in place of the layer's
///   credentials.
/// - Ask it for the current [`credentials`](Self::credentials), to lend them to another crate.
///
/// ```
/// use tower_sigv4::{CredentialCache, Credentials, SigV4Layer};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), tower_sigv4::BoxError> {
/// # let role = || async { Ok(Credentials::new("ASIATENANT", "secret")?) };
/// let layer = SigV4Layer::by_host(Credentials::new("AKIDSERVICE", "secret")?);
/// // Make one cache for each tenant, and keep it.
/// let tenant = CredentialCache::new(role);
///
/// let mut request = http::Request::get("https://sqs.eu-west-1.amazonaws.com/")
///     .extension(tenant.clone())
///     .body("")?;
/// let receipt = layer.sign(&mut request).await?;
/// assert!(request.headers()["authorization"].to_str()?.contains("ASIATENANT"));
/// assert_eq!(tenant.credentials().await?.access_key_id(), "ASIATENANT");
/// # Ok(())
/// # }
/// ```
///
/// # Threads with no runtime
///
/// A cache keeps a handle to the first tokio runtime that it is made or used in. From then on it
/// also works on threads that have no runtime, where other crates often run their hooks.
#[derive(Clone)]
pub struct CredentialCache {
    shared: Arc<Shared>,
    // These two belong to the handle, so that each layer can have its own.
    pub(crate) clock: ServerClock,
    pub(crate) timeout: Duration,
}

/// Cached credentials, borrowed without writing to memory that other threads read.
pub(crate) struct Current(Guard<Option<Arc<Lease>>>);

/// Names one result of a provider, so that an error response discards that result and no later one.
#[derive(Clone, Copy)]
pub(crate) struct Generation(u64);

impl CredentialCache {
    /// Makes a cache for `provider`, which is not called until credentials are needed.
    ///
    /// If `provider` is itself a `CredentialCache`, the result is a clone of it.
    pub fn new(provider: impl CredentialProvider) -> Self {
        let (clock, timeout) = match Self::downcast(&provider) {
            Some(cache) => (cache.clock.clone(), cache.timeout),
            None => (ServerClock::new(), DEFAULT_TIMEOUT),
        };
        Self::with_settings(provider, clock, timeout)
    }

    /// Returns the current credentials, and waits for the provider only if there are none to use.
    ///
    /// Call it each time that you need them, rather than keep the result: it is these calls that
    /// start a refresh ahead of the expiry.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::CredentialsUnavailable`] if the provider fails, and
    /// [`ErrorKind::CredentialsTimeout`] after 10 seconds. A handle that was
    /// [taken from a layer](crate::SigV4Layer::credential_cache) waits as long as that layer does.
    pub async fn credentials(&self) -> Result<Credentials, Error> {
        Ok(self.get().await?.clone())
    }

    /// Makes a handle with this clock and timeout: to `provider` if that is a cache, and otherwise
    /// to a new cache of it.
    pub(crate) fn with_settings(
        provider: impl CredentialProvider,
        clock: ServerClock,
        timeout: Duration,
    ) -> Self {
        if let Some(cache) = Self::downcast(&provider) {
            // If the cache was made outside a runtime, this makes it remember the current one.
            cache.shared.runtime.executor();
            return Self { shared: Arc::clone(&cache.shared), clock, timeout };
        }
        // Fixed keys go straight in, so that they need no task and no runtime.
        let fixed = (&provider as &dyn Any).downcast_ref::<Credentials>();
        let lease = fixed.cloned().map(Lease::permanent).map(Arc::new);
        let provider = Arc::new(runtime::shareable(provider));
        let fetch = move || -> Fetch {
            let provider = Arc::clone(&provider);
            Box::pin(async move { provider.credentials().await })
        };
        let shared = Shared {
            fetch: lease.is_none().then(|| Box::new(fetch) as _),
            settled: ArcSwapOption::new(lease.clone()),
            state: Mutex::new(CacheState::with_lease(lease)),
            attempt_ended: Notify::new(),
            runtime: KeptRuntime::new(),
        };
        Self { shared: Arc::new(shared), clock, timeout }
    }

    /// The cache that `provider` is, if it is one. A second cache around it would hide rejections
    /// from it, and so would go on being given the rejected credentials.
    pub(crate) fn downcast(provider: &dyn Any) -> Option<&Self> {
        provider.downcast_ref().or_else(|| provider.downcast_ref::<Arc<Self>>().map(Arc::as_ref))
    }

    /// The cache in a request's extensions, if there is one, with this handle's clock and timeout.
    #[inline]
    pub(crate) fn override_in(&self, extensions: &Extensions) -> Option<Self> {
        let own: &Self =
            extensions.get().or_else(|| extensions.get::<Arc<Self>>().map(Arc::as_ref))?;
        Some(Self { shared: Arc::clone(&own.shared), clock: self.clock.clone(), ..*self })
    }

    /// Discards the cached credentials, so that the provider is asked again. If `refused` is given,
    /// newer credentials than those are kept. Returns whether there is a provider to ask.
    pub(crate) fn invalidate(&self, refused: Option<Generation>) -> bool {
        if self.shared.fetch.is_some() {
            self.update(|state| {
                let current = state.settled().map(|lease| lease.attempt);
                if refused.is_none_or(|Generation(attempt)| current == Some(attempt)) {
                    state.invalidate();
                }
            });
        }
        self.shared.fetch.is_some()
    }

    /// Returns credentials if there is no need to wait, and starts a refresh if one is due.
    #[inline]
    pub(crate) fn current(&self, now: SystemTime) -> Option<Current> {
        let settled = self.shared.settled.load();
        if settled.as_ref().is_some_and(|lease| !lease.is_due(now)) {
            return Some(Current(settled));
        }
        self.consult(now, &mut None).ok()
    }

    /// Returns credentials, waiting for the provider if need be.
    pub(crate) async fn get(&self) -> Result<Current, Error> {
        if let Some(current) = self.current(self.clock.now()) {
            return Ok(current);
        }
        if self.shared.runtime.executor().is_none() {
            let message = "fetching credentials needs a tokio runtime; make the layer or the \
                           cache inside one, and it can then be used on any thread";
            return Err(Error::new(ErrorKind::CredentialsUnavailable, message));
        }
        // Boxed, so that the futures of callers who seldom wait stay small.
        Box::pin(runtime::with_runtime(self.clone().wait_until_timeout())).await?
    }

    async fn wait_until_timeout(self) -> Result<Current, Error> {
        if let Ok(result) = runtime::timeout(self.timeout, self.wait()).await {
            return result;
        }
        self.update(|state| match (state.last_resort(), state.cause()) {
            (Some(lease), _) => Ok(Current::of(lease)),
            (None, Some(cause)) => Err(cause.clone()),
            (None, None) => Err(timed_out(self.timeout)),
        })
    }

    async fn wait(&self) -> Result<Current, Error> {
        // A caller ignores invalidations that come after it began to wait. Otherwise a stream of
        // them could keep it waiting until its timeout.
        let mut valid_from = None;
        loop {
            let attempt_ended = self.shared.attempt_ended.notified();
            match self.consult(self.clock.now(), &mut valid_from) {
                Ok(current) => return Ok(current),
                Err(Next::Backoff { give_up: Some(cause), .. }) => return Err(cause),
                Err(Next::Backoff { until, .. }) => runtime::sleep_until(until).await,
                Err(Next::Nothing) => unreachable!("with a runtime, a call has begun"),
                Err(Next::Running(running)) => {
                    // If the call's runtime has stopped running tasks, begin another call on ours.
                    let idle_after = IDLE_AFTER.min(self.timeout / 4);
                    if runtime::timeout(idle_after, attempt_ended).await.is_err()
                        && !running.executor.responds_within(idle_after).await
                    {
                        self.update(|state| state.release(running.attempt));
                    }
                }
            }
        }
    }

    /// Returns credentials or what to wait for, and begins a call to the provider if it is time.
    fn consult(&self, now: SystemTime, valid_from: &mut Option<u64>) -> Result<Current, Next> {
        let mut begun = None;
        let outcome = self.update(|state| {
            state.catch_up();
            // A call ends itself at its limit. If it is still there after twice that time, its
            // runtime has stopped running tasks, so another call may begin.
            state.running.take_if(|running| {
                running.executor.has_stopped() || running.began.elapsed() / 2 > self.call_limit()
            });
            let valid_from = *valid_from.get_or_insert(state.valid_from);
            let usability: Usability = state.usability(now, valid_from, self.timeout);
            let mut next: Next = state.next(now, usability);
            if usability != Usability::Fresh
                && matches!(next, Next::Nothing)
                && let Some(executor) = self.shared.runtime.executor()
            {
                next = Next::Running(begun.insert(state.begin(executor)).clone());
            }
            state.lease.as_ref().filter(|_| usability.is_usable()).map(Current::of).ok_or(next)
        });
        // Spawn outside the lock. A runtime that is shutting down drops the task at once, and
        // dropping an `Attempt` takes the lock.
        if let Some(Running { attempt, executor, .. }) = begun {
            executor.spawn(Attempt { cache: self.clone(), number: attempt }.run());
        }
        outcome
    }

    fn update<T>(&self, change: impl FnOnce(&mut CacheState) -> T) -> T {
        let mut state = self.shared.state.lock().unwrap_or_else(PoisonError::into_inner);
        let result = change(&mut state);
        let settled = state.settled();
        if settled.as_ref().map(Arc::as_ptr) != self.shared.settled.load().as_ref().map(Arc::as_ptr)
        {
            self.shared.settled.store(settled);
        }
        result
    }

    fn call_limit(&self) -> Duration {
        self.timeout.saturating_mul(TIMEOUTS_PER_CALL).max(MIN_CALL_LIMIT)
    }
}

impl CredentialProvider for CredentialCache {
    async fn credentials(&self) -> Result<Credentials, BoxError> {
        Ok(Self::credentials(self).await?)
    }
}

impl fmt::Debug for CredentialCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CredentialCache").finish_non_exhaustive()
    }
}

/// One call to the provider. However it ends, dropping it lets the next begin.
struct Attempt {
    cache: CredentialCache,
    number: u64,
}

impl Attempt {
    async fn run(self) {
        let Some(fetch) = &self.cache.shared.fetch else { return };
        tracing::debug!("refreshing credentials");
        let result = call(fetch(), self.cache.call_limit()).await;
        match &result {
            Ok(credentials) => tracing::debug!(?credentials, "refreshed credentials"),
            Err(error) => {
                let error: &(dyn std::error::Error + 'static) = error;
                tracing::warn!(error, "could not refresh credentials");
            }
        }
        let now = self.cache.clock.now();
        self.cache.update(|state| state.record(self.number, result, now));
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.cache.update(|state| state.release(self.number));
        self.cache.shared.attempt_ended.notify_waiters();
    }
}

async fn call(fetch: Fetch, limit: Duration) -> Result<Credentials, Error> {
    let kind = ErrorKind::CredentialsUnavailable;
    match runtime::timeout(limit, runtime::isolate(fetch)).await {
        Ok(Ok(result)) => {
            result.map_err(|cause| Error::caused_by(kind, "the credential provider failed", cause))
        }
        // The panic's message is left to the panic hook, since it may quote a secret.
        Ok(Err(TaskFailure::Panicked)) => Err(Error::new(kind, "the credential provider panicked")),
        Ok(Err(TaskFailure::RuntimeShutDown)) => {
            Err(Error::new(kind, "the runtime shut down while fetching credentials"))
        }
        Err(_) => Err(timed_out(limit)),
    }
}

fn timed_out(waited: Duration) -> Error {
    let message = format!(
        "the credential provider did not answer within {waited:?}; \
         if it needs longer, raise `with_credentials_timeout`"
    );
    Error::new(ErrorKind::CredentialsTimeout, message)
}

impl Current {
    pub(crate) fn generation(&self) -> Generation {
        Generation(self.lease().attempt)
    }

    fn of(lease: &Arc<Lease>) -> Self {
        Self(Guard::from_inner(Some(Arc::clone(lease))))
    }

    fn lease(&self) -> &Lease {
        self.0.as_ref().expect("made from a lease")
    }
}

impl Deref for Current {
    type Target = Credentials;

    fn deref(&self) -> &Credentials {
        &self.lease().credentials
    }
}
