//! What all of one upload's requests share.

use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};

use http::{Extensions, Uri};

use super::{
    headers::Headers,
    limiter::{LimiterHandle, Pace},
    patience::Patience,
    settings::UploaderSettings,
};
use crate::{
    error::{Error, ErrorKind},
    host::Store,
    middleware::SigningReport,
    sign::{Checksum, with_scope_of},
    transfer::{Cancellation, Progress, RequestOptions},
};

pub(super) struct Session {
    pub(super) settings: UploaderSettings,
    pub(super) url: Uri,
    pub(super) store: Store,
    pub(super) headers: Headers,
    pub(super) extensions: Extensions,
    /// The checksum that this upload asked for, whatever the layer's.
    pub(super) checksum: Option<Checksum>,
    pub(super) progress: Progress,
    pub(super) stop: Cancellation,
    pub(super) limiter: LimiterHandle,
    patience: Mutex<Patience>,
    unchecked_warning: Once,
}

impl Session {
    pub(super) fn new(
        settings: UploaderSettings,
        url: &str,
        options: RequestOptions,
        progress: Progress,
    ) -> Result<Self, Error> {
        let url = parse_object_url(url)?;
        let (headers, mut extensions) = options.into_parts()?;
        let request_limit = settings.request_limit.max(settings.parts.concurrency.unwrap_or(1));
        let pace = if settings.parts.concurrency.is_some() { Pace::Eager } else { Pace::Cautious };
        Ok(Self {
            store: Store::at(url.host().unwrap_or_default()),
            url,
            headers: Headers::new(headers)?,
            checksum: extensions.remove(),
            extensions,
            progress,
            stop: Cancellation::default(),
            limiter: LimiterHandle::new(
                Arc::clone(&settings.limiter),
                request_limit,
                settings.stall_timeout,
                pace,
            ),
            patience: Mutex::new(Patience::new(settings.retry_for)),
            unchecked_warning: Once::new(),
            settings,
        })
    }

    pub(super) fn patience(&self) -> MutexGuard<'_, Patience> {
        self.patience.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The signing layer computes the checksums, so its `report` must come back. Without that, one
    /// that was `asked` for is an error, and one that the layer adds by itself is not known of.
    pub(super) fn require_signing_layer(
        &self,
        asked: Option<Checksum>,
        report: &SigningReport,
    ) -> Result<(), Error> {
        const WHY: &str =
            "the stack has no `SigV4Layer`, or a layer above it drops a request's extensions";
        if report.signer().is_some() {
            return Ok(());
        }
        if let Some(algorithm) = asked {
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!("no {algorithm} was sent: {WHY}"),
            ));
        }
        self.unchecked_warning
            .call_once(|| tracing::warn!("no checksum of this upload is checked: {WHY}"));
        Ok(())
    }

    /// A step of the upload is done.
    pub(super) fn note_success(&self) {
        self.patience().succeeded();
        self.limiter.note_progress();
    }

    /// A request's bytes are moving.
    pub(super) fn note_movement(&self) {
        let is_progress = self.patience().moved();
        if is_progress {
            self.limiter.note_progress();
        }
    }
}

fn parse_object_url(url: &str) -> Result<Uri, Error> {
    const FORM: &str = "the object's URL must have a scheme, a host, a bucket and a key, and no \
                        more; see `escape_object_key`";
    let uri: Uri =
        url.parse().map_err(|error| Error::caused_by(ErrorKind::InvalidRequest, FORM, error))?;
    if uri.scheme().is_none() || !has_key(&uri) || url.contains(['?', '#']) {
        return Err(Error::new(ErrorKind::InvalidRequest, FORM));
    }
    Ok(uri)
}

/// A `PUT` with no key would make a bucket. Only AWS's hosts tell whether the path begins with one.
fn has_key(uri: &Uri) -> bool {
    let host = uri.host().unwrap_or_default();
    let path = uri.path().get(1..).unwrap_or_default();
    let is_path_style = host.starts_with("s3")
        && !host.contains(".s3")
        && with_scope_of(host, |service, _| Ok(service == "s3")).unwrap_or(false);
    let key = if is_path_style { path.split_once('/').unwrap_or_default().1 } else { path };
    !key.is_empty()
}
