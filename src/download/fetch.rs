//! Getting one range of the object, through cuts, stalls and outages.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::{Buf, Bytes};
use http::{HeaderMap, HeaderValue, Method, Request, Uri, header, response::Parts};
use http_body::Body;
use http_body_util::BodyExt;

use super::{
    object::{Object, Span, changed, content_length, is_whole, text},
    session::{Session, into_error},
};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::{ReadyTransport, SigningReport},
    refusal::Refusal,
    runtime,
    transfer::{Cause, Effect, Failure, Load, Retries, Traffic, race},
};

/// Where a range's bytes go, in order.
pub(super) trait Sink: Send {
    /// Waits until it can take more, and returns how much. Dropping the future loses nothing.
    fn room(&mut self) -> impl Future<Output = Result<usize, Error>> + Send;

    fn push(&mut self, data: &[u8]);
}

/// One range that is being fetched.
struct Fetch<'a, S> {
    session: &'a Session,
    sink: &'a mut S,
    /// The bytes that the sink still lacks.
    rest: Range<u64>,
    /// The store has answered the first range with 416, as it does for an empty object.
    omits_range: bool,
    /// The store has already answered this range with the whole object.
    came_whole: bool,
    size: SizeHint,
}

/// The object's size, for a first response that does not give it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SizeHint {
    Unneeded,
    Needed,
    FromHead(u64),
}

/// What one attempt has done.
#[derive(Default)]
struct Meter {
    report: Arc<SigningReport>,
    received: AtomicU64,
    /// It waits for the sink or the bandwidth limit.
    is_held_up: AtomicBool,
}

/// Gives `sink` the bytes of `range`. The download's first range may end earlier or later than asked,
/// and [`Object::first_end`] says where.
pub(super) async fn fetch(
    session: &Session,
    range: Range<u64>,
    sink: &mut impl Sink,
) -> Result<(), Error> {
    let size = SizeHint::Unneeded;
    let mut fetch =
        Fetch { session, sink, rest: range, omits_range: false, came_whole: false, size };
    let mut retries = Retries::default();
    loop {
        let start: u64 = fetch.rest.start;
        let result: Result<(), Failure> = fetch.attempt(retries).await;
        // Bytes that have come are kept, so what is left is a new request with all its attempts.
        if fetch.rest.start > start {
            retries = Retries::default();
            session.transfer.note_success();
        }
        match result {
            Ok(()) if fetch.rest.is_empty() => return Ok(()),
            Ok(()) if fetch.size == SizeHint::Needed => {
                fetch.size = SizeHint::FromHead(Box::pin(size_by_head(session)).await?);
            }
            Ok(()) => {}
            Err(failure) if fetch.rest.is_empty() && failure.action.is_waited_out() => {
                return Ok(());
            }
            Err(failure) => {
                let rest: Option<Range<u64>> = Some(fetch.rest.clone());
                pause(session, &mut retries, failure, rest).await.map_err(into_error)?;
            }
        }
    }
}

/// Sends `HeadObject` to `url`, which is the object's or one of its parts'.
pub(super) async fn head(session: &Session, url: Uri) -> Result<HeaderMap, Cause> {
    let mut retries = Retries::default();
    loop {
        let meter = Meter::default();
        let mut request = session.request(Method::HEAD, url.clone(), Arc::clone(&meter.report));
        session.ask_for_checksum(request.headers_mut());
        let sending = async {
            let (attempt, client) = session.transfer.begin(Load::Control, retries).await?;
            attempt.run(send(client, request), || meter.traffic()).await
        };
        match sending.await {
            Ok((head, _)) => return Ok(head.headers),
            Err(failure) => pause(session, &mut retries, failure, None).await?,
        }
    }
}

impl<S: Sink> Fetch<'_, S> {
    /// Asks for the rest once. `Ok` with bytes still to come means to ask again at once.
    async fn attempt(&mut self, retries: Retries) -> Result<(), Failure> {
        let session: &Session = self.session;
        let len: u64 = self.rest.end - self.rest.start;
        let (attempt, client) = session.transfer.begin(Load::Receive(len), retries).await?;
        let meter = Meter::default();
        let sibling = session.siblings.begin(len);
        let (object, range) = (session.url.path(), self.rest.clone());
        let straggles = async {
            sibling.straggles().await;
            tracing::debug!(object, ?range, "asking again for the rest of a slow range");
            Ok(false)
        };
        let exchange = attempt.run(self.exchange(client, &meter), || meter.traffic());
        if race(exchange, straggles).await? {
            sibling.note_success();
        }
        Ok(())
    }

    /// Returns whether it read a body.
    async fn exchange(&mut self, client: ReadyTransport, meter: &Meter) -> Result<bool, Failure> {
        let is_first: bool = self.session.object().is_none();
        let (head, body) = match send(client, self.request(meter)).await {
            Ok(response) => response,
            Err(failure) => {
                match failure.cause.refusal().map(|refusal| refusal.status().as_u16()) {
                    Some(404 | 412 | 416) if !is_first => {
                        return Err(Failure::permanent(changed()));
                    }
                    // Only a request with no range gets an empty object's headers.
                    Some(416) if self.rest.start == 0 && !self.omits_range => {
                        self.omits_range = true;
                        return Ok(false);
                    }
                    _ => return Err(failure),
                }
            }
        };
        let length: Option<u64> = content_length(&head.headers).or(body.size_hint().exact());
        let span: Option<Span> = match self.session.object() {
            None => self.take_first(&head, length)?,
            Some(object) => self.take_later(object, &head, length)?,
        };
        let Some(span) = span else { return Ok(false) };
        self.read(body, span.range, meter).await.map(|()| true)
    }

    fn request(&self, meter: &Meter) -> Request<RequestBody> {
        let session: &Session = self.session;
        let mut request =
            session.request(Method::GET, session.url.clone(), Arc::clone(&meter.report));
        let headers: &mut HeaderMap = request.headers_mut();
        if !self.omits_range {
            let range = format!("bytes={}-{}", self.rest.start, self.rest.end - 1);
            headers.extend(HeaderValue::try_from(range).map(|range| (header::RANGE, range)));
        }
        match session.object() {
            None => session.ask_for_checksum(headers),
            Some(object) => {
                headers.extend(object.strong_etag().map(|etag| (header::IF_MATCH, etag.clone())))
            }
        }
        request
    }

    /// Describes the object by the first response. `None` means to ask again in another way.
    fn take_first(&mut self, head: &Parts, length: Option<u64>) -> Result<Option<Span>, Failure> {
        let session: &Session = self.session;
        let etag: Option<&str> = text(&head.headers, "etag");
        // Every store sends one of these, and a proxy's page or a captive portal's usually does not.
        if etag.is_none() && !head.headers.contains_key(header::LAST_MODIFIED) {
            return Err(unusable("the response has no ETag, so it may be a proxy's web page"));
        }
        // These are the signs of a proxy that compresses what it passes on.
        let is_altered: bool = head.headers.contains_key(header::CONTENT_ENCODING)
            && (length.is_none() || etag.is_some_and(|etag| etag.starts_with("W/")));
        if is_altered && session.accepts_gzip.swap(false, Relaxed) {
            return Ok(None);
        }
        // Without a length, a body that is cut off could pass for a whole one.
        if is_whole(head) && length.is_none() && self.size == SizeHint::Unneeded {
            self.size = SizeHint::Needed;
            return Ok(None);
        }
        let known: Option<u64> = match self.size {
            SizeHint::FromHead(size) if is_whole(head) => Some(size),
            _ => None,
        };
        let span: Span = self.span(head, length.or(known))?;
        let object = Object::new(head, span.object_size, &self.rest, session.wishes.range.end);
        self.rest.end = session.describe(object.map_err(Failure::permanent)?).first_end;
        self.came_whole = is_whole(head);
        Ok(Some(span))
    }

    /// Holds a later response to the `object`. `None` means to ask again.
    fn take_later(
        &mut self,
        object: &Object,
        head: &Parts,
        length: Option<u64>,
    ) -> Result<Option<Span>, Failure> {
        match object.is_same_version(&head.headers) {
            Some(true) => {}
            Some(false) => return Err(Failure::permanent(changed())),
            None => {
                return Err(unusable("a response has no ETag, so it may be of another version"));
            }
        }
        let encoding = |headers: &HeaderMap| headers.get(header::CONTENT_ENCODING).cloned();
        if encoding(&head.headers) != encoding(&object.headers) {
            self.session.accepts_gzip.store(false, Relaxed);
            return Err(unusable("a proxy has changed the `content-encoding` of a range"));
        }
        let is_whole: bool = is_whole(head);
        let span: Span = self.span(head, length.or(is_whole.then_some(object.size)))?;
        if span.object_size != object.size {
            return Err(Failure::permanent(changed()));
        }
        // To reach the range in a whole object, all the bytes before it must be read and dropped.
        // So the first time, ask again in the hope of a proper range.
        let is_worth_another_try: bool = is_whole && !self.came_whole && self.rest.start > 0;
        self.came_whole |= is_whole;
        Ok((!is_worth_another_try).then_some(span))
    }

    fn span(&self, head: &Parts, length: Option<u64>) -> Result<Span, Failure> {
        let has_next_byte = |span: &Span| {
            // `Object::new` has the better message for a range that begins past the end.
            span.range.contains(&self.rest.start) || span.range == (0..span.object_size)
        };
        (Span::of(head, length).filter(has_next_byte))
            .ok_or_else(|| unusable("the response is not of the range that was asked for"))
    }

    /// Takes what it lacks from a `body` that holds the bytes of `span`.
    async fn read(
        &mut self,
        mut body: RequestBody,
        span: Range<u64>,
        meter: &Meter,
    ) -> Result<(), Failure> {
        let mut position: u64 = span.start;
        // A body with nothing more in it is read to its end, which frees its connection for reuse.
        while !self.rest.is_empty() || position == span.end {
            // A body that is always ready must not keep a cancel from being seen.
            runtime::consume_budget().await;
            let mut data: Bytes = match body.frame().await {
                Some(Ok(frame)) => frame.into_data().unwrap_or_default(),
                Some(Err(cause)) => {
                    return Err(cut(Error::caused_by(
                        ErrorKind::Transport,
                        "the response broke off",
                        cause,
                    )));
                }
                None if position == span.end => break,
                None => {
                    return Err(cut(Error::new(ErrorKind::Transport, "the response ended early")));
                }
            };
            if data.len() as u64 > span.end - position {
                let message = "the store sent more than it declared, or the client unpacks gzip";
                return Err(Failure::permanent(Error::new(ErrorKind::InvalidResponse, message)));
            }
            meter.received.fetch_add(data.len() as u64, Relaxed);
            meter.is_held_up.store(true, Relaxed);
            while !data.is_empty() && !self.rest.is_empty() {
                let len: usize = self.take(&data, position).await.map_err(Failure::permanent)?;
                data.advance(len);
                position += len as u64;
            }
            meter.is_held_up.store(false, Relaxed);
        }
        Ok(())
    }

    /// Takes or skips the start of `data`, which is at `position`. Returns how much.
    async fn take(&mut self, data: &[u8], position: u64) -> Result<usize, Error> {
        let transfer = &self.session.transfer;
        let up_to = |end: u64| (end - position).min(data.len() as u64) as usize;
        if position < self.rest.start {
            return Ok(transfer.pace(up_to(self.rest.start)).await);
        }
        let len: usize = transfer.pace(up_to(self.rest.end).min(self.sink.room().await?)).await;
        self.sink.push(&data[..len]);
        self.rest.start += len as u64;
        transfer.progress.add(len as u64);
        Ok(len)
    }
}

impl Meter {
    fn traffic(&self) -> Traffic {
        let is_held_up: bool = self.is_held_up.load(Relaxed) || self.report.is_unsent();
        Traffic { sent: 0, received: self.received.load(Relaxed), is_held_up }
    }
}

async fn send(
    client: ReadyTransport,
    request: Request<RequestBody>,
) -> Result<(Parts, RequestBody), Failure> {
    let response = client(request).await.map_err(|error| Failure::new(error, Effect::Nothing))?;
    let (head, body) = response.into_parts();
    if !head.status.is_success() {
        return Err(Failure::refused(Refusal::read(&head, body).await, &head));
    }
    Ok((head, body))
}

/// Waits until the next attempt, or gives the request up. `range` is `None` for a `HEAD`.
async fn pause(
    session: &Session,
    retries: &mut Retries,
    failure: Failure,
    range: Option<Range<u64>>,
) -> Result<(), Cause> {
    let (transfer, object) = (&session.transfer, session.url.path());
    let Some(delay) = transfer.delay_after(retries, &failure, (object, &range)) else {
        return Err(failure.cause);
    };
    log_retry(session, &failure, range, delay);
    transfer.pause(delay).await;
    Ok(())
}

fn log_retry(session: &Session, failure: &Failure, range: Option<Range<u64>>, delay: Duration) {
    let (transfer, object) = (&session.transfer, session.url.path());
    let (range, cause) = (range.map(tracing::field::debug), failure.cause.as_error());
    match failure.action.is_waited_out().then(|| transfer.take_log_turn()).flatten() {
        Some(waited) => tracing::warn!(
            object,
            range,
            cause,
            "waiting for the store: no progress for {} s of at most {} s",
            waited.as_secs(),
            transfer.settings.retry_for.as_secs(),
        ),
        None => tracing::debug!(object, range, cause, ?delay, "sending a download's request again"),
    }
}

async fn size_by_head(session: &Session) -> Result<u64, Error> {
    const PROBLEM: &str = "the store does not say how large the object is";
    match head(session, session.url.clone()).await {
        Ok(headers) => {
            content_length(&headers).ok_or_else(|| Error::new(ErrorKind::InvalidResponse, PROBLEM))
        }
        Err(cause) => Err(Error::caused_by(ErrorKind::InvalidResponse, PROBLEM, into_error(cause))),
    }
}

fn unusable(problem: &'static str) -> Failure {
    Failure::unusable(Error::new(ErrorKind::InvalidResponse, problem))
}

fn cut(error: Error) -> Failure {
    let mut failure = Failure::new(error, Effect::Nothing);
    failure.has_response = true;
    failure
}
