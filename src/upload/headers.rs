//! Which of the caller's headers go with which operation.

use http::{HeaderMap, HeaderName, header};

use super::operation::Operation;
use crate::{
    error::{Error, ErrorKind},
    sign,
};

pub(super) struct Headers {
    all: HeaderMap,
    /// What `content-length` said. Each request has its own.
    pub(super) length: Option<u64>,
}

/// What a header is about.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    /// The bytes of one `PutObject`, so it cannot be split over parts.
    WholeBody,
    /// Whether the object may be stored.
    Condition,
    /// The key for SSE-C.
    CustomerKey,
    /// The object: its type, metadata, tags, storage class and so on.
    Object,
    /// Who sends the request, or how it gets there, such as a gateway's key.
    Request,
}

impl Headers {
    pub(super) fn new(mut all: HeaderMap) -> Result<Self, Error> {
        for name in all.keys() {
            let fix = match name.as_str() {
                "x-amz-copy-source" => "a copy is no upload, so send it as a plain request",
                "x-amz-checksum-algorithm"
                | "x-amz-checksum-type"
                | "x-amz-sdk-checksum-algorithm" => "ask for a checksum with `Upload::checksum`",
                _ => continue,
            };
            let message = format!("cannot upload with `{name}`: {fix}");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let length = sign::declared_length(&all, header::CONTENT_LENGTH)?;
        all.remove(header::CONTENT_LENGTH);
        Ok(Self { all, length })
    }

    /// Whether a header would not work with parts, or not on every store: Ceph 16 ignores a
    /// condition on `CompleteMultipartUpload`.
    pub(super) fn need_one_put(&self) -> bool {
        self.all.keys().any(|name| matches!(subject(name), Subject::WholeBody | Subject::Condition))
    }

    pub(super) fn check_splittable(&self) -> Result<(), Error> {
        let Some(name) = self.all.keys().find(|name| subject(name) == Subject::WholeBody) else {
            return Ok(());
        };
        let message = format!(
            "`{name}` cannot be split over parts; leave it out, or raise the part size to the object's"
        );
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    pub(super) fn has(&self, name: &HeaderName) -> bool {
        self.all.contains_key(name)
    }

    pub(super) fn first_non_ascii(&self) -> Option<HeaderName> {
        self.all
            .iter()
            .find(|(_, value)| !value.as_bytes().is_ascii())
            .map(|(name, _)| name.clone())
    }

    pub(super) fn of(&self, operation: Operation) -> HeaderMap {
        let taken = self.all.iter().filter(|(name, _)| takes(operation, subject(name)));
        taken.map(|(name, value)| (name.clone(), value.clone())).collect()
    }
}

fn subject(name: &HeaderName) -> Subject {
    match name.as_str() {
        "content-md5" | "x-amz-write-offset-bytes" | "x-amz-content-sha256" => Subject::WholeBody,
        name if name.starts_with("x-amz-checksum-") => Subject::WholeBody,
        name if name.starts_with("if-") => Subject::Condition,
        name if name.starts_with("x-amz-server-side-encryption-customer-") => Subject::CustomerKey,
        "x-amz-request-payer" | "x-amz-expected-bucket-owner" => Subject::Request,
        "cache-control" | "expires" => Subject::Object,
        name if name.starts_with("content-") || name.starts_with("x-amz-") => Subject::Object,
        _ => Subject::Request,
    }
}

fn takes(operation: Operation, subject: Subject) -> bool {
    operation == Operation::PutObject
        || match subject {
            Subject::WholeBody => false,
            Subject::Condition => operation == Operation::CompleteMultipartUpload,
            Subject::CustomerKey => operation != Operation::AbortMultipartUpload,
            Subject::Object => operation == Operation::CreateMultipartUpload,
            Subject::Request => true,
        }
}
