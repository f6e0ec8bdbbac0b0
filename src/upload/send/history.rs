//! The attempts at one request so far, and whether and when to make another.

use std::time::Duration;

use super::{
    classify::{Action, Effect, classify},
    failure::FailedAttempt,
};
use crate::{
    clock::random_part,
    runtime::Instant,
    upload::{operation::Operation, patience::Patience},
};

/// For failures that are not waited out, unless the user sets a number.
const ATTEMPTS: u32 = 5;

pub(crate) struct History {
    pub(in crate::upload) operation: Operation,
    pub(super) began: Instant,
    pub(crate) failures: u32,
    /// The failures that count towards [`ATTEMPTS`], which are those that are not waited out.
    counted_failures: u32,
    pub(crate) hang_ups: u32,
    /// Of connections that had been made.
    pub(super) stalls: u32,
    /// The most that any attempt may have done.
    pub(crate) effect: Effect,
    /// What the latest failure calls for.
    action: Action,
}

impl History {
    pub(super) fn new(operation: Operation) -> Self {
        Self {
            operation,
            began: Instant::now(),
            failures: 0,
            counted_failures: 0,
            hang_ups: 0,
            stalls: 0,
            effect: Effect::Nothing,
            action: Action::Stop,
        }
    }

    pub(super) fn add(&mut self, failure: &FailedAttempt) {
        self.failures += 1;
        self.hang_ups += u32::from(failure.is_hang_up());
        self.stalls += u32::from(failure.is_stall());
        self.effect = self.effect.max(classify(self.operation, failure).effect);
        self.replace_last(failure);
    }

    /// The last attempt, which was to be waited out, turns out to have failed in this way.
    pub(super) fn replace_last(&mut self, failure: &FailedAttempt) {
        self.action = match classify(self.operation, failure).action {
            // Ceph responds with 500 for as long as an earlier completion runs.
            Action::Retry if self.may_be_completing() => Action::WaitOut,
            action => action,
        };
        self.counted_failures += u32::from(self.action == Action::Retry);
    }

    pub(super) fn may_be_completing(&self) -> bool {
        self.operation == Operation::CompleteMultipartUpload && self.effect == Effect::MayBeRunning
    }

    /// Whether the latest failure is one that is waited out.
    pub(super) fn is_waiting(&self) -> bool {
        matches!(self.action, Action::WaitOut | Action::SlowDown)
    }

    /// How long to wait after the latest `failure`, or `None` to give up. `attempts` is the user's.
    pub(super) fn delay(
        &self,
        failure: &FailedAttempt,
        attempts: Option<u32>,
        patience: &Patience,
    ) -> Option<Duration> {
        let is_spent = match attempts {
            Some(attempts) => self.failures >= attempts,
            None if !patience.has_reached_store => self.failures >= ATTEMPTS,
            None => self.counted_failures >= ATTEMPTS,
        };
        let is_out_of_time = self.is_waiting() && patience.has_ended_by(failure.began);
        if self.action == Action::Stop || is_spent || is_out_of_time {
            return None;
        }
        let delay = self.backoff().max(failure.retry_after);
        // The last attempt is made at the deadline, not some time after it.
        let deadline = patience.deadline().filter(|_| self.is_waiting());
        Some(deadline.map_or(delay, |end| delay.min(end.saturating_duration_since(Instant::now()))))
    }

    /// It doubles, up to a cap that lets an upload notice the network's return within seconds. Only
    /// half is random, so that the few attempts at a store that was never reached outlast a blip.
    fn backoff(&self) -> Duration {
        let (first, most) = match self.action {
            Action::SlowDown => (Duration::from_secs(1), Duration::from_secs(8)),
            _ => (Duration::from_millis(50), Duration::from_secs(4)),
        };
        let doublings =
            if self.action == Action::Retry { self.counted_failures } else { self.failures } - 1;
        let half = (first * (1 << doublings.min(16))).min(most) / 2;
        half + random_part(half)
    }
}
