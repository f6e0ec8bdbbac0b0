//! The credentials that a layer and its clones share.
//!
//! Requests drive refreshes, so an idle layer has no task or timer. Each refresh runs in a task of
//! its own, so that it outlives the request that began it.

use std::{
    any::Any,
    ops::Deref,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use arc_swap::{ArcSwapOption, Guard};
use tokio::{
    runtime::Handle,
    sync::Notify,
    time::{self, Instant},
};

use super::{
    CredentialProvider, Credentials,
    lease::{Lease, jitter},
};
use crate::{
    clock::ServerClock,
    error::{BoxError, Error, ErrorKind},
};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// The back-off is shorter while requests are failing for want of credentials.
const MAX_BACKOFF_WITH_NONE: Duration = Duration::from_secs(5);
/// Callers with no credentials wait through this many failures before they get the cause.
const PATIENCE: u32 = 3;

type Fetch = Pin<Box<dyn Future<Output = Result<Credentials, BoxError>> + Send>>;

pub(crate) struct Cache {
    fetch: Box<dyn Fn() -> Fetch + Send + Sync>,
    lease: ArcSwapOption<Lease>,
    state: Mutex<State>,
    attempt_ended: Notify,
}

#[derive(Default)]
struct State {
    /// When the attempt under way began.
    running: Option<Instant>,
    setback: Option<Setback>,
}

/// The attempts in a row that brought nothing newer.
struct Setback {
    count: u32,
    at: Instant,
    delay: Duration,
    cause: Option<Error>,
}

/// A cache, with the settings of the layer that is asking.
#[derive(Clone)]
pub(crate) struct Fetcher {
    pub(crate) cache: Arc<Cache>,
    pub(crate) clock: ServerClock,
    pub(crate) timeout: Duration,
}

/// Cached credentials, borrowed without writing to memory that other threads read.
pub(crate) struct Current(Guard<Option<Arc<Lease>>>);

impl Cache {
    pub(crate) fn new(provider: impl CredentialProvider) -> Self {
        // Fixed keys go straight in, so that they need no task and no runtime.
        let fixed = (&provider as &dyn Any).downcast_ref::<Credentials>();
        let lease =
            fixed.filter(|fixed| fixed.expires_at().is_none()).cloned().map(Lease::permanent);
        let provider = Arc::new(provider);
        Self {
            fetch: Box::new(move || {
                let provider = Arc::clone(&provider);
                Box::pin(async move { provider.credentials().await })
            }),
            lease: ArcSwapOption::from_pointee(lease),
            state: Mutex::default(),
            attempt_ended: Notify::new(),
        }
    }

    pub(crate) fn invalidate(&self) {
        let mut state = self.state();
        if self.lease.swap(None).is_some() {
            tracing::debug!("discarded the cached credentials");
            state.setback = None;
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Fetcher {
    /// Returns the cached credentials if they are good, and starts a refresh if one is due.
    pub(crate) fn current(&self, now: SystemTime) -> Option<Current> {
        let guard = self.cache.lease.load();
        let lease = guard.as_deref().filter(|lease| lease.is_usable(now, &self.clock))?;
        if lease.is_due(now)
            && let Ok(runtime) = Handle::try_current()
        {
            self.refresh(&runtime, &guard, MAX_BACKOFF);
        }
        Some(Current(guard))
    }

    /// Returns good credentials, waiting for the provider if there are none.
    pub(crate) async fn get(&self) -> Result<Credentials, Error> {
        if let Some(current) = self.current(self.clock.now()) {
            return Ok(current.clone());
        }
        let runtime = Handle::try_current().map_err(|error| {
            let message = "fetching credentials needs a tokio runtime";
            Error::caused_by(ErrorKind::CredentialsUnavailable, message, error)
        })?;
        time::timeout(self.timeout, self.wait(&runtime)).await.unwrap_or_else(|_| {
            let cause = self.cache.state().setback.as_ref().and_then(|last| last.cause.clone());
            Err(cause.unwrap_or_else(|| self.timed_out()))
        })
    }

    async fn wait(&self, runtime: &Handle) -> Result<Credentials, Error> {
        loop {
            let attempt_ended = self.cache.attempt_ended.notified();
            let seen = self.cache.lease.load_full();
            if let Some(current) = self.current(self.clock.now()) {
                return Ok(current.clone());
            }
            match self.refresh(runtime, &seen, MAX_BACKOFF_WITH_NONE) {
                Refresh::Replaced => {}
                Refresh::Running => attempt_ended.await,
                Refresh::BackingOff { give_up: Some(cause), .. } => return Err(cause),
                Refresh::BackingOff { until, .. } => time::sleep_until(until).await,
            }
        }
    }

    /// Starts an attempt to replace `seen`, unless there is a reason not to.
    fn refresh(
        &self,
        runtime: &Handle,
        seen: &Option<Arc<Lease>>,
        max_backoff: Duration,
    ) -> Refresh {
        let mut state = self.cache.state();
        if self.cache.lease.load().as_ref().map(Arc::as_ptr) != seen.as_ref().map(Arc::as_ptr) {
            return Refresh::Replaced;
        }
        // An attempt far past its timeout is on a runtime that nobody drives any more.
        if state.running.is_some_and(|began| began.elapsed() <= self.timeout.saturating_mul(2)) {
            return Refresh::Running;
        }
        let now = Instant::now();
        if let Some(setback) = &state.setback {
            let until = setback.at + setback.delay.min(max_backoff);
            if now < until {
                let give_up = setback.cause.clone().filter(|_| setback.count >= PATIENCE);
                return Refresh::BackingOff { until, give_up };
            }
        }
        state.running = Some(now);
        // A runtime that is shutting down drops the attempt at once, which takes this lock.
        drop(state);
        runtime.spawn(Attempt(self.clone()).run());
        Refresh::Running
    }

    fn timed_out(&self) -> Error {
        let message = format!("the credential provider did not answer within {:?}", self.timeout);
        Error::new(ErrorKind::CredentialsTimeout, message)
    }
}

enum Refresh {
    Replaced,
    Running,
    BackingOff { until: Instant, give_up: Option<Error> },
}

/// One call to the provider. However it ends, dropping it lets the next begin.
struct Attempt(Fetcher);

impl Attempt {
    async fn run(self) {
        let Fetcher { cache, clock, .. } = &self.0;
        tracing::debug!("refreshing credentials");
        let lease = self
            .call_provider()
            .await
            .and_then(|credentials| Lease::new(credentials, cache.lease.load().as_deref(), clock));
        match &lease {
            Ok(lease) => tracing::debug!(credentials = ?lease.credentials, "refreshed credentials"),
            Err(error) => {
                let error: &(dyn std::error::Error + 'static) = error;
                tracing::warn!(error, "could not refresh credentials");
            }
        }
        let is_newer = lease.as_ref().is_ok_and(|lease| !lease.is_due(clock.now()));

        let mut state = cache.state();
        let cause = lease.map(|lease| cache.lease.store(Some(Arc::new(lease)))).err();
        let earlier = state.setback.take().map_or(0, |setback| setback.count);
        if !is_newer {
            state.setback = Some(Setback {
                count: earlier.saturating_add(1),
                at: Instant::now(),
                delay: jitter((FIRST_BACKOFF * (1 << earlier.min(16))).min(MAX_BACKOFF)),
                cause,
            });
        }
    }

    async fn call_provider(&self) -> Result<Credentials, Error> {
        let kind = ErrorKind::CredentialsUnavailable;
        // A second task turns the provider's panic into an error.
        let mut task = tokio::spawn((self.0.cache.fetch)());
        match time::timeout(self.0.timeout, &mut task).await {
            Ok(Ok(answer)) => answer
                .map_err(|cause| Error::caused_by(kind, "the credential provider failed", cause)),
            // The panic's message is left to the panic hook, since it may quote a secret.
            Ok(Err(ended)) if ended.is_panic() => {
                Err(Error::new(kind, "the credential provider panicked"))
            }
            Ok(Err(_)) => Err(Error::new(kind, "the runtime shut down while fetching credentials")),
            Err(_) => {
                task.abort();
                Err(self.0.timed_out())
            }
        }
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.0.cache.state().running = None;
        self.0.cache.attempt_ended.notify_waiters();
    }
}

impl Deref for Current {
    type Target = Credentials;

    fn deref(&self) -> &Credentials {
        &self.0.as_ref().expect("made from a lease").credentials
    }
}
