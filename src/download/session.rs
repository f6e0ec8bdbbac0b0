//! What all of one download's requests share.

use std::{
    ops::Range,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use http::{Extensions, HeaderMap, HeaderValue, Method, Request, Uri, header};
use tracing::Instrument;

use super::{object::Object, verify::Expected};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::{CallerRetries, SigningReport},
    runtime::{Handle, JoinSet, Notify},
    sign::{Payload, has_parameter, is_presigned},
    transfer::{Cause, Progress, RequestOptions, Settings, Siblings, Transfer, parse_object_url},
};

/// The size of the first range and of a stream's, unless a part size is set.
const SMALL_RANGE: u64 = 8 * 1024 * 1024;

pub(super) struct Session {
    pub(super) transfer: Transfer,
    pub(super) siblings: Siblings,
    pub(super) url: Uri,
    pub(super) wishes: Wishes,
    /// Whether requests say that they accept gzip. R2 and Google Cloud Storage would otherwise unpack
    /// an object that is stored compressed.
    pub(super) accepts_gzip: AtomicBool,
    headers: HeaderMap,
    extensions: Extensions,
    object: OnceLock<Object>,
    described: Notify,
}

/// What the caller wants of the bytes.
pub(super) struct Wishes {
    pub(super) range: Range<u64>,
    pub(super) checksum: Option<Expected>,
    pub(super) verification: Verification,
}

/// What becomes of the store's checksum.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verification {
    Skipped,
    IfPossible,
    Required,
}

impl Wishes {
    pub(super) fn needs_stores_checksum(&self) -> bool {
        self.checksum.is_none() && self.verification != Verification::Skipped
    }
}

impl Session {
    pub(super) fn new(
        settings: Settings,
        url: &str,
        options: RequestOptions,
        wishes: Wishes,
        progress: Progress,
    ) -> Result<Self, Error> {
        Handle::try_current().map_err(|error| {
            Error::caused_by(ErrorKind::Unsupported, "a download needs a tokio runtime", error)
        })?;
        let url: Uri = parse_object_url(url)?;
        let (headers, mut extensions) = options.into_parts()?;
        if headers.contains_key(header::RANGE)
            || headers.contains_key(header::IF_RANGE)
            || has_parameter(&url, "partNumber")
        {
            let message =
                "cannot download with `range`, `if-range` or `partNumber`; use `Download::range`";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        if wishes.range.is_empty() {
            return Err(Error::new(ErrorKind::InvalidRange, "the range to download is empty"));
        }
        extensions.insert(CallerRetries);
        // The layer's payload mode is meant for uploads, and these requests have no body.
        extensions.insert(Payload::Auto);
        Ok(Self {
            transfer: Transfer::new(settings, &url, progress),
            siblings: Siblings::default(),
            url,
            wishes,
            accepts_gzip: AtomicBool::new(true),
            headers,
            extensions,
            object: OnceLock::new(),
            described: Notify::new(),
        })
    }

    pub(super) fn small_range(&self) -> u64 {
        self.transfer.settings.part_size.unwrap_or(SMALL_RANGE)
    }

    /// It is asked for before the object's size is known, so that a small object takes one request.
    pub(super) fn first_range(&self) -> Range<u64> {
        let Range { start, end } = self.wishes.range;
        start..end.min(start.saturating_add(self.small_range()))
    }

    /// `None` until the first response has come.
    pub(super) fn object(&self) -> Option<&Object> {
        self.object.get()
    }

    pub(super) fn describe(&self, object: Object) -> &Object {
        let object: &Object = self.object.get_or_init(|| object);
        self.described.notify_waiters();
        object
    }

    /// Waits for the first response.
    pub(super) async fn described(&self) -> &Object {
        loop {
            let described = self.described.notified();
            if let Some(object) = self.object() {
                return object;
            }
            described.await;
        }
    }

    /// A presigned URL allows only the method and the `x-amz-*` headers that it was signed with.
    pub(super) fn is_presigned(&self) -> bool {
        is_presigned(&self.url)
    }

    /// A request to `url` with the caller's headers. The signing layer fills in `report`.
    pub(super) fn request(
        &self,
        method: Method,
        url: Uri,
        report: Arc<SigningReport>,
    ) -> Request<RequestBody> {
        let mut request = Request::new(RequestBody::empty());
        *request.method_mut() = method;
        *request.uri_mut() = url;
        *request.extensions_mut() = self.extensions.clone();
        request.extensions_mut().insert(report);
        let headers: &mut HeaderMap = request.headers_mut();
        // The caller's conditions are about which version to download, and that is settled by now.
        let is_settled = |name: &str| self.object().is_some() && name.starts_with("if-");
        for (name, value) in self.headers.iter().filter(|(name, _)| !is_settled(name.as_str())) {
            headers.append(name, value.clone());
        }
        let encoding = if self.accepts_gzip.load(Relaxed) { "gzip" } else { "identity" };
        headers.entry(header::ACCEPT_ENCODING).or_insert(HeaderValue::from_static(encoding));
        request
    }

    /// Asks for the object's checksum, if it could be of use. Under SSE-KMS that takes one more
    /// permission, and a presigned URL would be refused for the header.
    pub(super) fn ask_for_checksum(&self, headers: &mut HeaderMap) {
        if self.wishes.needs_stores_checksum()
            && self.wishes.range.start == 0
            && !self.is_presigned()
        {
            headers.insert("x-amz-checksum-mode", HeaderValue::from_static("ENABLED"));
        }
    }

    /// Runs `work` as one of the download's `tasks`. Its failure ends the download.
    pub(super) fn spawn(
        self: &Arc<Self>,
        tasks: &mut JoinSet<()>,
        work: impl Future<Output = Result<(), Error>> + Send + 'static,
    ) {
        let session: Arc<Self> = Arc::clone(self);
        let task = async move {
            let cancellation = &session.transfer.cancellation;
            if let Err(cause) = cancellation.guard(work).await {
                cancellation.fail(cause);
            }
        };
        tasks.spawn(task.in_current_span());
    }

    /// Runs `work`, unless or until the download is cancelled or one of its tasks fails.
    pub(super) async fn guard<T>(
        &self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        self.transfer.cancellation.guard(work).await.map_err(into_error)
    }
}

pub(super) fn into_error(cause: Cause) -> Error {
    match cause {
        Cause::Failed(error) => error,
        Cause::Refused(refusal) => {
            let reason: String =
                refusal.code().map_or_else(|| refusal.status().to_string(), str::to_owned);
            Error::caused_by(
                ErrorKind::Refused,
                format!("the store refused the download ({reason})"),
                refusal,
            )
        }
    }
}
