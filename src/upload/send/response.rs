use std::{
    pin::pin,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};

use super::{meter::Meter, request::S3Request};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::SigningReport,
    refusal::{Prefix, Refusal, xml::Xml},
    runtime,
    transfer::{Action, Effect, Failure},
    upload::operation::Operation,
};

/// The most that is read of a response, blanks included. A page of 1,000 parts has under 1 MiB.
const MAX_BODY: usize = 4 * 1024 * 1024;
/// The longest that a response's body may take. A completion sends blanks for minutes at most.
const MAX_BODY_TIME: Duration = Duration::from_secs(30 * 60);

/// A success.
pub(crate) struct S3Response {
    pub(crate) headers: HeaderMap,
    pub(crate) document: Xml,
    pub(crate) report: Arc<SigningReport>,
}

impl S3Response {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(super) async fn read(
        request: &S3Request,
        response: Response<RequestBody>,
        meter: &Meter,
    ) -> Result<Self, Failure> {
        let is_body_taken: bool = meter.traffic().sent >= request.len();
        let (mut head, body) = response.into_parts();
        if !head.status.is_success() {
            return Err(Failure::refused(Refusal::read(&head, body).await, &head));
        }
        let body: Bytes = read_body(body, meter).await?;
        let document = Xml::parse(&body);
        if document.text("Error").is_some() {
            // S3 sends its 200 before it knows. An error after that counts as a 500.
            let refusal = Refusal::from_parts(&head, &body);
            head.status = StatusCode::INTERNAL_SERVER_ERROR;
            return Err(Failure::refused(refusal.counting_as(head.status), &head));
        }
        let response = Self { headers: head.headers, document, report: Arc::clone(&meter.report) };
        match response.flaw(request.operation, is_body_taken, body.trim_ascii().is_empty()) {
            None => Ok(response),
            Some(flaw) => {
                let message = format!("{flaw}: it was cut short, or is not from an S3 store");
                Err(Failure::unusable(Error::new(ErrorKind::Transport, message)))
            }
        }
    }

    /// What shows that a response with a 2xx status is not the store's word that it did the work.
    /// A proxy or a captive portal can send one without passing the request on.
    fn flaw(&self, operation: Operation, is_body_taken: bool, is_empty: bool) -> Option<String> {
        let is_page: bool = !is_empty
            && self.header("content-type").is_some_and(|kind| kind.starts_with("text/html"));
        let has_etag: bool = self.header("etag").is_some_and(|etag| !etag.is_empty());
        let lacks = |name: &str| Some(format!("the response has no `{name}`"));
        match (operation, operation.result_element()) {
            // With an empty ID, a store could take each part for the whole object.
            (Operation::CreateMultipartUpload, Some(name))
                if self.document.text(name) == Some("") =>
            {
                lacks(name)
            }
            (_, Some(name)) => lacks(name).filter(|_| self.document.text(name).is_none()),
            _ if is_page => Some("the response is a web page".to_owned()),
            _ if !is_body_taken => Some("the response came before the data was sent".to_owned()),
            // Some stores give a whole object no ETag, but the completion needs each part's.
            (Operation::PutObject, _) if !has_etag && !is_empty => lacks("ETag"),
            (Operation::UploadPart, _) if !has_etag => lacks("ETag"),
            _ => None,
        }
    }
}

/// A completion may send blanks for minutes, which `meter` counts so that they are no stall.
async fn read_body(body: RequestBody, meter: &Meter) -> Result<Bytes, Failure> {
    let mut body = pin!(body);
    let mut read = Prefix::new();
    let reading = async {
        while read.end.is_none() && read.data.len() < MAX_BODY {
            let more: usize = read.data.len() + 1;
            read.fill(body.as_mut(), more).await;
            meter.received.store(read.data.len() as u64, Relaxed);
        }
    };
    let (error, action) = match (runtime::timeout(MAX_BODY_TIME, reading).await, read.end) {
        (Err(_), _) => {
            let message = "the store's response had not ended after 30 minutes";
            (Error::new(ErrorKind::Timeout, message), Action::Stop)
        }
        (_, Some(Some(Err(cause)))) => (
            Error::caused_by(ErrorKind::Transport, "the response broke off", cause),
            Action::WaitOut,
        ),
        _ => return Ok(read.data.freeze()),
    };
    let mut failure = Failure::new(error, Effect::MayBeRunning);
    (failure.action, failure.has_response) = (action, true);
    Err(failure)
}
