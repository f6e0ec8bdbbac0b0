//! The request of each of S3's operations.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Request};

use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::{CallerRetries, Sender, SigningReport},
    sign::{Checksum, escape_component},
    upload::{operation::Operation, payload::PayloadChoice, session::Session, source::Data},
};

/// A request to the upload's object, which can be sent any number of times.
pub(crate) struct S3Request {
    pub(super) operation: Operation,
    query: Option<String>,
    /// Beside the caller's.
    headers: HeaderMap,
    pub(super) data: Option<Data>,
    checksum: Option<Checksum>,
}

impl S3Request {
    pub(crate) fn put_object(data: Data, checksum: Option<Checksum>) -> Self {
        Self { data: Some(data), checksum, ..Self::new(Operation::PutObject, None) }
    }

    pub(crate) fn create_multipart_upload(checksum: Option<Checksum>) -> Self {
        Self { checksum, ..Self::new(Operation::CreateMultipartUpload, Some("uploads".to_owned())) }
    }

    pub(crate) fn upload_part(
        id: &str,
        number: u32,
        data: Data,
        checksum: Option<Checksum>,
    ) -> Self {
        let query = format!("partNumber={number}&{}", upload_id(id));
        Self { data: Some(data), checksum, ..Self::new(Operation::UploadPart, Some(query)) }
    }

    pub(crate) fn complete_multipart_upload(id: &str, document: Bytes, headers: HeaderMap) -> Self {
        let request = Self::new(Operation::CompleteMultipartUpload, Some(upload_id(id)));
        Self { data: Some(Data::uncounted(document)), headers, ..request }
    }

    pub(crate) fn abort_multipart_upload(id: &str) -> Self {
        Self::new(Operation::AbortMultipartUpload, Some(upload_id(id)))
    }

    /// The page of parts whose numbers are above `marker`.
    pub(crate) fn list_parts(id: &str, marker: u32) -> Self {
        let query = match marker {
            0 => upload_id(id),
            _ => format!("part-number-marker={marker}&{}", upload_id(id)),
        };
        Self::new(Operation::ListParts, Some(query))
    }

    /// Under SSE-KMS it takes one more permission to see the `checksum`, so it is not always asked for.
    pub(crate) fn head_object(checksum: Option<Checksum>) -> Self {
        let mut request = Self::new(Operation::HeadObject, None);
        if checksum.is_some() {
            request.headers.insert("x-amz-checksum-mode", HeaderValue::from_static("ENABLED"));
        }
        request
    }

    pub(super) fn len(&self) -> u64 {
        self.data.as_ref().map_or(0, Data::len)
    }

    /// The request for one attempt, which sends `body` and is told of in `report`.
    pub(super) fn to_http(
        &self,
        session: &Session,
        body: RequestBody,
        report: Arc<SigningReport>,
        sender: Arc<dyn Sender>,
    ) -> Result<Request<RequestBody>, Error> {
        let mut request = Request::new(body);
        *request.method_mut() = self.operation.method();
        *request.uri_mut() = match &self.query {
            None => session.url.clone(),
            Some(query) => format!("{}?{query}", session.url).parse().map_err(|error| {
                Error::caused_by(ErrorKind::InvalidRequest, "the URL is too long", error)
            })?,
        };
        *request.headers_mut() = session.headers.of(self.operation);
        request.headers_mut().extend(self.headers.clone());

        let extensions = request.extensions_mut();
        *extensions = session.extensions.clone();
        extensions.insert(report);
        extensions.insert(CallerRetries);
        extensions.insert(sender);
        if let Some(checksum) = self.checksum.filter(|_| self.operation.carries_data()) {
            extensions.insert(checksum);
        }
        Ok(request)
    }

    pub(super) fn payload_choice(&self, session: &Arc<Session>) -> Arc<PayloadChoice> {
        let session = Arc::clone(session);
        Arc::new(PayloadChoice::new(session, self.operation, self.data.clone(), self.checksum))
    }

    fn new(operation: Operation, query: Option<String>) -> Self {
        Self { operation, query, headers: HeaderMap::new(), data: None, checksum: None }
    }
}

fn upload_id(id: &str) -> String {
    format!("uploadId={}", escape_component(id))
}
