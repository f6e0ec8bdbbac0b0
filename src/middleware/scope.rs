//! Choosing each request's signer.

use std::sync::Arc;

use arc_swap::ArcSwap;
use http::{Request, header};

use crate::{
    error::{Error, ErrorKind},
    sign::{self, Signer},
};

/// How many pairs of service and region keep their signer.
const MAX_SIGNERS: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Scope {
    /// The layer's signer, or with `by_host` its fallback.
    pub(super) signer: Option<Signer>,
    /// The signers that hosts have called for, the newest first.
    pub(super) by_host: Option<Arc<ArcSwap<Vec<Signer>>>>,
}

/// Where a request's signer comes from.
pub(super) enum SignerChoice {
    /// The request's extensions.
    Request(Signer),
    /// The request's host.
    Host(Signer),
    /// The layer. It is not copied here, since most requests take it.
    Default,
}

impl Scope {
    #[inline]
    pub(super) fn choose<B>(&self, request: &Request<B>) -> Result<SignerChoice, Error> {
        if let Some(own) = request.extensions().get::<Signer>() {
            return Ok(SignerChoice::Request(own.clone()));
        }
        let Some(signers) = &self.by_host else { return Ok(SignerChoice::Default) };
        let found = sign::with_scope_of(host_of(request), |service, region| {
            let known = signers.load();
            let fits = |signer: &&Signer| signer.service() == service && signer.region() == region;
            if let Some(signer) = known.iter().find(fits) {
                return Ok(signer.clone());
            }
            let signer = Signer::for_scope(service, region)?;
            let all = [&signer].into_iter().chain(known.iter()).take(MAX_SIGNERS);
            signers.store(Arc::new(all.cloned().collect()));
            Ok(signer)
        });
        match found {
            Err(error) if error.kind() == ErrorKind::UnknownHost => match self.signer {
                Some(_) => Ok(SignerChoice::Default),
                None => Err(Error::caused_by(ErrorKind::UnknownHost, NO_SIGNER, error)),
            },
            found => found.map(SignerChoice::Host),
        }
    }

    #[inline]
    pub(super) fn resolve<'a>(&'a self, choice: &'a SignerChoice) -> Result<&'a Signer, Error> {
        match choice {
            SignerChoice::Request(signer) | SignerChoice::Host(signer) => Ok(signer),
            SignerChoice::Default => {
                self.signer.as_ref().ok_or_else(|| Error::new(ErrorKind::UnknownHost, NO_SIGNER))
            }
        }
    }
}

const NO_SIGNER: &str = "the layer signs by host, and has no signer for this; give the request a `Signer` \
                         as an extension, or if all such hosts are one service, use `with_fallback_signer`";

/// The host that a request is for, perhaps with a port. An explicit `Host` wins.
#[inline]
pub(crate) fn host_of<B>(request: &Request<B>) -> &str {
    let explicit = request.headers().get(header::HOST).and_then(|host| host.to_str().ok());
    explicit.map(str::trim).or(request.uri().host()).unwrap_or_default()
}
