//! Telling a request that has stalled from one that is slow.
//!
//! All that can be seen is how much of the body the client has taken. It takes megabytes at once
//! into its buffers, and nothing while they drain, so on a slow link a healthy request is silent
//! for minutes. The stall timeout therefore begins when those bytes can have left.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use super::{history::History, meter::Meter, request::S3Request};
use crate::{
    error::{Error, ErrorKind},
    middleware::SigningReport,
    runtime::{self, Instant},
    upload::{
        limiter::{MOST_BUFFERED, Permit, Traffic},
        session::Session,
    },
};

/// Bytes that are taken this long after the first ones have not just filled a buffer.
pub(super) const BUFFER_FILL_TIME: Duration = Duration::from_secs(1);
/// How long a retry in an outage may take to connect. TCP would try again ever more rarely, and so
/// notice the network's return too late.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// The most stall timeouts that are allowed for buffers to drain. With the timeout itself, that is
/// enough for a whole part of 8 MiB at 32 KB/s.
const MAX_DRAIN_TIMEOUTS: u32 = 4;

pub(super) struct StallWatch<'a> {
    session: &'a Session,
    meter: &'a Meter,
    report: &'a Arc<SigningReport>,
    pub(super) permit: Permit<'a>,
    has_body: bool,
    connect_timeout: Option<Duration>,
    /// The time for buffers to drain is multiplied by this. It doubles with each stall of the same
    /// request, in case the link is slower than any that is allowed for.
    drain_multiplier: u32,
    interval: Duration,
    /// The bytes that the client has taken.
    pub(super) sent: u64,
    received: u64,
    pub(super) first_moved: Option<Instant>,
    /// Whether it went on moving after its buffers were full.
    pub(super) has_kept_moving: bool,
    quiet_since: Instant,
    at_last_move: Traffic,
    at_last_sample: Traffic,
    /// The most that all requests have had buffered since this one moved. They share the link.
    most_buffered: u64,
}

pub(super) struct Stall {
    pub(super) error: Error,
    pub(super) since: Instant,
    /// No other request has moved since this one did.
    pub(super) is_link_silent: bool,
}

impl<'a> StallWatch<'a> {
    pub(super) fn new(
        session: &'a Session,
        request: &S3Request,
        history: &History,
        permit: Permit<'a>,
        meter: &'a Meter,
        report: &'a Arc<SigningReport>,
    ) -> Self {
        let stall_timeout = session.settings.stall_timeout;
        let longest_interval = longest_interval(stall_timeout);
        Self {
            session,
            meter,
            report,
            permit,
            has_body: request.len() > 0,
            connect_timeout: connect_timeout(session, history),
            drain_multiplier: 1 << history.stalls.min(3),
            // Early samples of a large body show the link's speed, which lets the next parts go.
            interval: match request.len() {
                ..=MOST_BUFFERED => longest_interval,
                _ => longest_interval.min(Duration::from_millis(4)),
            },
            sent: 0,
            received: 0,
            first_moved: None,
            has_kept_moving: false,
            quiet_since: Instant::now(),
            at_last_move: Traffic::default(),
            at_last_sample: Traffic::default(),
            most_buffered: 0,
        }
    }

    pub(super) async fn stalled(&mut self) -> Stall {
        let longest_interval = longest_interval(self.session.settings.stall_timeout);
        loop {
            runtime::sleep(self.interval).await;
            self.interval = longest_interval.min(self.interval * 5 / 4);
            self.sample();
            if let Some(stall) = self.stall() {
                return stall;
            }
        }
    }

    /// Takes in what has moved since the last sample.
    pub(super) fn sample(&mut self) {
        let now = Instant::now();
        let sent = self.sent.max(self.taken_by_client());
        let received = self.meter.received.load(Relaxed);
        let traffic = self.permit.advance(sent);
        if sent > self.sent || received > self.received {
            if now - *self.first_moved.get_or_insert(now) >= BUFFER_FILL_TIME {
                self.has_kept_moving = true;
                self.session.note_movement();
            }
            self.quiet_since = now;
            self.at_last_move = traffic;
            self.most_buffered = 0;
        } else if self.waits_for_us() || self.is_in_line(traffic) {
            self.quiet_since = now;
        }
        self.most_buffered = self.most_buffered.max(traffic.buffered);
        self.sent = sent;
        self.received = received;
        self.at_last_sample = traffic;
    }

    fn stall(&self) -> Option<Stall> {
        let stall_timeout = self.session.settings.stall_timeout;
        let quiet = self.quiet_since.elapsed();
        let drain_time =
            self.at_last_move.time_per_megabyte.mul_f64(self.most_buffered as f64 / 1e6);
        let drain_time = drain_time
            .min(stall_timeout.saturating_mul(MAX_DRAIN_TIMEOUTS))
            .saturating_mul(self.drain_multiplier);
        let (error, since) = match self.connect_timeout.filter(|_| self.is_unconnected()) {
            Some(limit) if quiet >= limit => {
                let message = format!("could not connect within {limit:?}");
                (Error::new(ErrorKind::Timeout, message), self.quiet_since)
            }
            _ if quiet >= stall_timeout.saturating_add(drain_time) => {
                let message = format!("a request made no progress for {stall_timeout:?}");
                (Error::new(ErrorKind::Timeout, message), self.quiet_since + drain_time)
            }
            _ => return None,
        };
        let is_link_silent =
            self.at_last_sample.last_moved.is_none_or(|last| last.elapsed() >= quiet / 2);
        Some(Stall { error, since, is_link_silent })
    }

    fn taken_by_client(&self) -> u64 {
        match self.report.body() {
            Some(body) => body.bytes_taken.load(Relaxed),
            None if self.report.is_unsent() => 0,
            None => self.meter.taken.load(Relaxed),
        }
    }

    /// A client takes no body until it has a connection.
    fn is_unconnected(&self) -> bool {
        self.has_body && self.sent == 0
    }

    /// For credentials, a hash or the disk.
    fn waits_for_us(&self) -> bool {
        self.report.is_unsent() || self.meter.waits_for_source.load(Relaxed)
    }

    /// Whether other requests are moving that this one may have to wait for.
    fn is_in_line(&self, traffic: Traffic) -> bool {
        let others_move = traffic.last_moved.is_some_and(|last| last.elapsed() <= self.interval);
        // As in tower's `Buffer`, above the signing layer or below it.
        let is_above_signer = self.report.signer().is_none() && Arc::strong_count(self.report) > 1;
        // Connections share a link unevenly, so the others may go first with all that was buffered.
        let is_behind = traffic.taken - self.at_last_move.taken < 2 * self.at_last_move.buffered;
        others_move && (is_above_signer || self.is_unconnected() || is_behind)
    }
}

fn longest_interval(stall_timeout: Duration) -> Duration {
    (stall_timeout / 8).clamp(Duration::from_millis(1), BUFFER_FILL_TIME)
}

/// The last attempt has none, in case it is this limit that keeps a slow connection from being made.
fn connect_timeout(session: &Session, history: &History) -> Option<Duration> {
    if history.failures == 0 {
        return None;
    }
    let patience = session.patience();
    let is_last = patience.has_ended_by(Instant::now())
        || session.settings.attempts.is_some_and(|attempts| history.failures + 1 >= attempts);
    (patience.has_reached_store && !is_last)
        .then(|| CONNECT_TIMEOUT.max(3 * patience.slowest_start))
}
