//! A multipart upload that is open on the store: creating it, and giving it up.

use std::{sync::Arc, time::SystemTime};

use http::header;

use super::{
    error::{LeftOpen, UploadError},
    send::{FailedRequest, S3Request, S3Response, send},
    session::Session,
};
use crate::{clock::date_of, refusal::Refusal, sign::Checksum, transfer::Cause};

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
    /// Call it only when no part and no completion is in flight.
    pub(super) async fn give_up(&self, cause: Cause) -> UploadError {
        let left_open = match self.on_failure {
            OnFailure::Abort => {
                abort(&self.session, &self.id).await.err().map(LeftOpen::AbortFailed)
            }
            OnFailure::KeepParts if self.is_gone(&cause) => None,
            OnFailure::KeepParts => Some(LeftOpen::Kept),
        };
        match left_open {
            Some(why) => cause.into_error().leaving_open(&self.id, why),
            None => cause.into_error(),
        }
    }

    /// Whether `cause` shows that the store no longer has this upload.
    pub(super) fn is_gone(&self, cause: &Cause) -> bool {
        // Ceph says `NoSuchKey` for that. But so does S3 for `if-match` on an object that has been
        // deleted, and it keeps the upload.
        let is_certain: bool = cause.refusal().and_then(Refusal::code) == Some("NoSuchUpload");
        is_certain || (cause.is_not_found() && !self.session.headers.has(&header::IF_MATCH))
    }
}

/// Aborts the upload `id`. One that is already gone counts as aborted.
pub(super) async fn abort(session: &Arc<Session>, id: &str) -> Result<(), Cause> {
    // Without an ID, the request would delete the object.
    if id.is_empty() {
        return Ok(());
    }
    match send(session, &S3Request::abort_multipart_upload(id)).await {
        Err(FailedRequest { cause, .. }) if !cause.is_not_found() => {
            // Nobody reads the error of an upload that was dropped.
            tracing::warn!(
                object = session.url.path(),
                upload_id = id,
                cause = cause.as_error(),
                "could not abort a multipart upload"
            );
            Err(cause)
        }
        _ => Ok(()),
    }
}
