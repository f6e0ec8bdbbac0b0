use std::{fmt, time::Duration};

use super::sts::{self, Role};
use crate::{
    config::Config,
    credentials::{CredentialProvider, Credentials},
    error::BoxError,
};

/// A provider that assumes a role with the credentials of another.
///
/// ```
/// use std::time::Duration;
/// use tower_sigv4::{AssumeRole, Config, SigV4Layer};
///
/// fn for_customer(config: &Config, role_arn: &str, external_id: &str) -> SigV4Layer {
///     let role = AssumeRole::new(role_arn, config.clone(), config)
///         .with_external_id(external_id)
///         .with_duration(Duration::from_secs(900));
///     SigV4Layer::by_host(role)
/// }
/// ```
#[derive(Clone)]
pub struct AssumeRole<P> {
    role: Role,
    source: P,
    config: Config,
}

impl<P: CredentialProvider> AssumeRole<P> {
    /// Assumes `role_arn` with the credentials of `source`.
    ///
    /// `config` supplies only the way to STS: the HTTP client, the endpoint, and the region, which
    /// is `us-east-1` if none is configured.
    pub fn new(role_arn: impl Into<String>, source: P, config: &Config) -> Self {
        Self { role: Role::new(role_arn.into()), source, config: config.clone() }
    }

    /// Sets the external ID that the role's trust policy asks for.
    #[must_use]
    pub fn with_external_id(mut self, id: impl Into<String>) -> Self {
        self.role.external_id = Some(id.into());
        self
    }

    /// Sets the name that CloudTrail shows. The default is `tower-sigv4-` and the time.
    #[must_use]
    pub fn with_session_name(mut self, name: impl Into<String>) -> Self {
        self.role.session_name = Some(name.into());
        self
    }

    /// Sets how long each session lasts: from 15 minutes to the role's most. STS's default is an
    /// hour.
    #[must_use]
    pub fn with_duration(mut self, duration: Duration) -> Self {
        self.role.seconds = Some(duration.as_secs());
        self
    }
}

impl<P: CredentialProvider> CredentialProvider for AssumeRole<P> {
    async fn credentials(&self) -> Result<Credentials, BoxError> {
        let source = self.source.credentials().await?;
        Ok(sts::assume(self.config.settings(), self.config.network(), &self.role, source).await?)
    }
}

impl<P> fmt::Debug for AssumeRole<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AssumeRole").field("role_arn", &self.role.arn).finish_non_exhaustive()
    }
}
