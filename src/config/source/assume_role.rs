use std::{any::Any, fmt, sync::Arc, time::Duration};

use super::sts::{self, Role};
use crate::{
    config::{Config, shared::SharedCredentials},
    credentials::{CredentialCache, CredentialProvider, Credentials},
    error::{BoxError, Error},
};

/// A provider that assumes a role with the credentials of another.
///
/// It calls STS each time that it is asked. A layer or a client caches the result; to use one role
/// in several of them, or in single requests, put it in a [`CredentialCache`].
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
    /// `config` supplies only the way to STS: the HTTP client, the endpoint, and the region. If
    /// none is configured, that is the instance's once `config` has had credentials from it, and
    /// otherwise `us-east-1`.
    ///
    /// Roles whose `source` is the same [`Config`] or [`CredentialCache`] share its credentials
    /// while they are fresh.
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

    async fn assume(&self, source: Credentials) -> Result<Credentials, Error> {
        let config = &self.config;
        let region = config.sts_region().await?;
        sts::assume(config.settings(), config.network(), &region, &self.role, source).await
    }

    /// The cache that the source's credentials are kept in, if there is one.
    fn source_cache(&self) -> Option<&CredentialCache> {
        let source: &dyn Any = &self.source;
        let config: Option<&Config> =
            source.downcast_ref().or_else(|| source.downcast_ref::<Arc<Config>>().map(Arc::as_ref));
        config.map_or_else(|| CredentialCache::downcast(source), Config::cache_for_roles)
    }
}

impl<P: CredentialProvider> CredentialProvider for AssumeRole<P> {
    async fn credentials(&self) -> Result<Credentials, BoxError> {
        let Some(shared) = self.source_cache().map(SharedCredentials::new) else {
            return Ok(self.assume(self.source.credentials().await?).await?);
        };
        let (source, generation) = shared.get().await?;
        match self.assume(source).await {
            // The source's credentials were revoked before their expiry.
            Err(error) if sts::has_refused_source(&error) => shared.discard(generation),
            result => return Ok(result?),
        }
        let (source, _) = shared.get().await?;
        Ok(self.assume(source).await?)
    }
}

impl<P> fmt::Debug for AssumeRole<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AssumeRole").field("role_arn", &self.role.arn).finish_non_exhaustive()
    }
}
