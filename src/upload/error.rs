use std::{error::Error as StdError, fmt};

use super::headers::Headers;
use crate::{
    error::{Error, ErrorKind},
    host::LOWEST_PART_LIMIT,
    refusal::Refusal,
    transfer::Cause,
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
    /// What to change, where the store's own message would not say.
    advice: Option<Box<str>>,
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
    /// Returns what the error is about: [`ErrorKind::Refused`] for the store's
    /// [`refusal`](Self::refusal), and otherwise the kind of its source.
    pub fn kind(&self) -> ErrorKind {
        self.cause.kind()
    }

    /// Returns the store's response, if it refused.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.cause.refusal()
    }

    /// Returns whether the upload was [cancelled](crate::Upload::cancel_on).
    pub fn is_cancelled(&self) -> bool {
        self.cause.is(ErrorKind::Cancelled)
    }

    /// Returns whether the object may have been stored all the same, because the final response
    /// was lost, was a server error, or had another checksum than ours.
    pub fn may_be_stored(&self) -> bool {
        self.may_be_stored
    }

    /// Returns the ID of the multipart upload, if it is still on the store, which charges for its
    /// parts. [Resume](crate::Upload::resume) it, or [abort](crate::Uploader::abort) it.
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

    /// Whether every later try at resuming would fail in the same way, and an abort is safe.
    pub(super) fn rules_out_resuming(&self) -> bool {
        self.kind() == ErrorKind::CannotResume && !self.may_be_stored
    }

    /// Adds advice for the failure of an upload that had these `headers` and got as far as `parts`.
    pub(super) fn with_advice(self, headers: &Headers, parts: u32) -> Self {
        let Some(response) = self.refusal().map(Refusal::as_response) else { return self };
        let is_bad_request: bool = response.status == 400;
        let advice: String = match headers.first_non_ascii() {
            _ if response.wants_checksum() => {
                "under Object Lock it needs a checksum, from `Upload::checksum`".to_owned()
            }
            _ if is_bad_request && parts > LOWEST_PART_LIMIT => format!(
                "if this store takes only {LOWEST_PART_LIMIT} parts, set a larger size with \
                 `Uploader::with_part_size`"
            ),
            // Stores differ on how they read such bytes, and most then blame the signature.
            Some(name) if is_bad_request || response.code == "SignatureDoesNotMatch" => format!(
                "the value of `{name}` is not ASCII, which many stores refuse; percent-encode it"
            ),
            _ => return self,
        };
        Self { advice: Some(advice.into()), ..self }
    }
}

impl fmt::Display for UploadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the upload failed")?;
        if let Some(advice) = &self.advice {
            write!(f, " ({advice})")?;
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
        UploadError { cause: self, may_be_stored: false, left_open: None, advice: None }
    }
}
