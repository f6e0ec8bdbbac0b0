use std::{error::Error as StdError, fmt};

use http::StatusCode;

use crate::{
    error::{Error, ErrorKind},
    refusal::Refusal,
};

/// Why an upload failed, and what it left behind.
///
/// Its source is the store's [`Refusal`] or an [`Error`]. Unless [`may_be_stored`] or
/// [`upload_id`] say otherwise, the store is as it was.
///
/// [`may_be_stored`]: Self::may_be_stored
/// [`upload_id`]: Self::upload_id
#[derive(Clone, Debug)]
pub struct UploadError {
    pub(super) cause: Cause,
    pub(super) may_be_stored: bool,
    /// The ID of a multipart upload that is still on the store, and why it is.
    pub(super) left_open: Option<Box<(String, LeftOpen)>>,
}

#[derive(Clone, Debug)]
pub(super) enum Cause {
    Refused(Refusal),
    Failed(Error),
}

#[derive(Clone, Debug)]
pub(super) enum LeftOpen {
    /// The caller asked for that.
    Kept,
    /// An abort could destroy the object.
    MayBeCompleting,
    AbortFailed(Cause),
}

impl UploadError {
    /// Returns the store's response, if it refused.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.cause.refusal()
    }

    /// Returns whether the upload was [cancelled](crate::Upload::cancel_on).
    pub fn is_cancelled(&self) -> bool {
        self.cause.is(ErrorKind::Cancelled)
    }

    /// Returns whether the object may have been stored all the same, because the response that
    /// would tell was lost or did not add up.
    pub fn may_be_stored(&self) -> bool {
        self.may_be_stored
    }

    /// Returns the ID of the multipart upload, if it is still on the store, which charges for its
    /// parts. [Resume](crate::Upload::resume) it, or abort it.
    ///
    /// If the object [may be stored](Self::may_be_stored), the store may still be completing it.
    /// Resuming is safe then, but on Ceph an abort can destroy the object.
    pub fn upload_id(&self) -> Option<&str> {
        self.left_open.as_deref().map(|(id, _)| id.as_str())
    }

    pub(super) fn possibly_stored(self) -> Self {
        Self { may_be_stored: true, ..self }
    }

    pub(super) fn leaving_open(self, id: &str, why: LeftOpen) -> Self {
        Self { left_open: Some(Box::new((id.to_owned(), why))), ..self }
    }

    /// S3 has no code of its own for this.
    fn is_for_object_lock(&self) -> bool {
        let message = self.refusal().and_then(Refusal::message).unwrap_or_default();
        message.contains("Object Lock") && message.contains("Content-MD5")
    }
}

impl fmt::Display for UploadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the upload failed")?;
        if self.is_for_object_lock() {
            f.write_str(" (under Object Lock it needs a checksum, from `Upload::checksum`)")?;
        }
        if self.may_be_stored {
            f.write_str(", though the object may have been stored")?;
        }
        let Some((id, why)) = self.left_open.as_deref() else { return Ok(()) };
        write!(f, ", and the multipart upload {id:?} ")?;
        match why {
            LeftOpen::Kept => f.write_str("keeps its parts"),
            LeftOpen::MayBeCompleting => f.write_str("was not aborted, since it may be completing"),
            LeftOpen::AbortFailed(cause) => {
                write!(f, "could not be aborted ({})", cause.as_error())
            }
        }
    }
}

impl StdError for UploadError {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(self.cause.as_error())
    }
}

impl From<Error> for UploadError {
    fn from(error: Error) -> Self {
        Cause::from(error).into_error()
    }
}

impl Cause {
    pub(super) fn into_error(self) -> UploadError {
        UploadError { cause: self, may_be_stored: false, left_open: None }
    }

    /// The store's own, and never one that the source or a provider of credentials met.
    pub(super) fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            Self::Failed(error) if error.kind() == ErrorKind::CannotResume => {
                error.source()?.downcast_ref()
            }
            Self::Failed(_) => None,
        }
    }

    pub(super) fn kind(&self) -> Option<ErrorKind> {
        match self {
            Self::Refused(_) => None,
            Self::Failed(error) => Some(error.kind()),
        }
    }

    pub(super) fn is(&self, kind: ErrorKind) -> bool {
        self.kind() == Some(kind)
    }

    /// The code differs: a missing upload is `NoSuchUpload` on S3, but `NoSuchKey` on Ceph.
    pub(super) fn is_not_found(&self) -> bool {
        self.refusal().is_some_and(|refusal| refusal.status() == StatusCode::NOT_FOUND)
    }

    pub(super) fn as_error(&self) -> &(dyn StdError + 'static) {
        match self {
            Self::Refused(refusal) => refusal,
            Self::Failed(error) => error,
        }
    }
}

impl From<Error> for Cause {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) fn panicked() -> Error {
    Error::new(ErrorKind::BodyFailed, "the source, a listener or the client panicked")
}
