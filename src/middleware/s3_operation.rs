//! Telling S3's operations apart, as far as the choice of payload mode needs.

use http::{Method, Request};

use crate::sign::{self, Family, Signer};

#[inline]
pub(super) fn is_s3_put<B>(request: &Request<B>, signer: &Signer) -> bool {
    signer.family() == Family::S3 && request.method() == Method::PUT
}

/// Whether S3 would take a checksum on this request to be its body's.
pub(super) fn carries_data<B>(request: &Request<B>) -> bool {
    let has = |name: &str| sign::has_parameter(request.uri(), name);
    match *request.method() {
        Method::PUT => !request.headers().contains_key("x-amz-copy-source"),
        Method::POST => !has("uploads") && !has("uploadId"),
        _ => false,
    }
}

/// Whether a request to S3 has an object or a part as its body, rather than a document.
pub(super) fn uploads_data<B>(request: &Request<B>) -> bool {
    /// The parameters that make a `PUT` another operation.
    const SUBRESOURCES: &str = "abac accelerate acl analytics annotation cors default-storage-class encryption \
        intelligent-tiering inventory legal-hold lifecycle logging metadataAnnotationTable metadataInventoryTable \
        metadataJournalTable metrics notification object-lock ownershipControls policy \
        publicAccessBlock renameObject replication requestPayment retention tagging versioning website";
    let is_subresource = |name: &str| sign::has_parameter(request.uri(), name);
    match *request.method() {
        Method::PUT => carries_data(request) && !SUBRESOURCES.split(' ').any(is_subresource),
        // Object Lambda's `WriteGetObjectResponse` streams, and is the one `POST` with no query.
        _ => request.uri().query().is_none(),
    }
}
