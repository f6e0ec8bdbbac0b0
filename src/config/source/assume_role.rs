use std::{any::Any, fmt, sync::Arc, time::Duration};

use super::sts::{self, Role, SessionOptions};
use crate::{
    config::{Config, shared::SharedCredentials},
    credentials::{CredentialCache, CredentialProvider, Credentials, misplaced},
    error::{BoxError, Error},
    runtime,
};

/// A provider that assumes a role with the credentials of another.
///
/// It calls STS each time that it is asked. A layer or a client caches the result; to use one role
/// in several of them, or in single requests, put it in a [`CredentialCache`]. A request that has
/// the role itself in its extensions fails, rather than be signed with other credentials.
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
    options: SessionOptions,
    source: P,
    config: Config,
}

impl<P: CredentialProvider> AssumeRole<P> {
    /// Assumes `role_arn` with the credentials of `source`.
    ///
    /// `config` supplies only the HTTP client, the endpoint and the region for the call to STS. If
    /// no region is configured, the EC2 instance's is used once `config` has had credentials from
    /// the instance, and otherwise `us-east-1`.
    ///
    /// Roles whose `source` is the same [`Config`] or [`CredentialCache`] share its credentials
    /// while they are fresh.
    pub fn new(role_arn: impl Into<String>, source: P, config: &Config) -> Self {
        misplaced::register::<Self>();
        let role = Role::new(role_arn.into());
        Self { role, options: SessionOptions::default(), source, config: config.clone() }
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

    /// Sets how long each session lasts: from 15 minutes to the role's maximum. STS's default is
    /// an hour.
    #[must_use]
    pub fn with_duration(mut self, duration: Duration) -> Self {
        self.role.seconds = Some(duration.as_secs());
        self
    }

    /// Sets the session policy, a JSON document. The session may then do only what both the role
    /// and its session policies allow.
    ///
    /// ```
    /// # use tower_sigv4::{AssumeRole, Config};
    /// fn for_tenant(config: &Config, tenant: u64) -> AssumeRole<Config> {
    ///     let policy = serde_json::json!({
    ///         "Version": "2012-10-17",
    ///         "Statement": [{
    ///             "Effect": "Allow",
    ///             "Action": "s3:GetObject",
    ///             "Resource": format!("arn:aws:s3:::my-bucket/{tenant}/*"),
    ///         }],
    ///     });
    ///     AssumeRole::new("arn:aws:iam::123456789012:role/tenant", config.clone(), config)
    ///         .with_policy(policy.to_string())
    ///         .with_tag("tenant", tenant.to_string())
    /// }
    /// ```
    #[must_use]
    pub fn with_policy(mut self, json: impl Into<String>) -> Self {
        self.options.policy = Some(json.into());
        self
    }

    /// Adds a managed policy as a [session policy](Self::with_policy). Call it once for each.
    #[must_use]
    pub fn with_policy_arn(mut self, arn: impl Into<String>) -> Self {
        self.options.policy_arns.push(arn.into());
        self
    }

    /// Adds a session tag, which policies read as `aws:PrincipalTag/KEY`. Call it once for each.
    ///
    /// The role's trust policy must allow `sts:TagSession`.
    #[must_use]
    pub fn with_tag(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.options.tags.push((key.into(), value.into()));
        self
    }

    async fn assume(&self, source: Credentials) -> Result<Credentials, Error> {
        let (role, options, config) =
            (self.role.clone(), self.options.clone(), self.config.clone());
        let call = async move {
            let region = config.sts_region().await?;
            let (settings, network) = (config.settings(), config.network());
            sts::assume_with(settings, network, &region, &role, &options, source).await
        };
        runtime::with_runtime(call).await?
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
