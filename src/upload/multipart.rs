//! The calls around the parts: begin, complete and abort.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use http::{HeaderValue, Request, StatusCode};

use super::{
    Uploaded, checksum,
    error::Cause,
    headers::Call,
    meter::Meter,
    session::{Answer, Failure, Session, Tries},
    stored::Stored,
};
use crate::{
    body::RequestBody,
    clock::date_of,
    error::{Error, ErrorKind},
    middleware::UploaderRequest,
    refusal::{Refusal, xml::Xml},
    sign::{self, Checksum},
};

/// An upload that is open on the store.
pub(super) struct Multipart {
    pub(super) session: Arc<Session>,
    pub(super) id: String,
    /// `uploadId=`, and the ID escaped.
    pub(super) query: String,
    pub(super) checksum: Option<Checksum>,
    /// By the store's clock.
    began: Option<SystemTime>,
}

impl Multipart {
    /// A stop waits for an attempt that is under way, since only its answer names what to abort.
    pub(super) async fn begin(session: &Arc<Session>) -> Result<Self, Cause> {
        let mut tries = Tries::default();
        loop {
            session.stop.check()?;
            match Self::try_begin(session).await {
                Ok(upload) => return Ok(upload),
                Err(failure) => session.stop.guard(session.back_off(&mut tries, failure)).await??,
            }
        }
    }

    async fn try_begin(session: &Arc<Session>) -> Result<Self, Failure> {
        let mut request = session.request(Call::Begin, "?uploads")?;
        request.extensions_mut().insert(UploaderRequest::CreateMultipartUpload(session.checksum));
        let (answer, document) = call(session, request, "UploadId").await?;
        let id = document.text("UploadId").unwrap_or_default().to_owned();
        Ok(Self {
            session: Arc::clone(session),
            query: format!("uploadId={}", sign::escape_component(&id)),
            id,
            checksum: session.checksum.or(answer.report.upload_checksum()),
            began: date_of(&answer.head.headers),
        })
    }

    /// Returns the store's answer, which [`Self::object`] reads.
    pub(super) async fn complete(
        &self,
        parts: &Stored,
        tries: &mut Tries,
    ) -> Result<(Answer, Xml), Cause> {
        let (stop, list) = (&self.session.stop, bytes::Bytes::from(parts.list()));
        loop {
            stop.check()?;
            let mut request = self.session.request(Call::Complete, &format!("?{}", self.query))?;
            if let Some((algorithm, value)) = &parts.crc {
                let headers = request.headers_mut();
                headers.extend(
                    HeaderValue::try_from(value).map(|value| (algorithm.header_name(), value)),
                );
                headers.insert("x-amz-checksum-type", HeaderValue::from_static("FULL_OBJECT"));
                headers.insert("x-amz-mp-object-size", parts.size.into());
            }
            *request.body_mut() = list.clone().into();
            let copy = list.clone();
            request
                .extensions_mut()
                .insert(UploaderRequest::Other(Arc::new(move || copy.clone().into())));
            let attempt =
                stop.guard(call(&self.session, request, "CompleteMultipartUploadResult")).await;
            let failure = match attempt.inspect_err(|_| tries.is_doubtful = true)? {
                Ok(completed) => return Ok(completed),
                Err(failure) => failure,
            };
            tries.is_doubtful |= failure.is_doubtful;
            stop.guard(self.session.back_off(tries, failure)).await??;
        }
    }

    pub(super) fn object(
        &self,
        parts: &Stored,
        answer: &Answer,
        document: &Xml,
    ) -> Result<Uploaded, Error> {
        let theirs = self.checksum.and_then(|algorithm| {
            let in_body =
                document.text(&checksum::element(algorithm)).filter(|text| !text.is_empty());
            in_body.or(checksum::in_header(algorithm, answer))
        });
        let ours = parts.crc.clone();
        if let Some((algorithm, ours)) = &ours {
            checksum::compare(*algorithm, ours, theirs)?;
        }
        let checksum = ours.or(self.checksum.zip(theirs.map(str::to_owned)));
        let object = Uploaded::new(&answer.head.headers, parts.size, checksum);
        Ok(Uploaded {
            etag: document
                .text("ETag")
                .filter(|etag| !etag.is_empty())
                .map(str::to_owned)
                .or(object.etag),
            ..object
        })
    }

    pub(super) async fn abort(&self) -> Result<(), Cause> {
        let is_gone = |cause: &Cause| {
            cause.refusal().is_some_and(|refusal| refusal.status() == StatusCode::NOT_FOUND)
        };
        match self.insist(Call::Abort, &format!("?{}", self.query)).await {
            Err(cause) if !is_gone(&cause) => Err(cause),
            _ => Ok(()),
        }
    }

    /// Returns the object that is stored now, if it is provably made of `parts`.
    pub(super) async fn find(&self, parts: &Stored) -> Option<Uploaded> {
        let answer = self.insist(Call::Head, "").await.ok()?;
        let crc = parts.crc.clone();
        let same_crc = (crc.as_ref()).and_then(|(algorithm, ours)| {
            Some(answer.header(algorithm.header_name().as_str())? == ours)
        });
        let same_etag = || {
            let theirs = answer.header("etag").map(|etag| etag.trim_matches('"'));
            theirs.zip(parts.etag()).is_some_and(|(theirs, ours)| theirs == ours)
        };
        // An earlier upload of the same bytes may have other metadata. S3 dates an object by when
        // its upload began, a moment before it answers that.
        let modified =
            answer.header("last-modified").and_then(|text| httpdate::parse_http_date(text).ok());
        let is_older = modified
            .zip(self.began)
            .is_some_and(|(modified, began)| modified + Duration::from_secs(2) < began);
        let same_size =
            answer.header("content-length").and_then(|text| text.parse().ok()) == Some(parts.size);
        (same_size && !is_older && same_crc.unwrap_or_else(same_etag))
            .then(|| Uploaded::new(&answer.head.headers, parts.size, crc))
    }

    /// Makes a call that even a stopped upload needs.
    async fn insist(&self, call: Call, query: &str) -> Result<Answer, Cause> {
        let mut tries = Tries::default();
        loop {
            let mut request = self.session.request(call, query)?;
            if call == Call::Head && self.checksum.is_some() {
                request
                    .headers_mut()
                    .insert("x-amz-checksum-mode", HeaderValue::from_static("ENABLED"));
            }
            match self.session.attempt(request, &Meter::default()).await {
                Ok(answer) => return Ok(answer),
                Err(failure) => self.session.back_off(&mut tries, failure).await?,
            }
        }
    }
}

/// Makes one attempt at a call whose answer has the element `expected`, or an error after its 200.
async fn call(
    session: &Session,
    request: Request<RequestBody>,
    expected: &str,
) -> Result<(Answer, Xml), Failure> {
    let mut answer = session.attempt(request, &Meter::default()).await?;
    let document = Xml::parse(&answer.body);
    if document.text("Error").is_some() {
        let refusal = Refusal::from_parts(&answer.head, &answer.body);
        answer.head.status = StatusCode::INTERNAL_SERVER_ERROR;
        return Err(Failure::refused(refusal.counting_as(answer.head.status), answer.head));
    }
    if document.text(expected).is_none() {
        let message =
            format!("the answer has no `{expected}`: it was cut short, or this is no S3 store");
        return Err(Error::new(ErrorKind::Transport, message).into());
    }
    Ok((answer, document))
}
