//! An upload from start to end: the whole object, or nothing.

use std::sync::Arc;

use super::{
    completion::complete,
    error::{LeftOpen, UploadError},
    multipart::{MultipartUpload, OnFailure, abort},
    parts::{self, IdListener},
    put::put_object,
    resume::{self, Listing},
    session::Session,
    source::{Input, OnePut, Source},
    uploaded::Uploaded,
};
use crate::{error::Error, transfer::Cause};

/// What the caller wants of an upload in parts.
#[derive(Default)]
pub(super) struct MultipartOptions {
    /// The ID of the upload to go on with.
    pub(super) resume: Option<String>,
    /// Whether to begin again if that upload cannot be resumed.
    pub(super) may_restart: bool,
    pub(super) on_failure: OnFailure,
    pub(super) id_listener: Option<IdListener>,
}

impl MultipartOptions {
    /// The error of an upload that fails before its first request. A resumed one still has its parts.
    pub(super) fn failed_early(&self, error: Error) -> UploadError {
        match &self.resume {
            Some(id) => UploadError::from(error).leaving_open(id, LeftOpen::Kept),
            None => error.into(),
        }
    }
}

pub(super) async fn run(
    session: Arc<Session>,
    input: Input,
    options: MultipartOptions,
) -> Result<Uploaded, UploadError> {
    let Session { transfer, headers, store, blocks, .. } = &*session;
    let mut source = Source::new(input, headers.length, &transfer.settings, *store, blocks)
        .map_err(|error| options.failed_early(error))?;
    let result = match options.resume.clone() {
        None => begin(&session, &mut source, options).await,
        // Boxed, so that the many uploads that are one `PutObject` do not carry it.
        Some(id) => Box::pin(go_on(&session, &mut source, id, options)).await,
    };
    result.map_err(|error| error.with_advice(&session.headers, source.parts_read))
}

async fn begin(
    session: &Arc<Session>,
    source: &mut Source,
    options: MultipartOptions,
) -> Result<Uploaded, UploadError> {
    let need = if session.headers.need_one_put() { OnePut::Required } else { OnePut::Preferred };
    if let Some(data) =
        session.transfer.cancellation.guard(source.single(need)).await.map_err(Cause::into_error)?
    {
        return put_object(session, data).await;
    }
    session.headers.check_splittable()?;
    Box::pin(async {
        let upload = Arc::new(MultipartUpload::create(session, options.on_failure).await?);
        match parts::send_all(&upload, source, Listing::default(), options.id_listener).await {
            Ok(parts) => complete(&upload, &parts).await,
            Err(cause) => Err(upload.give_up(cause).await),
        }
    })
    .await
}

/// Resumes the upload `id`. If that cannot be done and the caller allows it, begins again.
async fn go_on(
    session: &Arc<Session>,
    source: &mut Source,
    id: String,
    mut options: MultipartOptions,
) -> Result<Uploaded, UploadError> {
    session.headers.check_splittable().map_err(|error| options.failed_early(error))?;
    // A listener is called once, so it is kept for the upload that may take this one's place.
    let id_listener = options.id_listener.take_if(|_| !options.may_restart);
    let error: UploadError = match resume_upload(session, source, &id, id_listener).await {
        Err(error) if options.may_restart && error.rules_out_resuming() => error,
        result => return result,
    };
    if !session.transfer.cancellation.forget_failure() {
        return Err(error);
    }
    tracing::warn!(
        object = session.url.path(),
        cause = error.cause.as_error(),
        "aborting an upload that cannot be resumed"
    );
    let aborted: Result<(), Cause> = abort(session, &id).await;
    let result = if source.rewind() {
        session.transfer.progress.restart();
        begin(session, source, MultipartOptions { on_failure: OnFailure::KeepParts, ..options })
            .await
    } else {
        Err(error.cause.into_error())
    };
    result.map_err(|error| match aborted {
        Err(cause) if error.upload_id().is_none() => {
            error.leaving_open(&id, LeftOpen::AbortFailed(cause))
        }
        _ => error,
    })
}

async fn resume_upload(
    session: &Arc<Session>,
    source: &mut Source,
    id: &str,
    id_listener: Option<IdListener>,
) -> Result<Uploaded, UploadError> {
    let (upload, listing) = resume::open(session, id.to_owned(), source).await?;
    let upload = Arc::new(upload);
    let listed: u32 = listing.last_number();
    let sent = parts::send_all(&upload, source, listing, id_listener).await;
    let leftovers: u32 = sent.as_ref().map_or(0, |parts| listed.saturating_sub(parts.count()));
    let result = match sent {
        Ok(parts) => complete(&upload, &parts).await,
        Err(cause) => Err(upload.give_up(cause).await),
    };
    result.map_err(|error| resume::explain(&upload, leftovers, error))
}
