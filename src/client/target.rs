//! Saying where a refused request went.

use http::Uri;

use super::{base_url::origin_of, buckets::Ownership, stack::Stack};
use crate::{
    error::{Error, ErrorKind},
    refusal::Refusal,
    sign::Signer,
};

/// What is kept of a request while it is sent.
pub(super) struct Target {
    uri: Uri,
    /// The request's own, which takes the place of the client's.
    signer: Option<Signer>,
}

impl Target {
    pub(super) fn new(uri: Uri, signer: Option<Signer>) -> Self {
        Self { uri, signer }
    }

    /// Turns an error response into an `Error`, which names only the URL's origin, since the rest
    /// may hold a secret.
    #[cold]
    pub(super) fn refused(&self, stack: &Stack, refusal: Refusal) -> Error {
        let origin = origin_of(&self.uri);
        let scope = match self.signer(stack, &origin) {
            Some(signer) => format!(" for {} in {}", signer.service(), signer.region()),
            None => String::new(),
        };
        let reason = refusal.code().map_or_else(|| refusal.status().to_string(), str::to_owned);
        let message = format!("{origin} refused a request{scope} ({reason})");
        Error::caused_by(ErrorKind::Refused, message, refusal)
    }

    /// The signer that the layer chooses. A request to another's host went unsigned.
    fn signer(&self, stack: &Stack, origin: &str) -> Option<Signer> {
        let of_host = match stack.settings.base_url.ownership(&self.uri) {
            Ownership::Foreign => return None,
            Ownership::Own => None,
            Ownership::OwnWith(signer) => Some(signer),
        };
        self.signer.clone().or(of_host).or_else(|| {
            let request = http::Request::get(origin).body(()).ok()?;
            stack.settings.signing.signer_for(&request).ok()
        })
    }
}
