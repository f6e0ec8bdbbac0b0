use std::{sync::Arc, time::Duration};

use http::Extensions;

use super::{
    attempt_timeout::AttemptTimeout, attempts::Attempts, budget::RetryBudget,
    idempotent::Idempotent,
};

/// A layer's settings, or one request's.
#[derive(Clone, Debug)]
pub(super) struct RetrySettings {
    pub(super) attempts: u32,
    pub(super) timeout: Option<Duration>,
    pub(super) is_idempotent: bool,
    pub(super) budget: Arc<RetryBudget>,
}

impl RetrySettings {
    /// Applies what a request sets for itself.
    pub(super) fn override_with(&mut self, extensions: &Extensions) {
        if let Some(&Attempts(attempts)) = extensions.get() {
            self.attempts = attempts;
        }
        if let Some(&AttemptTimeout(timeout)) = extensions.get() {
            self.timeout = timeout;
        }
        self.is_idempotent |= extensions.get::<Idempotent>().is_some();
    }
}

impl Default for RetrySettings {
    fn default() -> Self {
        Self { attempts: 3, timeout: None, is_idempotent: false, budget: Arc::default() }
    }
}
