//! A multipart upload that is open on the store: creating it, and giving it up.

use std::{sync::Arc, time::SystemTime};

use super::{
    error::{Cause, LeftOpen, UploadError},
    send::{FailedRequest, S3Request, S3Response, send},
    session::Session,
};
use crate::{clock::date_of, sign::Checksum};

pub(super) struct MultipartUpload {
    pub(super) session: Arc<Session>,
    pub(super) id: String,
    /// The checksum that each part has.
    pub(super) checksum: Option<Checksum>,
    pub(super) checksum_type: ChecksumType,
    /// By the store's clock. It is not known of an upload that is resumed.
    pub(super) began: Option<SystemTime>,
    pub(super) on_failure: OnFailure,
}

/// What S3 makes of the parts' CRCs. SHA sums are always composite.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum ChecksumType {
    /// The CRC of the whole object.
    #[default]
    FullObject,
    /// A checksum of the parts' checksums.
    Composite,
}

/// What becomes of the parts of an upload that fails or is cancelled.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum OnFailure {
    #[default]
    Abort,
    KeepParts,
}

impl MultipartUpload {
    pub(super) async fn create(
        session: &Arc<Session>,
        on_failure: OnFailure,
    ) -> Result<Self, UploadError> {
        let request = S3Request::create_multipart_upload(session.checksum);
        let response = send(session, &request).await.map_err(FailedRequest::into_error)?;
        let upload = Self::created(session, &response);
        match session.require_signing_layer(session.checksum, &response.report) {
            Ok(()) => Ok(Self { on_failure, ..upload }),
            Err(error) => Err(upload.give_up(error.into()).await),
        }
    }

    /// The upload that the `response` to a `CreateMultipartUpload` names.
    pub(super) fn created(session: &Arc<Session>, response: &S3Response) -> Self {
        Self {
            session: Arc::clone(session),
            id: response.document.text("UploadId").unwrap_or_default().to_owned(),
            checksum: session.checksum.or(response.report.layers_checksum()),
            checksum_type: ChecksumType::FullObject,
            began: date_of(&response.headers),
            on_failure: OnFailure::Abort,
        }
    }

    /// Aborts the upload or keeps its parts, and returns the error that says which.
    ///
    /// No part may be under way, and no completion may be running.
    pub(super) async fn give_up(&self, cause: Cause) -> UploadError {
        let left_open = match self.on_failure {
            OnFailure::Abort => self.abort().await.err().map(LeftOpen::AbortFailed),
            OnFailure::KeepParts if cause.is_not_found() => None,
            OnFailure::KeepParts => Some(LeftOpen::Kept),
        };
        match left_open {
            Some(why) => cause.into_error().leaving_open(&self.id, why),
            None => cause.into_error(),
        }
    }

    pub(super) async fn abort(&self) -> Result<(), Cause> {
        match send(&self.session, &S3Request::abort_multipart_upload(&self.id)).await {
            Err(FailedRequest { cause, .. }) if !cause.is_not_found() => {
                // Nobody reads the error of an upload that was dropped.
                tracing::warn!(
                    upload_id = self.id,
                    cause = cause.as_error(),
                    "could not abort a multipart upload"
                );
                Err(cause)
            }
            _ => Ok(()),
        }
    }
}
