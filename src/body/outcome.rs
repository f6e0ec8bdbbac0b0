use std::sync::{OnceLock, atomic::AtomicU64};

use http::HeaderValue;

use crate::{error::Error, sign::Checksum};

/// What is known of a [`SignedBody`](super::SignedBody) only as the client reads it.
#[derive(Default)]
pub(crate) struct BodyOutcome {
    /// How many bytes the client has taken, framing included.
    pub(crate) bytes_taken: AtomicU64,
    /// The checksum that went with the body, as a header or a trailer.
    pub(crate) checksum: OnceLock<(Checksum, HeaderValue)>,
    /// The body's error. Over HTTP/2, hyper reports only a reset stream.
    pub(crate) failure: OnceLock<Error>,
}
