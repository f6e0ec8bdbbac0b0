//! How this crate's layers talk to each other: every private extension is defined here.
//!
//! A layer in between may build a new request or response and so drop them. Each type says what
//! happens then.

use std::{
    sync::{Arc, OnceLock},
    time::SystemTime,
};

use http::HeaderMap;

use crate::{
    body::{BodyOutcome, Pace, RequestBody},
    credentials::{CredentialCache, Credentials, Generation},
    error::Error,
    sign::{Checksum, Payload, Signer},
};

/// A request extension, as an `Arc`: what the signing layer did with the request, which neither
/// the response nor the client's error would tell.
///
/// Whoever retries the request inserts an empty one and reads it afterwards. The signing layer
/// writes it. If it is dropped it stays empty: the retry layer then assumes that the request was
/// sent, and an upload fails if it asked for a checksum, and otherwise warns.
#[derive(Default)]
pub(crate) struct SigningReport {
    /// Set when the signing layer takes the request.
    pub(super) signer: OnceLock<Signer>,
    /// The checksum that the layer adds to data unless a request asks for another.
    pub(super) layers_checksum: OnceLock<Checksum>,
    /// Set when the request goes on to the client, with `None` if the body is not watched.
    pub(super) sent: OnceLock<Option<Arc<BodyOutcome>>>,
}

#[cfg(feature = "retry")]
impl SigningReport {
    /// What the request is signed for, or `None` if no signing layer has taken it.
    pub(crate) fn signer(&self) -> Option<&Signer> {
        self.signer.get()
    }

    /// Whether the signing layer still has the request, waiting for its body or for credentials.
    pub(crate) fn is_unsent(&self) -> bool {
        self.signer.get().is_some() && self.sent.get().is_none()
    }
}

#[cfg(feature = "upload")]
impl SigningReport {
    pub(crate) fn layers_checksum(&self) -> Option<Checksum> {
        self.layers_checksum.get().copied()
    }

    /// How much of the body the client has taken, and its checksum, once the client has the request.
    pub(crate) fn body(&self) -> Option<&BodyOutcome> {
        self.sent.get()?.as_deref()
    }
}

/// A request extension: the caller has retries and timeouts of its own, as a transfer does.
///
/// The retry layer sends such a request once, with no timeout, and does not read its response. If it
/// is dropped, the retry layer's attempts come on top of the caller's.
#[cfg(feature = "retry")]
#[derive(Clone, Copy)]
pub(crate) struct CallerRetries;

/// A request extension, as an `Arc`: a caller that can read its body again, and that knows better
/// than [`Payload::Auto`] how its request is to be signed.
///
/// The signing layer consults it. If it is dropped, so is the [`SigningReport`] beside it.
pub(crate) trait Sender: Send + Sync {
    /// Returns the payload mode to sign with, and may add headers.
    fn prepare(&self, layer: LayerSettings, headers: &mut HeaderMap) -> Result<Payload, Error>;

    /// Where the signature needs the body's hash, the layer hashes this copy, and so holds nothing
    /// in memory.
    fn copy_body(&self) -> RequestBody;

    /// The bandwidth limit that the body must keep to, if there is one.
    fn pace(&self) -> Option<Arc<dyn Pace>>;
}

/// How the signing layer would sign a request if it had no [`Sender`].
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "upload"), expect(dead_code, reason = "nothing else is a `Sender`"))]
pub(crate) struct LayerSettings {
    /// The request's own, or else the layer's.
    pub(crate) payload: Payload,
    pub(crate) checksum: Option<Checksum>,
    pub(crate) is_s3: bool,
}

/// An extension of a response that is no success: how its request was signed.
///
/// The signing layer inserts it, and the S3 Express layer points `cache` at the session's.
/// [`Refusal`](crate::Refusal) reads the token to hide it, and whoever retries reads the rest. If it
/// is dropped, only text that looks like a token is hidden, and `ExpiredToken` is not retried.
#[derive(Clone)]
#[cfg_attr(not(feature = "retry"), expect(dead_code, reason = "retries read it"))]
pub(crate) struct SignedWith {
    pub(crate) time: SystemTime,
    /// The credentials, if they have a token.
    pub(crate) temporary: Option<Credentials>,
    /// Where the credentials came from, to have them replaced.
    pub(crate) cache: Option<(CredentialCache, Generation)>,
}
