//! The credentials that a layer and its clones share.
//!
//! Requests drive refreshes, so an idle layer has no task or timer. Each call to the provider runs
//! in a task of its own, so that it outlives the request that began it.

use std::{
    any::Any,
    fmt,
    ops::Deref,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, SystemTime},
};

use arc_swap::{ArcSwapOption, Guard};

use super::{
    CredentialProvider, Credentials,
    lease::Lease,
    state::{CacheState, Next, Running},
    usability::Usability,
};
use crate::{
    clock::ServerClock,
    error::{BoxError, Error, ErrorKind},
    runtime::{self, BoxFuture, Executor, Notify, TaskFailure},
};

/// A call to the provider is ended after this many of a caller's timeouts, and a minute at least.
const TIMEOUTS_PER_CALL: u32 = 20;
const MIN_CALL_LIMIT: Duration = Duration::from_secs(60);
/// A runtime that starts no task for this long is one that nobody drives.
const IDLE_AFTER: Duration = Duration::from_millis(500);

type Fetch = BoxFuture<Result<Credentials, BoxError>>;

struct Shared {
    /// `None` for credentials that never change.
    fetch: Option<Box<dyn Fn() -> Fetch + Send + Sync>>,
    /// The state's settled lease, for requests to read without the lock.
    settled: ArcSwapOption<Lease>,
    state: Mutex<CacheState>,
    attempt_ended: Notify,
}

/// A provider's credentials, cached.
#[derive(Clone)]
pub struct CredentialCache {
    shared: Arc<Shared>,
    pub(crate) clock: ServerClock,
    pub(crate) timeout: Duration,
}

/// Cached credentials, borrowed without writing to memory that other threads read.
pub(crate) struct Current(Guard<Option<Arc<Lease>>>);

/// Names one result of a provider, so that a refusal discards that result and no later one.
#[derive(Clone, Copy)]
pub(crate) struct Generation(u64);

impl CredentialCache {
    pub(crate) fn new(
        provider: impl CredentialProvider,
        clock: ServerClock,
        timeout: Duration,
    ) -> Self {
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
        };
        Self { shared: Arc::new(shared), clock, timeout }
    }

    /// Has the provider asked again: about `refused` only, if that is given. Returns whether there
    /// is a provider to ask.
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
        Executor::current().map_err(|error| {
            let message = "fetching credentials needs a tokio runtime";
            Error::caused_by(ErrorKind::CredentialsUnavailable, message, error)
        })?;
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
        // Invalidations that come after the caller did are not the caller's to wait for.
        let mut valid_from = None;
        loop {
            let attempt_ended = self.shared.attempt_ended.notified();
            match self.consult(self.clock.now(), &mut valid_from) {
                Ok(current) => return Ok(current),
                Err(Next::Backoff { give_up: Some(cause), .. }) => return Err(cause),
                Err(Next::Backoff { until, .. }) => runtime::sleep_until(until).await,
                Err(Next::Nothing) => unreachable!("with a runtime, a call has begun"),
                Err(Next::Running(running)) => {
                    let patience = IDLE_AFTER.min(self.timeout / 4);
                    if runtime::timeout(patience, attempt_ended).await.is_err()
                        && !running.executor.responds_within(patience).await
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
            // A call that has outlived its own limit is on a runtime that nobody drives.
            state.running.take_if(|running| {
                running.executor.has_stopped() || running.began.elapsed() / 2 > self.call_limit()
            });
            let valid_from = *valid_from.get_or_insert(state.valid_from);
            let usability: Usability = state.usability(now, valid_from, self.timeout);
            let mut next: Next = state.next(now, usability);
            if usability != Usability::Fresh
                && matches!(next, Next::Nothing)
                && let Ok(executor) = Executor::current()
            {
                next = Next::Running(begun.insert(state.begin(executor)).clone());
            }
            state.lease.as_ref().filter(|_| usability.is_usable()).map(Current::of).ok_or(next)
        });
        // Outside the lock, which a runtime that is shutting down takes as it drops the attempt.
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
