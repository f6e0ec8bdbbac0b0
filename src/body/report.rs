use std::sync::{
    OnceLock,
    atomic::{AtomicBool, AtomicU64},
};

use http::HeaderValue;

use crate::{
    error::Error,
    sign::{Checksum, Signer},
};

/// What became of one request, which neither its response nor the client's error would tell.
///
/// A sender who wants to know puts an `Arc` of this in the request's extensions.
#[derive(Default)]
pub(crate) struct Report {
    /// What the request is signed for.
    pub(crate) signer: OnceLock<Signer>,
    /// The layer's checksum, if it applies to the service.
    pub(crate) algorithm: OnceLock<Checksum>,
    /// The signed request has gone to the client.
    pub(crate) is_sent: AtomicBool,
    /// How many frames of the body the client has taken.
    pub(crate) frames: AtomicU64,
    /// The checksum that went with the body.
    pub(crate) checksum: OnceLock<(Checksum, HeaderValue)>,
    /// The body's error. Over HTTP/2, hyper reports only a reset stream.
    pub(crate) failure: OnceLock<Error>,
}
