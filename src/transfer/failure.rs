use std::error::Error as StdError;

use http::StatusCode;

use crate::{
    error::{Error, ErrorKind},
    refusal::Refusal,
};

#[derive(Clone, Debug)]
pub(crate) enum Cause {
    Refused(Refusal),
    Failed(Error),
}

impl Cause {
    /// The store's own, and never one that the source or a provider of credentials met.
    pub(crate) fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            Self::Failed(error) if error.kind() == ErrorKind::CannotResume => {
                error.source()?.downcast_ref()
            }
            Self::Failed(_) => None,
        }
    }

    pub(crate) fn kind(&self) -> ErrorKind {
        match self {
            Self::Refused(_) => ErrorKind::Refused,
            Self::Failed(error) => error.kind(),
        }
    }

    pub(crate) fn is(&self, kind: ErrorKind) -> bool {
        self.kind() == kind
    }

    /// The code differs: a missing upload is `NoSuchUpload` on S3, but `NoSuchKey` on Ceph.
    pub(crate) fn is_not_found(&self) -> bool {
        self.refusal().is_some_and(|refusal| refusal.status() == StatusCode::NOT_FOUND)
    }

    pub(crate) fn as_error(&self) -> &(dyn StdError + 'static) {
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
