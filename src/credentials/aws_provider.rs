use std::fmt;

use aws_config::BehaviorVersion;
use aws_credential_types::{
    StaticStabilityEligible,
    provider::{ProvideCredentials, SharedCredentialsProvider},
};

use super::{CredentialProvider, Credentials};
use crate::error::BoxError;

/// Credentials from the AWS SDK's providers.
///
/// ```
/// use tower_sigv4::{AwsProvider, SigV4Layer, Signer};
///
/// let layer = SigV4Layer::new(Signer::new("s3", "us-east-1")?, AwsProvider::default_chain());
/// # Ok::<(), tower_sigv4::Error>(())
/// ```
#[derive(Clone)]
pub struct AwsProvider(Option<SharedCredentialsProvider>);

impl AwsProvider {
    /// Uses AWS's default chain: the environment, profiles (with SSO and assumed roles), web
    /// identity, container credentials and instance metadata.
    ///
    /// The configuration is loaded afresh each time that credentials are needed, so a rotated or
    /// mended file is seen.
    pub fn default_chain() -> Self {
        Self(None)
    }

    /// Uses any `aws-credential-types` provider.
    pub fn new(provider: impl ProvideCredentials + 'static) -> Self {
        Self(Some(SharedCredentialsProvider::new(provider)))
    }
}

impl CredentialProvider for AwsProvider {
    async fn credentials(&self) -> Result<Credentials, BoxError> {
        let provider = match &self.0 {
            Some(provider) => provider.clone(),
            // The SDK's chain reads its files once, and tells the cause of a failure only once.
            None => (aws_config::load_defaults(BehaviorVersion::latest()).await)
                .credentials_provider()
                .ok_or("aws-config has no credential provider")?,
        };
        let theirs = provider.provide_credentials().await?;
        let ours = Credentials::new(theirs.access_key_id(), theirs.secret_access_key())?
            .with_session_token(theirs.session_token().unwrap_or_default())?
            .with_use_past_expiry(theirs.get_property::<StaticStabilityEligible>().is_some());
        Ok(match theirs.expiry() {
            Some(expiry) => ours.with_expiry(expiry),
            None => ours,
        })
    }
}

/// The inner provider is left out, since its `Debug` may show secrets.
impl fmt::Debug for AwsProvider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AwsProvider").finish_non_exhaustive()
    }
}
