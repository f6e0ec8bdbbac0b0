//! How this crate's layers talk to each other: every private extension is defined here.
//!
//! A layer in between may build a new request or response and so drop them. Each type says what
//! happens then.

use std::{
    sync::{Arc, OnceLock},
    time::SystemTime,
};

use crate::{
    body::{BodyOutcome, RequestBody},
    credentials::{CredentialCache, Credentials, Generation},
    sign::{Checksum, Signer},
};

/// A request extension, as an `Arc`: what the signing layer did with the request, which neither
/// the response nor the client's error would tell.
///
/// The retry layer or the uploader inserts an empty one and reads it afterwards. The signing layer
/// writes it. If it is dropped it stays empty: the retry layer then assumes that the request was
/// sent, and an upload fails if it asked for a checksum, and otherwise warns.
#[derive(Default)]
pub(crate) struct SigningReport {
    /// Set when the signing layer takes the request.
    pub(super) signer: OnceLock<Signer>,
    /// The checksum that an upload's parts will have. Set for an [`UploaderRequest`].
    pub(super) upload_checksum: OnceLock<Checksum>,
    /// Set when the request goes on to the client, with `None` if its body has nothing to tell.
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
    pub(crate) fn upload_checksum(&self) -> Option<Checksum> {
        self.upload_checksum.get().copied()
    }

    /// What the client has made of the body, once it has the request.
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

/// A request extension: the uploader made this request, for this operation.
///
/// The uploader inserts it, and the signing layer reads the variant. If it is dropped, so is the
/// [`SigningReport`] beside it.
#[derive(Clone)]
#[cfg_attr(not(feature = "upload"), expect(dead_code, reason = "only the uploader makes one"))]
pub(crate) enum UploaderRequest {
    /// The signing layer names this checksum, or else its own, since the parts will come with it.
    CreateMultipartUpload(Option<Checksum>),
    PutObject(BodyCopier),
    /// A [`Payload::Digest`](crate::Payload::Digest) is the whole object's, and signs no part.
    UploadPart(BodyCopier),
    Other(BodyCopier),
}

/// Makes a copy of the request's body. Where the signature needs the body's hash, the signing layer
/// hashes a copy, and so holds nothing in memory.
pub(crate) type BodyCopier = Arc<dyn Fn() -> RequestBody + Send + Sync>;

impl UploaderRequest {
    pub(super) fn copier(&self) -> Option<&BodyCopier> {
        match self {
            Self::CreateMultipartUpload(_) => None,
            Self::PutObject(copier) | Self::UploadPart(copier) | Self::Other(copier) => {
                Some(copier)
            }
        }
    }
}

/// An extension of a response that is no success: how its request was signed.
///
/// The signing layer inserts it, and the S3 Express layer points `cache` at the session's.
/// [`Refusal`](crate::Refusal) reads the token to hide it, and whoever retries reads the rest. If it
/// is dropped, a token is hidden only by its looks, and `ExpiredToken` is not retried.
#[derive(Clone)]
#[cfg_attr(not(feature = "retry"), expect(dead_code, reason = "retries read it"))]
pub(crate) struct SignedWith {
    pub(crate) time: SystemTime,
    /// The credentials, if they have a token.
    pub(crate) temporary: Option<Credentials>,
    /// Where the credentials came from, to have them replaced.
    pub(crate) cache: Option<(CredentialCache, Generation)>,
}
