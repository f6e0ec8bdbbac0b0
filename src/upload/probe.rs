//! Hearing the error response of a store that hangs up.
//!
//! A store that refuses a large body responds at once and closes the connection, and the client
//! may then see only a broken pipe. That looks like an outage, which would be waited out. So after
//! a few hang-ups a part of one byte is sent, whose response does get through. It has a wrong
//! `content-md5`, so it cannot replace a real part, however late it arrives.

use std::sync::Arc;

use super::{
    error::{LeftOpen, UploadError},
    multipart::{MultipartUpload, abort},
    send::{Finding, Probe, S3Request, send_once},
    session::Session,
};
use crate::{
    refusal::Refusal,
    transfer::{Action, Cause, Effect, Failure, Retries},
};

/// Fewer hang-ups than this are taken for a bad network.
const HANG_UPS_BEFORE_PROBE: u32 = 3;
/// How many probes the store must refuse before that is taken to hold for the `PutObject` too.
const REFUSALS_TO_FAIL: u32 = 3;

/// Probes with the number of the part that keeps failing.
pub(super) struct PartProbe<'a> {
    upload: &'a MultipartUpload,
    number: u32,
    suspicion: Suspicion,
}

/// Creates a multipart upload, probes with its first part, and aborts it.
///
/// The probe is no `PutObject`, because a store that ignores `content-md5` would then replace the
/// object with one byte.
pub(super) struct PutProbe<'a> {
    session: &'a Arc<Session>,
    suspicion: Suspicion,
    permanent_refusals: u32,
    /// The ID of a probe's upload that could not be aborted, and why.
    left_open: Option<(String, Cause)>,
}

#[derive(Default)]
struct Suspicion {
    hang_ups: u32,
    /// The store has shown that it has nothing against the request.
    is_cleared: bool,
}

impl Suspicion {
    fn calls_for_probe(&mut self, failure: &Failure) -> bool {
        self.hang_ups += u32::from(failure.is_hang_up());
        let is_due: bool = self.hang_ups >= HANG_UPS_BEFORE_PROBE || failure.was_last;
        failure.is_hang_up() && is_due && !self.is_cleared
    }

    /// Returns the refusal, if that is what the probe's `result` is.
    fn judge(&mut self, result: Result<(), Failure>) -> Option<Failure> {
        self.is_cleared = result.is_ok();
        result.err().filter(|failure| failure.cause.refusal().is_some())
    }
}

impl<'a> PartProbe<'a> {
    pub(super) fn new(upload: &'a MultipartUpload, number: u32) -> Self {
        Self { upload, number, suspicion: Suspicion::default() }
    }
}

impl Probe for PartProbe<'_> {
    async fn probe(&mut self, failure: &Failure, _: Retries) -> Finding {
        if !self.suspicion.calls_for_probe(failure) {
            return Finding::Nothing;
        }
        let result = send_probe(self.upload, self.number).await;
        self.suspicion.judge(result).map_or(Finding::Nothing, Finding::Refusal)
    }
}

impl<'a> PutProbe<'a> {
    pub(super) fn new(session: &'a Arc<Session>) -> Self {
        Self { session, suspicion: Suspicion::default(), permanent_refusals: 0, left_open: None }
    }

    /// Adds to `error` what the probes have left on the store.
    pub(super) fn add_left_open(self, error: UploadError) -> UploadError {
        match self.left_open {
            Some((id, cause)) => error.leaving_open(&id, LeftOpen::AbortFailed(cause)),
            None => error,
        }
    }

    /// Tries once more to abort what the probes have left, now that the object has got through.
    /// If that fails too, a warning has the ID.
    pub(super) async fn clean_up(self) {
        if let Some((id, _)) = self.left_open {
            self.session.transfer.cancellation.limit_clean_up();
            let _ = Box::pin(abort(self.session, &id)).await;
        }
    }

    /// Succeeds if that shows nothing against the object.
    async fn try_parts(&mut self) -> Result<(), Failure> {
        let request = S3Request::create_multipart_upload(self.session.checksum);
        let response = match send_once(self.session, &request).await {
            Err(failure) if has_no_multipart_uploads(&failure) => return Ok(()),
            Err(failure) if failure.effect == Effect::MayBeRunning => {
                tracing::warn!(
                    object = self.session.url.path(),
                    "a response was lost, so an empty multipart upload may stay on the store"
                );
                return Err(failure);
            }
            created => created?,
        };
        let upload = MultipartUpload::created(self.session, &response);
        let sent = send_probe(&upload, 1).await;
        self.left_open =
            abort(self.session, &upload.id).await.err().map(|cause| (upload.id, cause));
        sent
    }
}

impl Probe for PutProbe<'_> {
    async fn probe(&mut self, failure: &Failure, _: Retries) -> Finding {
        if !self.suspicion.calls_for_probe(failure) || self.left_open.is_some() {
            return Finding::Nothing;
        }
        let result = self.try_parts().await;
        let Some(refusal) = self.suspicion.judge(result) else { return Finding::Nothing };
        // Parts can need a permission that a `PutObject` does not, such as `kms:Decrypt`. So this
        // ends the upload only if the hang-ups go on although the probes get through.
        if refusal.action == Action::Stop {
            self.permanent_refusals += 1;
            if self.permanent_refusals < REFUSALS_TO_FAIL && !failure.was_last {
                return Finding::Nothing;
            }
        }
        Finding::Refusal(refusal)
    }
}

fn has_no_multipart_uploads(failure: &Failure) -> bool {
    failure.cause.refusal().is_some_and(|refusal| matches!(refusal.status().as_u16(), 405 | 501))
}

/// Succeeds if the store objects to nothing but the wrong MD5.
async fn send_probe(upload: &MultipartUpload, number: u32) -> Result<(), Failure> {
    let request = S3Request::unstorable_part(&upload.id, number, upload.checksum);
    let Err(failure) = send_once(&upload.session, &request).await else { return Ok(()) };
    match failure.cause.refusal().and_then(Refusal::code) {
        Some("BadDigest" | "InvalidDigest") => Ok(()),
        _ => Err(failure),
    }
}
