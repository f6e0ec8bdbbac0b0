//! The request of each of S3's operations.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Request};

use super::meter::Meter;
use crate::{
    body::RequestBody,
    error::{Error, ErrorKind},
    middleware::{CallerRetries, Sender, SigningReport},
    sign::{Checksum, escape_component},
    transfer::Load,
    upload::{
        operation::Operation, payload::PayloadChoice, session::Session, source::Data,
        stragglers::Stragglers,
    },
};

/// A request to the upload's object, which can be sent any number of times.
pub(crate) struct S3Request {
    pub(super) operation: Operation,
    query: Option<String>,
    /// Beside the caller's.
    headers: HeaderMap,
    pub(super) data: Option<Arc<Data>>,
    pub(super) part_number: Option<u32>,
    /// Set for a part that may be sent twice at once if it is slow.
    pub(in crate::upload) stragglers: Option<Arc<Stragglers>>,
    checksum: Option<Checksum>,
}

impl S3Request {
    pub(crate) fn put_object(data: Data, checksum: Option<Checksum>) -> Self {
        Self { data: Some(data.into()), checksum, ..Self::new(Operation::PutObject, None) }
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
        let request = Self::new(Operation::UploadPart, Some(query));
        Self { data: Some(data.into()), part_number: Some(number), checksum, ..request }
    }

    /// A part of one byte, with an MD5 that is not that byte's.
    pub(crate) fn unstorable_part(id: &str, number: u32, checksum: Option<Checksum>) -> Self {
        let mut request = Self::upload_part(id, number, Data::uncounted(&[0][..]), checksum);
        request.headers.insert("content-md5", HeaderValue::from_static("AAAAAAAAAAAAAAAAAAAAAA=="));
        request
    }

    pub(crate) fn complete_multipart_upload(id: &str, document: Bytes, headers: HeaderMap) -> Self {
        let request = Self::new(Operation::CompleteMultipartUpload, Some(upload_id(id)));
        Self { data: Some(Data::uncounted(document).into()), headers, ..request }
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
        self.data.as_ref().map_or(0, |data| data.len())
    }

    /// Whether any attempt has handed over all of its data.
    pub(super) fn has_left(&self) -> bool {
        self.data.as_ref().is_some_and(|data| data.furthest.load(Relaxed) >= data.len())
    }

    pub(super) fn load(&self) -> Load {
        match self.operation {
            operation if operation.carries_data() => Load::Send(self.len()),
            operation if operation.is_clean_up() => Load::CleanUp,
            _ => Load::Control,
        }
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

    pub(super) fn payload_choice(
        &self,
        session: &Arc<Session>,
        meter: &Meter,
    ) -> Arc<PayloadChoice> {
        let session = Arc::clone(session);
        Arc::new(PayloadChoice::new(
            session,
            self.operation,
            self.data.as_ref(),
            self.checksum,
            meter.pace(),
        ))
    }

    fn new(operation: Operation, query: Option<String>) -> Self {
        Self {
            operation,
            query,
            headers: HeaderMap::new(),
            data: None,
            part_number: None,
            stragglers: None,
            checksum: None,
        }
    }
}

fn upload_id(id: &str) -> String {
    format!("uploadId={}", escape_component(id))
}
