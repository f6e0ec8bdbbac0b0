//! An upload from start to end: the whole object, or nothing.

use std::sync::Arc;

use super::{
    completion::complete,
    error::{Cause, LeftOpen, UploadError, panicked},
    multipart::{MultipartUpload, OnFailure},
    parts,
    put::put_object,
    resume::{self, Listing},
    session::Session,
    source::{Input, OnePut, Source},
    stored::StoredParts,
    uploaded::Uploaded,
};
use crate::{error::Error, runtime};

pub(super) type IdListener = Box<dyn FnOnce(&str) + Send>;

/// What the caller wants of an upload in parts.
#[derive(Default)]
pub(super) struct MultipartOptions {
    /// The ID of the upload to go on with.
    pub(super) resume: Option<String>,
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
    let settings = &session.settings;
    let mut source = Source::new(input, session.headers.length, settings.parts, &settings.buffers)
        .map_err(|error| options.failed_early(error))?;
    if session.store.needs_equal_parts() {
        source.layout = source.layout.without_growth();
    }
    if options.resume.is_none() {
        let need =
            if session.headers.need_one_put() { OnePut::Required } else { OnePut::Preferred };
        let single = session.stop.guard(source.single(need)).await.map_err(Cause::into_error)?;
        if let Some(data) = single {
            return put_object(&session, data).await;
        }
    }
    session.headers.check_splittable().map_err(|error| options.failed_early(error))?;
    // Boxed, so that the many uploads that are one `PutObject` do not carry it.
    Box::pin(in_parts(&session, source, options)).await
}

async fn in_parts(
    session: &Arc<Session>,
    mut source: Source,
    options: MultipartOptions,
) -> Result<Uploaded, UploadError> {
    let MultipartOptions { resume, on_failure, id_listener } = options;
    let is_resumed = resume.is_some();
    let (upload, listing) = match resume {
        Some(id) => resume::open(session, id, &mut source).await?,
        None => (MultipartUpload::create(session, on_failure).await?, Listing::default()),
    };
    let upload = Arc::new(upload);
    let listed = listing.last_number();

    let sent = send_parts(Arc::clone(&upload), source, listing, id_listener).await;
    let leftovers = sent.as_ref().map_or(0, |parts| listed.saturating_sub(parts.count()));
    let result = match sent {
        Ok(parts) => complete(&upload, &parts).await,
        Err(cause) => Err(upload.give_up(cause).await),
    };
    result.map_err(
        |error| if is_resumed { resume::explain(&upload, leftovers, error) } else { error },
    )
}

/// In a task of its own, so that a listener that panics is cleaned up after too.
async fn send_parts(
    upload: Arc<MultipartUpload>,
    source: Source,
    listing: Listing,
    id_listener: Option<IdListener>,
) -> Result<StoredParts, Cause> {
    let task = runtime::spawn(async move {
        if let Some(listener) = id_listener {
            listener(&upload.id);
        }
        parts::send_all(upload, source, listing).await
    });
    task.await.unwrap_or_else(|_| Err(panicked().into()))
}
