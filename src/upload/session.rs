//! One upload's way to the store: making a call, watching it for a stall, and trying it again.

use std::{
    pin::{Pin, pin},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use http::{Extensions, HeaderMap, Method, Request, Uri, request, response};
use tokio::time;

use super::{
    Uploader,
    error::Cause,
    headers::{Call, Headers},
    meter::{Meter, Metered, Progress},
    source::Data,
    stop::{Stop, race},
};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::{Report, UploaderRequest},
    refusal::{Prefix, Refusal},
    retry::Kind,
    sign::{Checksum, Payload, with_scope_of},
};

/// The most that is read of an answer, blanks included.
const MAX_ANSWER: usize = 1024 * 1024;
/// A call has stalled when this many looks in a row find it where it was.
const LOOKS: u32 = 8;
/// How long a stopped upload waits for the answer to data that has all gone out.
const GRACE: Duration = Duration::from_secs(5);

pub(super) struct Session {
    pub(super) settings: Uploader,
    pub(super) headers: Headers,
    pub(super) stop: Stop,
    /// The checksum that this upload asked for, whatever the layer's.
    pub(super) checksum: Option<Checksum>,
    url: String,
    extensions: Extensions,
    progress: Progress,
}

/// A success.
pub(super) struct Answer {
    pub(super) head: response::Parts,
    pub(super) body: Bytes,
    pub(super) report: Arc<Report>,
}

/// An attempt that did not succeed.
pub(super) struct Failure {
    pub(super) cause: Cause,
    /// `None` if it cannot pass.
    kind: Option<Kind>,
    headers: Option<Box<HeaderMap>>,
    /// The store may have done what was asked.
    pub(super) is_doubtful: bool,
}

/// The attempts at one call so far.
#[derive(Default)]
pub(super) struct Tries {
    made: u32,
    hang_ups: u32,
    pub(super) is_doubtful: bool,
}

impl Session {
    pub(super) fn new(
        settings: Uploader,
        url: String,
        template: request::Builder,
        progress: Progress,
        stop: Stop,
    ) -> Result<Self, Error> {
        const FORM: &str = "the object's URL must have a scheme, a host, a bucket and a key, and no \
                            more; see `escape_object_key`";
        let uri: Uri = url.parse().map_err(|error| invalid(FORM, error))?;
        if uri.scheme().is_none() || !has_key(&uri) || url.contains(['?', '#']) {
            return Err(Error::new(ErrorKind::InvalidRequest, FORM));
        }
        let (head, ()) = template
            .body(())
            .map_err(|error| invalid("a header is not valid", error))?
            .into_parts();
        let (headers, mut extensions) = (Headers::new(head.headers)?, head.extensions);
        let checksum = extensions.remove();
        Ok(Self { settings, headers, stop, checksum, url, extensions, progress })
    }

    /// A request to the object. `query` is empty or starts with `?`.
    pub(super) fn request(&self, call: Call, query: &str) -> Result<Request<RequestBody>, Error> {
        let method = match call {
            Call::Put | Call::Part => Method::PUT,
            Call::Begin | Call::Complete => Method::POST,
            Call::Abort => Method::DELETE,
            Call::Head => Method::HEAD,
        };
        let request = Request::builder().method(&method).uri(format!("{}{query}", self.url));
        let mut request = request
            .body(RequestBody::empty())
            .map_err(|error| invalid("the URL is too long", error))?;
        (*request.headers_mut(), *request.extensions_mut()) =
            (self.headers.of(call), self.extensions.clone());
        request.extensions_mut().insert(UploaderRequest::Other(Arc::new(RequestBody::empty)));
        if method != Method::PUT {
            request.extensions_mut().insert(Payload::Auto);
        }
        Ok(request)
    }

    /// Makes one attempt to send `data`, unless or until the upload stops.
    pub(super) async fn put(
        &self,
        mut request: Request<RequestBody>,
        data: &Data,
        checksum: Option<Checksum>,
    ) -> Result<Answer, Failure> {
        self.stop.check()?;
        if let Some(checksum) = checksum {
            request.extensions_mut().insert(checksum);
        }
        if data.len() == 0 {
            // Ceph refuses an empty body in chunks.
            request.extensions_mut().insert(Payload::Auto);
        }
        let copy = data.clone();
        let copier = Arc::new(move || copy.body());
        let is_part = request.uri().query().is_some();
        request.extensions_mut().insert(match is_part {
            true => UploaderRequest::UploadPart(copier),
            false => UploaderRequest::PutObject(copier),
        });
        let meter = Arc::new(Meter::default());
        *request.body_mut() =
            RequestBody::wrap(Metered::new(data, Arc::clone(&meter), self.progress.clone()));
        let has_all_gone = || meter.taken.load(Relaxed) == data.len();
        let stopped = async {
            let cause = self.stop.stopped().await;
            meter.is_abandoned.store(true, Relaxed);
            // A part that is still on its way during an abort can be stored afterwards.
            if has_all_gone() {
                time::sleep(GRACE).await;
            }
            Err(Failure { is_doubtful: true, ..cause.into() })
        };
        let result = race(stopped, self.attempt(request, &meter)).await;
        meter.is_abandoned.store(true, Relaxed);
        result.map_err(|failure| Failure {
            is_doubtful: failure.is_doubtful && has_all_gone(),
            ..failure
        })
    }

    /// Makes one attempt at a call.
    pub(super) async fn attempt(
        &self,
        mut request: Request<RequestBody>,
        meter: &Meter,
    ) -> Result<Answer, Failure> {
        let report = Arc::new(Report::default());
        request.extensions_mut().insert(Arc::clone(&report));
        let position = || meter.taken.load(Relaxed);
        let (mut exchange, limit) =
            (self.settings.transport.exchange(request), self.settings.stall_timeout);
        let (mut last, mut looks) = (position(), 0);
        let response = loop {
            if let Ok(response) = time::timeout(limit / LOOKS, &mut exchange).await {
                break response?;
            }
            let has_moved = std::mem::replace(&mut last, position()) != last;
            looks = if has_moved || report.is_unsent() || meter.waits_for_source.load(Relaxed) {
                0
            } else {
                looks + 1
            };
            if looks == LOOKS {
                return Err(stalled(limit).into());
            }
        };

        let (head, body) = response.into_parts();
        if !head.status.is_success() {
            return Err(Failure::refused(Refusal::read(&head, body).await, head));
        }
        Ok(Answer { body: read(pin!(body), limit).await?, head, report })
    }

    /// Waits until it is time for the next attempt, or returns the failure if there is to be none.
    ///
    /// There is no budget to run out: each call has its attempts, and only so many are under way.
    pub(super) async fn back_off(&self, tries: &mut Tries, failure: Failure) -> Result<(), Cause> {
        tries.made += 1;
        tries.is_doubtful |= failure.is_doubtful;
        let kind = failure
            .kind
            .filter(|_| tries.made < self.settings.attempts)
            .ok_or(failure.cause.clone())?;
        let delay = kind.delay(tries.made, failure.headers.as_deref());
        tracing::debug!(cause = failure.cause.as_error(), ?delay, "making an upload's call again");
        time::sleep(delay).await;
        Ok(())
    }

    /// Whether it is time to ask with next to no body, which is true once for each call.
    ///
    /// When a store refuses a large body and hangs up, the client may see only the broken pipe.
    pub(super) fn suspects_refusal(&self, tries: &mut Tries, failure: &Failure) -> bool {
        if !failure.cause.is(ErrorKind::Transport) {
            return false;
        }
        tries.hang_ups += 1;
        tries.hang_ups == 2 || (tries.hang_ups == 1 && tries.made + 1 >= self.settings.attempts)
    }
}

impl Answer {
    pub(super) fn header(&self, name: &str) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }
}

impl Failure {
    pub(super) fn refused(refusal: Refusal, head: response::Parts) -> Self {
        let kind = Kind::of_refusal(&refusal, &head);
        let is_doubtful = kind == Some(Kind::Transient) && !head.status.is_client_error();
        Self {
            cause: Cause::Refused(refusal),
            kind,
            headers: Some(Box::new(head.headers)),
            is_doubtful,
        }
    }
}

impl From<Cause> for Failure {
    fn from(cause: Cause) -> Self {
        Self { cause, kind: None, headers: None, is_doubtful: false }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let is_doubtful = matches!(error.kind(), ErrorKind::Transport | ErrorKind::Timeout);
        Self { kind: Kind::of_error(error.kind()), cause: error.into(), headers: None, is_doubtful }
    }
}

/// A `PUT` with no key would make a bucket. Only AWS's hosts tell whether the path begins with one.
fn has_key(uri: &Uri) -> bool {
    let (host, path) = (uri.host().unwrap_or_default(), uri.path().get(1..).unwrap_or_default());
    let is_path_style = host.starts_with("s3")
        && !host.contains(".s3")
        && with_scope_of(host, |service, _| Ok(service == "s3")).unwrap_or(false);
    !(if is_path_style { path.split_once('/').unwrap_or_default().1 } else { path }).is_empty()
}

/// Reads a successful answer. A completion may send blanks for minutes, which count as progress.
async fn read(mut body: Pin<&mut RequestBody>, limit: Duration) -> Result<Bytes, Error> {
    let mut answer = Prefix::new();
    while answer.end.is_none() && answer.data.len() < MAX_ANSWER {
        let more = answer.data.len() + 1;
        time::timeout(limit, answer.fill(body.as_mut(), more)).await.map_err(|_| stalled(limit))?;
    }
    if let Some(Some(Err(error))) = answer.end {
        return Err(Error::caused_by(ErrorKind::Transport, "the answer broke off", error));
    }
    Ok(answer.data.freeze())
}

fn stalled(limit: Duration) -> Error {
    Error::new(ErrorKind::Timeout, format!("a call made no progress for {limit:?}"))
}

fn invalid(message: &'static str, cause: impl Into<http::Error>) -> Error {
    Error::caused_by(ErrorKind::InvalidRequest, message, cause.into())
}
