//! `CompleteMultipartUpload`, and finding out whether it worked when its response does not say.
//!
//! An abort while a completion runs can destroy the object: Ceph marks the parts as garbage, still
//! publishes the object, and loses it at the next collection. So an upload is aborted only when
//! every attempt to complete it is known to have ended.

use std::time::Duration;

use super::{
    checksum,
    error::{LeftOpen, UploadError},
    multipart::MultipartUpload,
    send::{
        FailedRequest, Finding, Probe, S3Request, S3Response, send, send_once, send_with_probe,
    },
    stored::StoredParts,
    uploaded::Uploaded,
};
use crate::{
    error::Error,
    transfer::{Action, Effect, Failure, Retries},
};

/// S3 dates an object by when its upload was created, a moment before it responds to that.
const DATE_SLACK: Duration = Duration::from_secs(2);
/// How far a gateway's clock can be from the store's, since both accept our signatures' time.
const MAX_SKEW: Duration = Duration::from_secs(30 * 60);
/// After this many failures, `HeadObject` looks for the object between attempts.
const FIRST_PROBE: u32 = 3;

/// What `HeadObject` shows.
enum Lookup {
    /// The object is provably made of our parts.
    Ours(Uploaded),
    /// It has our bytes, but may be from an earlier upload of them, with other metadata.
    SameBytes(Uploaded),
    /// There is no object, or one from long before this upload.
    NotStored,
    Unknown,
}

/// Looks for the object, for when no response to a completion gets through.
struct CompletionProbe<'a> {
    upload: &'a MultipartUpload,
    parts: &'a StoredParts,
    found: Option<Uploaded>,
}

pub(super) async fn complete(
    upload: &MultipartUpload,
    parts: &StoredParts,
) -> Result<Uploaded, UploadError> {
    let request = S3Request::complete_multipart_upload(
        &upload.id,
        parts.completion_document(),
        parts.completion_headers(),
    );
    let mut probe = CompletionProbe { upload, parts, found: None };
    let response = match send_with_probe(&upload.session, &request, &mut probe).await {
        Ok(response) => response,
        Err(failed) => {
            return match probe.found {
                Some(object) => Ok(object),
                None => resolve_failure(upload, parts, failed).await,
            };
        }
    };
    let mut object = describe(upload, parts, &response)
        .map_err(|error| UploadError::from(error).possibly_stored())?;
    // Ceph 16 leaves the ETag out.
    if object.etag.is_none()
        && let Lookup::Ours(found) | Lookup::SameBytes(found) = look_up(upload, parts).await
    {
        object.etag = found.etag;
    }
    Ok(object)
}

/// Cleans up after a completion that was given up, as far as is safe, and says what became of it.
async fn resolve_failure(
    upload: &MultipartUpload,
    parts: &StoredParts,
    failed: FailedRequest,
) -> Result<Uploaded, UploadError> {
    let FailedRequest { cause, effect } = failed;
    let is_gone: bool = upload.is_gone(&cause);
    let error = match effect {
        Effect::Nothing => return Err(upload.give_up(cause).await),
        // The upload is gone, so nothing is running.
        _ if is_gone => cause.into_error(),
        Effect::MayHaveActed => upload.give_up(cause).await,
        Effect::MayBeRunning => {
            cause.into_error().possibly_stored().leaving_open(&upload.id, LeftOpen::MayBeCompleting)
        }
    };
    match look_up(upload, parts).await {
        Lookup::Ours(object) => Ok(object),
        // Our upload is gone and an object has its bytes, so it was completed.
        Lookup::SameBytes(object) if is_gone => Ok(object),
        Lookup::NotStored => Err(error),
        Lookup::SameBytes(_) | Lookup::Unknown => Err(error.possibly_stored()),
    }
}

/// The object, by the `response` to its completion. It is an error if their CRC is not ours.
fn describe(
    upload: &MultipartUpload,
    parts: &StoredParts,
    response: &S3Response,
) -> Result<Uploaded, Error> {
    let text = |name: &str| response.document.text(name).filter(|text| !text.is_empty());
    let theirs = upload.checksum.and_then(|algorithm| {
        text(&checksum::element(algorithm)).or(checksum::in_headers(algorithm, &response.headers))
    });
    if let Some((algorithm, ours)) = &parts.crc {
        checksum::compare(
            *algorithm,
            ours,
            theirs.filter(|theirs| !checksum::is_composite(theirs)),
        )?;
    }
    let checksum = parts.crc.clone().or(upload.checksum.zip(theirs.map(str::to_owned)));
    let is_checksum_confirmed: bool =
        theirs.is_some() && checksum.as_ref().map(|(_, value)| value.as_str()) == theirs;
    let object = Uploaded::new(&response.headers, parts.size, checksum);
    let etag: Option<String> = text("ETag").map(str::to_owned).or(object.etag);
    Ok(Uploaded { etag, is_checksum_confirmed, ..object })
}

async fn look_up(upload: &MultipartUpload, parts: &StoredParts) -> Lookup {
    match send(&upload.session, &S3Request::head_object(upload.checksum)).await {
        Ok(response) => identify(upload, parts, &response),
        Err(failed) if failed.cause.is_not_found() => Lookup::NotStored,
        Err(_) => Lookup::Unknown,
    }
}

/// Whether the object in the `response` to `HeadObject` is the one that `parts` make.
fn identify(upload: &MultipartUpload, parts: &StoredParts, response: &S3Response) -> Lookup {
    let modified =
        response.header("last-modified").and_then(|text| httpdate::parse_http_date(text).ok());
    // `began` is from a `Date` header, which a gateway may have written by a clock of its own.
    let is_older_by = |time: Duration| {
        modified.zip(upload.began).is_some_and(|(modified, began)| modified + time < began)
    };
    if is_older_by(MAX_SKEW) {
        return Lookup::NotStored;
    }
    let same_size =
        response.header("content-length").and_then(|text| text.parse().ok()) == Some(parts.size);
    let same_crc = parts.crc.as_ref().and_then(|(algorithm, ours)| {
        Some(checksum::in_headers(*algorithm, &response.headers)? == ours)
    });
    let same_etag = || {
        let theirs = response.header("etag").map(|etag| etag.trim_matches('"'));
        theirs.zip(parts.etag()).is_some_and(|(theirs, ours)| theirs == ours)
    };
    let object = Uploaded::new(&response.headers, parts.size, parts.crc.clone());
    if !(same_size && same_crc.unwrap_or_else(same_etag)) {
        // Someone else may have replaced ours.
        Lookup::Unknown
    } else if upload.began.is_none() || is_older_by(DATE_SLACK) {
        Lookup::SameBytes(object)
    } else {
        Lookup::Ours(object)
    }
}

impl Probe for CompletionProbe<'_> {
    async fn probe(&mut self, failure: &Failure, earlier: Retries) -> Finding {
        let Self { upload, parts, .. } = *self;
        // After the last attempt, `resolve_failure` looks.
        let is_due: bool = earlier.failures + 1 >= FIRST_PROBE
            && !failure.was_last
            && failure.action != Action::Stop;
        let is_unheard: bool =
            earlier.effect == Effect::MayBeRunning && failure.cause.refusal().is_none();
        // Without the date, the object cannot be proved to be ours.
        if !(is_due && is_unheard)
            || upload.began.is_none()
            || upload.session.transfer.cancellation.is_clean_up_limited()
        {
            return Finding::Nothing;
        }
        let head = send_once(&upload.session, &S3Request::head_object(upload.checksum)).await;
        match head.map(|response| identify(upload, parts, &response)) {
            Ok(Lookup::Ours(object)) => {
                self.found = Some(object);
                Finding::Done
            }
            _ => Finding::Nothing,
        }
    }
}
