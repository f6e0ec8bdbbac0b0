use std::sync::OnceLock;

use http::HeaderValue;

use crate::{error::Error, sign::Checksum};

/// What is known of a [`SignedBody`](super::SignedBody) only once the client has read it.
#[derive(Default)]
pub(crate) struct BodyOutcome {
    /// The checksum that went with the body, as a header or a trailer.
    pub(crate) checksum: OnceLock<(Checksum, HeaderValue)>,
    /// The body's error. Over HTTP/2, hyper reports only a reset stream.
    pub(crate) failure: OnceLock<Error>,
}
