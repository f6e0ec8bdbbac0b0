//! Hearing the refusal of a store that hangs up.
//!
//! A store that refuses a large body responds at once and closes the connection, and the client
//! may then see only a broken pipe. That looks like an outage, which would be waited out. So after
//! a few hang-ups a request with next to no body is sent, whose response does get through.

use std::sync::Arc;

use super::{
    error::{LeftOpen, UploadError},
    multipart::{MultipartUpload, abort},
    operation::Operation,
    send::{
        Action, FailedAttempt, Finding, History, NextStep, Probe, S3Request, classify, send_once,
    },
    session::Session,
    source::Data,
};
use crate::transfer::Cause;

/// Fewer hang-ups than this are taken for a bad network.
const HANG_UPS_BEFORE_PROBE: u32 = 3;
/// How many probes the store must refuse before that is taken to hold for the `PutObject` too.
const REFUSALS_TO_FAIL: u32 = 3;

/// Sends one byte as the same part. If the store takes it, the next attempt replaces it.
pub(super) struct PartProbe<'a> {
    upload: &'a MultipartUpload,
    number: u32,
    /// The store took a probe, so it has nothing against the part.
    was_accepted: bool,
}

/// Creates a multipart upload, sends one byte as its part, and aborts it.
///
/// The object itself stays one `PutObject`: a small one would replace it, and an upload in parts
/// does not mean the same on every store.
pub(super) struct PutProbe<'a> {
    session: &'a Arc<Session>,
    was_accepted: bool,
    permanent_refusals: u32,
    /// The ID of a probe that could not be aborted, and why.
    left_open: Option<(String, Cause)>,
}

impl<'a> PartProbe<'a> {
    pub(super) fn new(upload: &'a MultipartUpload, number: u32) -> Self {
        Self { upload, number, was_accepted: false }
    }
}

impl Probe for PartProbe<'_> {
    async fn probe(
        &mut self,
        failure: &FailedAttempt,
        history: &History,
        next: NextStep,
    ) -> Finding {
        if self.was_accepted || !may_hide_refusal(failure, history, next) {
            return Finding::Nothing;
        }
        match send_tiny_part(self.upload, self.number).await {
            Ok(()) => self.was_accepted = true,
            Err(failure) if failure.cause.refusal().is_some() => return Finding::Refusal(failure),
            Err(_) => {}
        }
        Finding::Nothing
    }
}

impl<'a> PutProbe<'a> {
    pub(super) fn new(session: &'a Arc<Session>) -> Self {
        Self { session, was_accepted: false, permanent_refusals: 0, left_open: None }
    }

    /// Adds to `error` what the probes have left on the store.
    pub(super) fn add_left_open(self, error: UploadError) -> UploadError {
        match self.left_open {
            Some((id, cause)) => error.leaving_open(&id, LeftOpen::AbortFailed(cause)),
            None => error,
        }
    }

    /// Succeeds if that shows nothing against the object.
    async fn try_parts(&mut self) -> Result<(), FailedAttempt> {
        let request = S3Request::create_multipart_upload(self.session.checksum);
        let response = match send_once(self.session, &request).await {
            Err(failure) if has_no_multipart_uploads(&failure) => return Ok(()),
            created => created?,
        };
        let upload = MultipartUpload::created(self.session, &response);
        let sent = send_tiny_part(&upload, 1).await;
        self.left_open =
            abort(self.session, &upload.id).await.err().map(|cause| (upload.id, cause));
        sent
    }
}

impl Probe for PutProbe<'_> {
    async fn probe(
        &mut self,
        failure: &FailedAttempt,
        history: &History,
        next: NextStep,
    ) -> Finding {
        if self.was_accepted
            || self.left_open.is_some()
            || !may_hide_refusal(failure, history, next)
        {
            return Finding::Nothing;
        }
        let Err(failure) = self.try_parts().await else {
            self.was_accepted = true;
            return Finding::Nothing;
        };
        if failure.cause.refusal().is_none() {
            return Finding::Nothing;
        }
        // Parts can need a permission that a `PutObject` does not, such as `kms:Decrypt`. So this
        // ends the upload only if the hang-ups go on although the probes get through.
        if classify(Operation::PutObject, &failure).action == Action::Stop {
            self.permanent_refusals += 1;
            if self.permanent_refusals < REFUSALS_TO_FAIL && next != NextStep::GiveUp {
                return Finding::Nothing;
            }
        }
        Finding::Refusal(failure)
    }
}

fn may_hide_refusal(failure: &FailedAttempt, history: &History, next: NextStep) -> bool {
    failure.is_hang_up() && (history.hang_ups >= HANG_UPS_BEFORE_PROBE || next == NextStep::GiveUp)
}

fn has_no_multipart_uploads(failure: &FailedAttempt) -> bool {
    failure.cause.refusal().is_some_and(|refusal| matches!(refusal.status().as_u16(), 405 | 501))
}

async fn send_tiny_part(upload: &MultipartUpload, number: u32) -> Result<(), FailedAttempt> {
    let request =
        S3Request::upload_part(&upload.id, number, Data::uncounted(&[0][..]), upload.checksum);
    send_once(&upload.session, &request).await.map(drop)
}
