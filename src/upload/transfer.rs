//! An upload from start to end: the whole object, or nothing.

use std::sync::Arc;

use super::{
    UploadError, Uploaded,
    checksum::Sent,
    error::Cause,
    headers::Call,
    multipart::Multipart,
    parts,
    session::{Session, Tries},
    source::{Data, Parts, Source},
};
use crate::body::RequestBody;

pub(super) async fn run(session: Arc<Session>, body: RequestBody) -> Result<Uploaded, UploadError> {
    let source = Source::open(body, session.headers.length, &session.settings);
    match session.stop.guard(source).await.map_err(Cause::into_error)?? {
        Source::Whole(data) => {
            let mut tries = Tries::default();
            let result = in_one_put(&session, data, &mut tries).await;
            result.map_err(|error| UploadError {
                may_be_stored: error.may_be_stored || tries.is_doubtful,
                ..error
            })
        }
        Source::Parts(source) => {
            session.headers.check_splittable()?;
            in_parts(Multipart::begin(&session).await.map_err(Cause::into_error)?, source).await
        }
    }
}

async fn in_one_put(
    session: &Arc<Session>,
    data: Data,
    tries: &mut Tries,
) -> Result<Uploaded, UploadError> {
    loop {
        let failure =
            match session.put(session.request(Call::Put, "")?, &data, session.checksum).await {
                Ok(answer) => {
                    let sent = Sent::of(&answer).inspect_err(|_| tries.is_doubtful = true)?;
                    let checksum = sent.map(|sent| (sent.algorithm, sent.ours));
                    return Ok(Uploaded::new(&answer.head.headers, data.len(), checksum));
                }
                Err(failure) => failure,
            };
        tries.is_doubtful |= failure.is_doubtful;
        // The call that begins an upload in parts has no body, so its refusal gets through.
        if data.len() > 0 && session.suspects_refusal(tries, &failure) {
            match Multipart::begin(session).await {
                Ok(upload) if session.headers.check_splittable().is_ok() => {
                    return in_parts(upload, Parts::One(Some(data))).await;
                }
                Ok(upload) => {
                    let error = abort(&upload, failure.cause.clone()).await;
                    if error.left_open.is_some() {
                        return Err(error);
                    }
                }
                // The other two say only that the store has no multipart uploads.
                Err(Cause::Refused(refusal)) if !matches!(refusal.status().as_u16(), 405 | 501) => {
                    return Err(Cause::Refused(refusal).into_error());
                }
                Err(_) => {}
            }
        }
        session
            .stop
            .guard(session.back_off(tries, failure))
            .await
            .flatten()
            .map_err(Cause::into_error)?;
    }
}

async fn in_parts(upload: Multipart, source: Parts) -> Result<Uploaded, UploadError> {
    let upload = Arc::new(upload);
    // A task of its own, so that a source that panics is cleaned up after too.
    let sent = tokio::spawn(parts::send_all(Arc::clone(&upload), source)).await;
    let parts = match sent.unwrap_or_else(|_| Err(parts::panicked().into())) {
        Ok(parts) => parts,
        Err(cause) => return Err(abort(&upload, cause).await),
    };

    let mut tries = Tries::default();
    let error = match upload.complete(&parts, &mut tries).await {
        Ok((answer, document)) => {
            let object = upload.object(&parts, &answer, &document);
            let mut object =
                object.map_err(|error| UploadError { may_be_stored: true, ..error.into() })?;
            if object.etag.is_none() {
                // Ceph 16 leaves it out of this answer.
                object.etag = upload.find(&parts).await.and_then(|found| found.etag);
            }
            return Ok(object);
        }
        Err(cause) => abort(&upload, cause).await,
    };
    if !tries.is_doubtful {
        return Err(error);
    }
    // A completion whose answer was lost may have worked. After the abort it no longer can.
    upload.find(&parts).await.ok_or(UploadError { may_be_stored: true, ..error })
}

async fn abort(upload: &Multipart, cause: Cause) -> UploadError {
    let left_open = upload.abort().await.err().map(|why| {
        // Nobody reads the error of an upload that was dropped.
        tracing::warn!(
            upload_id = upload.id,
            cause = why.as_error(),
            "could not abort a multipart upload"
        );
        (upload.id.clone(), why)
    });
    UploadError { cause, may_be_stored: false, left_open }
}
