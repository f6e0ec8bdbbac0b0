use std::{
    pin::pin,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};

use super::{
    failure::{FailedAttempt, Stage},
    meter::Meter,
};
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::SigningReport,
    refusal::{Prefix, Refusal, xml::Xml},
    upload::operation::Operation,
};

/// The most that is read of a response, blanks included. A page of 1,000 parts has under 1 MiB.
const MAX_BODY: usize = 4 * 1024 * 1024;

/// A success.
pub(crate) struct S3Response {
    pub(crate) headers: HeaderMap,
    /// Empty unless the operation's result is XML.
    pub(crate) document: Xml,
    pub(crate) report: Arc<SigningReport>,
}

impl S3Response {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(super) async fn read(
        operation: Operation,
        response: Response<RequestBody>,
        meter: &Meter,
        report: Arc<SigningReport>,
    ) -> Result<Self, FailedAttempt> {
        let (mut head, body) = response.into_parts();
        if !head.status.is_success() {
            return Err(FailedAttempt::refused(Refusal::read(&head, body).await, &head));
        }
        let body =
            read_body(body, meter).await.map_err(|error| FailedAttempt::new(Stage::Sent, error))?;
        let Some(expected) = operation.result_element() else {
            return Ok(Self { headers: head.headers, document: Xml::parse(&[]), report });
        };
        let document = Xml::parse(&body);
        if document.text("Error").is_some() {
            // S3 sends its 200 before it knows. An error after that counts as a 500.
            let refusal = Refusal::from_parts(&head, &body);
            head.status = StatusCode::INTERNAL_SERVER_ERROR;
            return Err(FailedAttempt::refused(refusal.counting_as(head.status), &head));
        }
        // With an empty ID, a store could take each part for the whole object.
        let is_usable =
            |text: &str| operation != Operation::CreateMultipartUpload || !text.is_empty();
        if !document.text(expected).is_some_and(is_usable) {
            let message = format!(
                "the response has no `{expected}`: it was cut short, or this is no S3 store"
            );
            return Err(FailedAttempt::new(
                Stage::Responded,
                Error::new(ErrorKind::Transport, message),
            ));
        }
        Ok(Self { headers: head.headers, document, report })
    }
}

/// A completion may send blanks for minutes, which `meter` counts so that they are no stall.
async fn read_body(body: RequestBody, meter: &Meter) -> Result<Bytes, Error> {
    let mut body = pin!(body);
    let mut read = Prefix::new();
    while read.end.is_none() && read.data.len() < MAX_BODY {
        let more = read.data.len() + 1;
        read.fill(body.as_mut(), more).await;
        meter.received.store(read.data.len() as u64, Relaxed);
    }
    if let Some(Some(Err(error))) = read.end {
        return Err(Error::caused_by(ErrorKind::Transport, "the response broke off", error));
    }
    Ok(read.data.freeze())
}
