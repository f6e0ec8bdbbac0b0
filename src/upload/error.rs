use std::{error::Error as StdError, fmt};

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
    /// The upload's ID, and why it could not be aborted.
    pub(super) left_open: Option<(String, Cause)>,
}

#[derive(Clone, Debug)]
pub(super) enum Cause {
    Refused(Refusal),
    Failed(Error),
}

impl UploadError {
    /// Returns what the store answered, if it refused.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.cause.refusal()
    }

    /// Returns whether the upload was [cancelled](crate::Upload::cancel_on).
    pub fn is_cancelled(&self) -> bool {
        self.cause.is(ErrorKind::Cancelled)
    }

    /// Returns whether the object may have been stored all the same, because the answer that would
    /// tell was lost or did not add up.
    pub fn may_be_stored(&self) -> bool {
        self.may_be_stored
    }

    /// Returns the ID of the multipart upload, if it could not be aborted. The store keeps its
    /// parts, and charges for them, until it is.
    pub fn upload_id(&self) -> Option<&str> {
        self.left_open.as_ref().map(|(id, _)| id.as_str())
    }
}

impl fmt::Display for UploadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the upload failed")?;
        if self.may_be_stored {
            f.write_str(", though the object may have been stored")?;
        }
        if let Some((id, cause)) = &self.left_open {
            write!(
                f,
                ", and the multipart upload {id:?} could not be aborted ({})",
                cause.as_error()
            )?;
        }
        Ok(())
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

    pub(super) fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            Self::Failed(_) => None,
        }
    }

    pub(super) fn is(&self, kind: ErrorKind) -> bool {
        matches!(self, Self::Failed(error) if error.kind() == kind)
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
