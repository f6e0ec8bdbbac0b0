use std::fmt;

use http::Method;

/// The operations of S3 that an upload is made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    PutObject,
    CreateMultipartUpload,
    UploadPart,
    CompleteMultipartUpload,
    AbortMultipartUpload,
    ListParts,
    HeadObject,
}

impl Operation {
    pub(super) fn method(self) -> Method {
        match self {
            Self::PutObject | Self::UploadPart => Method::PUT,
            Self::CreateMultipartUpload | Self::CompleteMultipartUpload => Method::POST,
            Self::AbortMultipartUpload => Method::DELETE,
            Self::ListParts => Method::GET,
            Self::HeadObject => Method::HEAD,
        }
    }

    /// Whether its body is the object's data.
    pub(super) fn carries_data(self) -> bool {
        matches!(self, Self::PutObject | Self::UploadPart)
    }

    /// Whether it is sent even after the upload has failed. Its success is no progress.
    pub(super) fn is_clean_up(self) -> bool {
        matches!(self, Self::AbortMultipartUpload | Self::HeadObject)
    }

    /// The element that the XML of a successful response has, if it is XML.
    pub(super) fn result_element(self) -> Option<&'static str> {
        match self {
            Self::CreateMultipartUpload => Some("UploadId"),
            Self::CompleteMultipartUpload => Some("CompleteMultipartUploadResult"),
            Self::ListParts => Some("ListPartsResult"),
            _ => None,
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}
