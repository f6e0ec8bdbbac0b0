//! What the layer does with a response: correct the clock, and add extensions.

use std::{fmt, sync::Arc, time::SystemTime};

use http::{HeaderMap, Response, StatusCode};

use super::extensions::SignedWith;
use crate::{
    body::BodyOutcome,
    clock::{ClockSkew, Reading, date_of},
    credentials::{CredentialCache, Credentials, Generation},
    error::{BoxError, Error},
    sign::Explanation,
};

/// Stands for a request that was [signed in place](crate::SigV4Layer::sign).
///
/// Show it the response, and the layer corrects its clock as it does in a stack.
#[must_use = "without the response, a wrong clock is never corrected"]
pub struct Receipt {
    pub(super) credentials: CredentialCache,
    pub(super) in_flight: InFlight,
}

impl Receipt {
    /// Corrects the clock from the response's head. `Some` means that the request was refused for
    /// its time, and will pass if it is signed and sent again.
    pub fn observe(&self, status: StatusCode, headers: &HeaderMap) -> Option<ClockSkew> {
        self.in_flight.correct_clock(&self.credentials, status, headers)
    }

    /// Returns what was signed, if the signer [keeps that](crate::Signer::with_explanations).
    pub fn explanation(&self) -> Option<&Explanation> {
        self.in_flight.explanation.as_deref()
    }
}

impl fmt::Debug for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receipt").finish_non_exhaustive()
    }
}

/// What is kept of a request while it is in flight.
#[derive(Default)]
pub(super) struct InFlight {
    /// `None` if it went unsigned.
    pub(super) signed_at: Option<Reading>,
    pub(super) expiry: Option<SystemTime>,
    /// The credentials, if they have a token.
    pub(super) temporary: Option<Credentials>,
    /// Which of the cache's credentials they were, unless they were the request's own.
    pub(super) generation: Option<Generation>,
    /// The cache that `generation` is about, if the request had one in place of the layer's.
    pub(super) own_cache: Option<Box<CredentialCache>>,
    pub(super) explanation: Option<Arc<Explanation>>,
    pub(super) body: Option<Arc<BodyOutcome>>,
}

impl InFlight {
    /// Corrects the clock from a response, and adds the layer's extensions to it.
    #[inline]
    pub(super) fn on_response(
        self,
        credentials: &CredentialCache,
        response: &mut impl HttpResponse,
    ) {
        let Some(sent) = self.signed_at else { return };
        let (status, headers) = response.head();
        if let Some(skew) = self.correct_clock(credentials, status, headers) {
            response.attach(skew);
        }
        if status.as_u16() >= 300 {
            let cache = self.own_cache.as_deref().unwrap_or(credentials);
            response.attach(SignedWith {
                time: sent.corrected,
                temporary: self.temporary,
                cache: self.generation.map(|generation| (cache.clone(), generation)),
            });
        }
        if let Some(explanation) = self.explanation {
            response.attach(Arc::unwrap_or_clone(explanation));
        }
    }

    /// Corrects the clock from the response's `Date`, and discards credentials that have expired
    /// by that date.
    #[inline]
    fn correct_clock(
        &self,
        credentials: &CredentialCache,
        status: StatusCode,
        headers: &HeaderMap,
    ) -> Option<ClockSkew> {
        if matches!(status.as_u16(), 400 | 401 | 403)
            && self.generation.is_some()
            && self.expiry.zip(date_of(headers)).is_some_and(|(expiry, date)| expiry <= date)
        {
            self.own_cache.as_deref().unwrap_or(credentials).invalidate(self.generation);
        }
        credentials.clock.observe(self.signed_at?, self.expiry, status, headers)
    }

    /// The request body's error, if the client failed because of it but left it out of `error`.
    pub(super) fn hidden_cause(&self, error: &(dyn std::error::Error + 'static)) -> Option<Error> {
        self.body.as_ref()?.failure.get().filter(|_| Error::find(error).is_none()).cloned()
    }

    pub(super) fn failed(&self, error: BoxError) -> BoxError {
        self.hidden_cause(&*error).map_or(error, Into::into)
    }
}

/// An HTTP client's response: `http`'s or reqwest's.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait HttpResponse {
    type Body;

    fn head(&self) -> (StatusCode, &HeaderMap);
    #[cfg(not(wasm))]
    fn extensions_mut(&mut self) -> &mut http::Extensions;
    /// Inserts an extension, if this kind of response has any.
    fn attach(&mut self, extension: impl Clone + Send + Sync + 'static);
    fn into_http(self) -> Response<Self::Body>;
}

impl<B> HttpResponse for Response<B> {
    type Body = B;

    fn head(&self) -> (StatusCode, &HeaderMap) {
        (self.status(), self.headers())
    }

    #[cfg(not(wasm))]
    fn extensions_mut(&mut self) -> &mut http::Extensions {
        self.extensions_mut()
    }

    fn attach(&mut self, extension: impl Clone + Send + Sync + 'static) {
        self.extensions_mut().insert(extension);
    }

    fn into_http(self) -> Self {
        self
    }
}
