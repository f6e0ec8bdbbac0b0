//! One transfer's attempts: waiting for a turn, watching for a stall, and deciding what comes next.
//!
//! This file only connects the rules to the clock and to each other. Each direction has its own
//! loop, which calls [`Transfer::begin`], [`Attempt::run`], [`Transfer::delay_after`] and
//! [`Transfer::pause`].

use std::{
    fmt,
    future::poll_fn,
    hash::{DefaultHasher, Hash, Hasher},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::{
    Cancellation, Progress,
    bandwidth::{BandwidthLimit, Pacer},
    deadline::{RetryDeadline, TICK, running_time},
    failure::{Action, Effect, Failure},
    memory::{Memory, MemoryAccount},
    queue::{HostHandle, Limit, Load, Permit, Queue},
    race,
    retries::{Circumstances, Retries},
    stall::{StallTimer, Traffic, Verdict},
    window::Outcome,
};
use crate::{
    error::{Error, ErrorKind},
    middleware::{ReadyTransport, Transport},
    runtime::{self, Instant},
};

const REQUESTS_PER_HOST: usize = 64;
/// A connection that broke after this much had worked, so the URL is not just mistyped.
const WORKING_CONNECTION: u64 = 256 * 1024;

/// The settings that an `Uploader` and a `Downloader` both have. `None` means that the user has not
/// set one.
#[derive(Clone)]
pub(crate) struct Settings {
    transport: Transport,
    pub(crate) attempts: Option<u32>,
    pub(crate) stall_timeout: Duration,
    pub(crate) retry_for: Duration,
    pub(crate) request_limit: Option<usize>,
    pub(crate) concurrency: Option<usize>,
    pub(crate) part_size: Option<u64>,
    pub(crate) memory_limit: u64,
    pub(crate) bandwidth: Option<BandwidthLimit>,
    memory: Arc<Memory>,
    queue: Arc<Queue>,
    created: Instant,
}

/// What all the requests of one upload or download share.
pub(crate) struct Transfer {
    pub(crate) settings: Settings,
    pub(crate) cancellation: Cancellation,
    pub(crate) progress: Progress,
    handle: HostHandle,
    deadline: Mutex<RetryDeadline>,
}

/// A request's turn to be sent once.
pub(crate) struct Attempt<'a> {
    transfer: &'a Transfer,
    permit: Permit<'a>,
    load: Load,
    timer: StallTimer,
    began: Instant,
    last_look: Instant,
    /// Whether it restarted the retry deadline. Attempts that do so and then fail are counted, so
    /// that they cannot keep a transfer going for ever.
    has_shown_progress: bool,
    is_last: bool,
}

impl Settings {
    pub(crate) fn new(transport: Transport) -> Self {
        Self {
            transport,
            attempts: None,
            stall_timeout: Duration::from_secs(60),
            retry_for: Duration::from_secs(5 * 60),
            request_limit: None,
            concurrency: None,
            part_size: None,
            memory_limit: 512 * 1024 * 1024,
            bandwidth: None,
            memory: Arc::default(),
            queue: Arc::default(),
            created: Instant::now(),
        }
    }

    /// Returns a handle that counts one transfer's bytes against the clones' shared memory limit.
    pub(crate) fn memory_account(&self) -> Arc<MemoryAccount> {
        MemoryAccount::new(Arc::clone(&self.memory), self.memory_limit)
    }

    /// Writes the `Debug` output of the public type with this `name`.
    pub(crate) fn debug_as(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(name)
            .field("part_size", &self.part_size)
            .field("concurrency", &self.concurrency)
            .field("request_limit", &self.request_limit)
            .field("memory_limit", &self.memory_limit)
            .field("bandwidth_limit", &self.bandwidth)
            .field("retry_for", &self.retry_for)
            .field("attempts", &self.attempts)
            .field("stall_timeout", &self.stall_timeout)
            .finish_non_exhaustive()
    }

    fn limit(&self) -> Limit {
        let least: usize = self.concurrency.unwrap_or(1);
        match self.request_limit {
            Some(limit) => Limit::Total(limit.max(least)),
            None => Limit::PerHost(REQUESTS_PER_HOST.max(least)),
        }
    }
}

impl Transfer {
    pub(crate) fn new(settings: Settings, url: &http::Uri, progress: Progress) -> Self {
        let authority: &str = url.authority().map_or("", |authority| authority.as_str());
        Self {
            handle: HostHandle::new(
                Arc::clone(&settings.queue),
                authority,
                settings.limit(),
                settings.bandwidth.clone(),
            ),
            deadline: Mutex::new(RetryDeadline::new(settings.retry_for, Instant::now())),
            cancellation: Cancellation::default(),
            progress,
            settings,
        }
    }

    /// Waits for a turn, and then for the stack's `poll_ready`. Neither is a stall.
    pub(crate) async fn begin(
        &self,
        load: Load,
        retries: Retries,
    ) -> Result<(Attempt<'_>, ReadyTransport), Failure> {
        let queued = Instant::now();
        let overdue = async { Box::pin(self.pass_window_when_overdue(queued)).await };
        let permit: Permit<'_> = race(self.handle.acquire(load), overdue).await;
        let has_shown_progress: bool = self.note_hosts_progress(queued);
        // By tower's contract, a service whose `poll_ready` has failed will never work again.
        let client: ReadyTransport =
            self.settings.transport.ready().await.map_err(Failure::permanent)?;

        let is_last: bool = self.deadline().is_over()
            || self.settings.attempts.is_some_and(|attempts| retries.failures + 1 >= attempts);
        let mut host = self.handle.host().lock();
        let (recent, may_be_down) = host.condition(load);
        // The last attempt gets no connect timeout, in case the connection is just slow to be made.
        // Nor does a request with no body, since only a body shows that there is a connection.
        let has_connect_timeout: bool = (may_be_down || retries.has_stalled)
            && host.has_responded
            && !is_last
            && matches!(load, Load::Send(1..));
        let timer = StallTimer::new(self.settings.stall_timeout, recent, has_connect_timeout);
        let began = Instant::now();
        let attempt = Attempt {
            transfer: self,
            permit,
            load,
            timer,
            began,
            last_look: began,
            has_shown_progress,
            is_last,
        };
        Ok((attempt, client))
    }

    /// Adds a `failure` to `retries`. Returns how long to wait before the next attempt, or `None`
    /// to give up. `request` is anything that tells this request from others.
    pub(crate) fn delay_after(
        &self,
        retries: &mut Retries,
        failure: &Failure,
        request: impl Hash,
    ) -> Option<Duration> {
        let now = Instant::now();
        let has_responded: bool = self.handle.host().lock().has_responded;
        // The nanoseconds make this random in real life, and yet a test on paused time replays.
        let mut hasher = DefaultHasher::new();
        (now - self.settings.created, request).hash(&mut hasher);
        let jitter: f64 = hasher.finish() as f64 / u64::MAX as f64;

        let mut deadline = self.deadline();
        if failure.action.is_waited_out() {
            deadline.start(failure.silence, now);
        }
        let (attempts, time_left) = (self.settings.attempts, deadline.time_left());
        if failure.was_last && failure.action.is_waited_out() && deadline.is_over() {
            self.cancellation.limit_clean_up();
        }
        retries.after(failure, Circumstances { attempts, has_responded, time_left, jitter })
    }

    /// Waits for `delay`, with the retry deadline running.
    pub(crate) async fn pause(&self, delay: Duration) {
        let end: Instant = Instant::now() + delay;
        while Instant::now() < end {
            runtime::sleep_until(end.min(Instant::now() + TICK)).await;
            self.deadline().tick(Instant::now());
        }
    }

    /// Paces one request's bytes, if there is a bandwidth limit.
    pub(crate) fn pacer(&self) -> Option<Pacer> {
        self.settings.bandwidth.clone().map(Pacer::new)
    }

    /// Waits until some of `wanted` bytes may go, and returns how many.
    pub(crate) async fn pace(&self, wanted: usize) -> usize {
        let Some(mut pacer) = self.pacer() else { return wanted };
        poll_fn(|cx| pacer.poll_take(cx, wanted)).await
    }

    /// A step is done that will not have to be done again, so the retry deadline starts anew.
    pub(crate) fn note_success(&self) {
        self.deadline().note_success();
    }

    /// Returns how long the transfer has waited, if it is time to say so again.
    pub(crate) fn take_log_turn(&self) -> Option<Duration> {
        self.deadline().take_log_turn(Instant::now())
    }

    /// Returns a permit that ignores the window, once this transfer's retry deadline has passed.
    ///
    /// In an outage the window lets one request through at a time. Most transfers would then wait in
    /// the queue for ever, and never fail. So while a request waits, the failures of other requests
    /// to its host keep its own deadline running, and when that passes it makes one last attempt.
    async fn pass_window_when_overdue(&self, mut since: Instant) -> Permit<'_> {
        let host_is_down = async {
            loop {
                self.handle.host().failed.notified().await;
                self.note_hosts_progress(since);
                since = Instant::now();
                let mut deadline = self.deadline();
                deadline.start(Duration::ZERO, since);
                if deadline.is_over() {
                    break;
                }
            }
        };
        let keep_time = async {
            loop {
                self.pause(TICK).await;
            }
        };
        race(host_is_down, keep_time).await;
        self.handle.acquire(Load::Control).await
    }

    /// If the host has served others `since` a request began to wait, any outage is over.
    fn note_hosts_progress(&self, since: Instant) -> bool {
        let has_progressed: bool = self.handle.host().lock().last_progress > Some(since);
        if has_progressed {
            self.deadline().note_progress();
        }
        has_progressed
    }

    fn deadline(&self) -> MutexGuard<'_, RetryDeadline> {
        self.deadline.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Attempt<'_> {
    /// Whether the user's limit or the retry deadline allows no further attempt.
    pub(crate) fn is_last(&self) -> bool {
        self.is_last
    }

    /// Runs `exchange` until it ends or its `traffic` stalls. The failure of a stall has the effect
    /// [`Effect::Nothing`], which the caller corrects if it knows more.
    pub(crate) async fn run<T>(
        mut self,
        exchange: impl Future<Output = Result<T, Failure>>,
        traffic: impl Fn() -> Traffic,
    ) -> Result<T, Failure> {
        let stalled = async { (Err(self.stalled(&traffic).await), true) };
        let (result, has_timed_out) = race(async { (exchange.await, false) }, stalled).await;
        self.look(traffic());
        let mut failure: Failure = match result {
            Ok(output) => {
                self.transfer.handle.host().lock().note_progress();
                self.permit.release(Outcome::Success, Some(self.timer.delays()));
                return Ok(output);
            }
            Err(failure) => failure,
        };

        // A body that fits in the buffers shows no movement, but its connection was up all this time.
        if self.timer.has_lasted() && (failure.is_hang_up() || failure.action == Action::Retry) {
            self.note_progress();
        }
        if self.has_shown_progress {
            self.transfer.deadline().note_false_start(self.began, Instant::now());
        }
        let Traffic { sent, received, .. } = traffic();
        self.transfer.handle.host().lock().has_responded |=
            failure.has_response || (failure.is_hang_up() && sent >= WORKING_CONNECTION);
        let (outcome, delays) = match failure.action {
            _ if has_timed_out && self.timer.is_connected() => {
                (Outcome::Stalled, Some(self.timer.delays_after_stall()))
            }
            // Only a request with a body can tell a connection that failed from one that hangs.
            _ if has_timed_out && !matches!(self.load, Load::Send(1..)) => (Outcome::Stalled, None),
            Action::SlowDown => (Outcome::Throttled, None),
            Action::WaitOut if received == 0 => (Outcome::NoResponse, None),
            _ => (Outcome::Other, None),
        };
        self.permit.release(outcome, delays);
        failure.was_last = self.is_last;
        Err(failure)
    }

    async fn stalled(&mut self, traffic: impl Fn() -> Traffic) -> Failure {
        let timeout: Duration = self.transfer.settings.stall_timeout;
        let interval: Duration = (timeout / 8).clamp(Duration::from_millis(1), TICK);
        let (message, silence) = loop {
            runtime::sleep(interval).await;
            match self.look(traffic()) {
                Verdict::Quiet | Verdict::Moved => {}
                Verdict::NotConnected(limit) => {
                    break (format!("could not connect within {limit:?}"), limit);
                }
                Verdict::Stalled => {
                    break (format!("a request made no progress for {timeout:?}"), timeout);
                }
            }
        };
        Failure {
            silence,
            ..Failure::new(Error::new(ErrorKind::Timeout, message), Effect::Nothing)
        }
    }

    fn look(&mut self, traffic: Traffic) -> Verdict {
        let now = Instant::now();
        let verdict: Verdict = self.timer.observe(running_time(self.last_look, now), traffic);
        self.last_look = now;
        self.transfer.deadline().tick(now);
        if verdict == Verdict::Moved {
            self.note_progress();
        }
        verdict
    }

    fn note_progress(&mut self) {
        self.has_shown_progress = true;
        self.transfer.deadline().note_progress();
        self.transfer.handle.host().lock().note_progress();
    }
}
