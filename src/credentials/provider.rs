use std::sync::Arc;

use super::Credentials;
use crate::{
    error::BoxError,
    runtime::{MaybeSend, MaybeSync},
};

/// A source of [`Credentials`] for a [`SigV4Layer`](crate::SigV4Layer).
///
/// The layer caches the result and asks again ahead of its expiry, one call at a time, so a
/// provider needs no cache, lock or timeout of its own. [`Credentials`] provide themselves, and so
/// does a closure that returns a future. The trait cannot be a `dyn` object, and need not be: the
/// layer's type does not name its provider, so to choose one at run time, build the layer in each
/// branch, or put each provider in a [`CredentialCache`](crate::CredentialCache).
///
/// On WebAssembly neither the provider nor its future has to be `Send` or `Sync`.
///
/// ```
/// use tower_sigv4::{Credentials, SigV4Layer, Signer};
///
/// let layer = SigV4Layer::new(Signer::new("s3", "us-east-1")?, || async {
///     let secret = tokio::fs::read_to_string("/run/secrets/s3").await?;
///     Ok(Credentials::new("AKIDEXAMPLE", secret)?)
/// });
/// # Ok::<(), tower_sigv4::Error>(())
/// ```
pub trait CredentialProvider: MaybeSend + MaybeSync + 'static {
    /// Fetches the current credentials. Each call goes to their source, unless the provider is a
    /// [`CredentialCache`](crate::CredentialCache).
    ///
    /// # Errors
    ///
    /// Any error. It is logged and becomes the source of the callers' error, so keep secrets out
    /// of it.
    fn credentials(&self) -> impl Future<Output = Result<Credentials, BoxError>> + MaybeSend;
}

impl CredentialProvider for Credentials {
    async fn credentials(&self) -> Result<Credentials, BoxError> {
        Ok(self.clone())
    }
}

impl<F, Fut> CredentialProvider for F
where
    F: Fn() -> Fut + MaybeSend + MaybeSync + 'static,
    Fut: Future<Output = Result<Credentials, BoxError>> + MaybeSend,
{
    fn credentials(&self) -> impl Future<Output = Result<Credentials, BoxError>> + MaybeSend {
        self()
    }
}

impl<P: CredentialProvider> CredentialProvider for Arc<P> {
    fn credentials(&self) -> impl Future<Output = Result<Credentials, BoxError>> + MaybeSend {
        P::credentials(self)
    }
}
