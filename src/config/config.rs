use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use super::{
    ConfigBuilder, CredentialSource,
    chain::{Chain, Occasion},
    endpoint, failure,
    file::blocking,
    network::Network,
    settings::{Inputs, Settings, check_region},
    source::{instance, sts},
};
use crate::{
    credentials::{CredentialCache, CredentialProvider, Credentials},
    error::{BoxError, Error, ErrorKind},
    runtime,
    sign::Signer,
};

/// Credentials, the region and endpoints, from wherever the AWS CLI finds them.
///
/// It is a [`CredentialProvider`] that takes the first of these that is configured:
///
/// 1. `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`
/// 2. the profile: keys, `credential_process`, a role, or through the AWS CLI also SSO, `aws login`
///    and MFA
/// 3. web identity, as on EKS
/// 4. the key files of older tools: `AWS_CREDENTIAL_FILE`, then `BOTO_CONFIG` or else
///    `/etc/boto.cfg` and `~/.boto`
/// 5. the container's endpoint, as on ECS and with EKS Pod Identity
/// 6. the EC2 instance
///
/// If a source is configured and fails, that is an error, and the next source is not tried. Once a
/// source has given credentials it is the only one used, and its keys or token are read again at
/// each refresh. Clones are cheap.
///
/// Like any provider, it goes to the source each time that its
/// [`credentials`](CredentialProvider::credentials) method is called. To read the credentials
/// yourself, use [`credential_cache`](Self::credential_cache), which calls STS only to refresh them.
///
/// ```no_run
/// use tower_sigv4::{Config, SigV4Layer};
///
/// # async fn example() -> Result<(), tower_sigv4::Error> {
/// let config = Config::load()?;
/// let url = config.endpoint("dynamodb").await?;
/// let layer = SigV4Layer::by_host(config);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Config {
    inner: Arc<ConfigInner>,
    /// The credentials and clock that its clients and roles share. The cache's provider holds
    /// `inner`, so inside `inner` it would keep itself alive.
    cache: CredentialCache,
}

struct ConfigInner {
    /// As they were when loaded.
    settings: Settings,
    /// What those settings name, unless they have a mistake.
    loaded_chain: Option<Chain>,
    /// The first to give credentials. No other is used afterwards.
    chain: OnceLock<Chain>,
    network: Network,
}

impl Config {
    /// Reads the environment and the profile files. It touches no network and runs no program.
    ///
    /// # Errors
    ///
    /// As for [`ConfigBuilder::load`].
    pub fn load() -> Result<Self, Error> {
        Self::builder().load()
    }

    /// Begins a configuration with a profile or an HTTP client of your choice.
    pub fn builder() -> ConfigBuilder {
        ConfigBuilder::new()
    }

    /// Returns the region: `AWS_REGION`, `AWS_DEFAULT_REGION`, the profile's, or the instance's if
    /// that is where the credentials come from. Only the last needs a call, which is made once.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NoRegion`] if there is none, and [`ErrorKind::InvalidConfig`] if it is malformed.
    pub async fn region(&self) -> Result<String, Error> {
        const NONE: &str = "no region is configured; set AWS_REGION, or `region` in the profile";
        if let Some(region) = self.settings().region()? {
            return Ok(region.to_owned());
        }
        if !self.expected_chain().is_some_and(Chain::begins_at_instance) {
            return Err(Error::new(ErrorKind::NoRegion, NONE));
        }
        let inner = Arc::clone(&self.inner);
        let ask = async move { instance::region(&inner.settings, &inner.network).await };
        let region = runtime::with_runtime(ask).await.flatten();
        region.map_err(|cause| Error::caused_by(ErrorKind::NoRegion, NONE, cause))
    }

    /// Returns a service's URL, with no slash at its end: the
    /// [configured one](Self::configured_endpoint), or AWS's in the [region](Self::region), with FIPS
    /// and dual-stack if they are asked for.
    ///
    /// `service` is the AWS CLI's name for it (`logs`), its ID (`CloudWatch Logs`) or the label in
    /// its host. AWS's URL is the one that botocore's endpoint rules give.
    ///
    /// # Errors
    ///
    /// Those of the two, and [`ErrorKind::UnknownHost`] if the service is unknown or has no such
    /// host.
    pub async fn endpoint(&self, service: &str) -> Result<String, Error> {
        match self.configured_endpoint(service)? {
            Some(url) => Ok(url),
            None => self.endpoint_in(service, &self.region().await?),
        }
    }

    /// Returns a service's URL as [`endpoint`](Self::endpoint) does, for a region of your choice.
    ///
    /// # Errors
    ///
    /// As for [`endpoint`](Self::endpoint).
    pub fn endpoint_in(&self, service: &str, region: &str) -> Result<String, Error> {
        endpoint::url(self.settings(), service, check_region(region)?)
    }

    /// Returns the signer for requests to a service's [`endpoint`](Self::endpoint).
    ///
    /// It knows the signing name, and the region that a global service is signed for. A configured
    /// endpoint is signed for the configured [region](Self::region); S3's needs none, and is then
    /// signed for `us-east-1`.
    ///
    /// ```
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), tower_sigv4::Error> {
    /// let config = tower_sigv4::Config::builder().environment([("AWS_REGION", "eu-west-1")]).load()?;
    /// assert_eq!(config.signer("bedrock-runtime").await?.service(), "bedrock");
    /// assert_eq!(config.signer("iam").await?.region(), "us-east-1");
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`endpoint`](Self::endpoint), and [`ErrorKind::Unsupported`] if the service takes no
    /// SigV4.
    pub async fn signer(&self, service: &str) -> Result<Signer, Error> {
        let needs_no_region =
            endpoint::is_s3(service) && self.configured_endpoint(service)?.is_some();
        let region = match self.region().await {
            // The AWS CLI does so too, and most stores that imitate S3 have no regions.
            Err(error) if error.kind() == ErrorKind::NoRegion && needs_no_region => {
                "us-east-1".to_owned()
            }
            region => region?,
        };
        endpoint::signer(self.settings(), service, &region)
    }

    /// Returns the URL that takes the place of AWS's for a service, if one is configured: in
    /// `AWS_ENDPOINT_URL_<SERVICE>`, `AWS_ENDPOINT_URL`, the profile's `services` section or its
    /// `endpoint_url`.
    ///
    /// Those are named after the service's ID, which any of its names finds: `logs` reads
    /// `AWS_ENDPOINT_URL_CLOUDWATCH_LOGS`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidConfig`] if it is no HTTP URL, or the `services` section is missing.
    pub fn configured_endpoint(&self, service: &str) -> Result<Option<String>, Error> {
        endpoint::configured(self.settings(), service)
    }

    /// Returns the cache of these credentials, which this `Config`'s clients also use.
    ///
    /// ```no_run
    /// # async fn example() -> Result<(), tower_sigv4::Error> {
    /// let config = tower_sigv4::Config::load()?;
    /// let credentials = config.credential_cache().credentials().await?;
    /// let secret = credentials.expose_secret_access_key()?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn credential_cache(&self) -> CredentialCache {
        self.cache.clone()
    }

    /// Returns where the credentials come from, once there have been any.
    pub fn credential_source(&self) -> Option<CredentialSource> {
        self.inner.chain.get().map(Chain::source)
    }

    /// `AWS_MAX_ATTEMPTS`, or the profile's `max_attempts`.
    #[cfg(feature = "reqwest")]
    pub(crate) fn max_attempts(&self) -> Result<Option<u32>, Error> {
        self.settings().attempts("AWS_MAX_ATTEMPTS", "max_attempts")
    }

    /// The `addressing_style` in the profile's `s3` block.
    #[cfg(feature = "reqwest")]
    pub(crate) fn s3_addressing_style(&self) -> Option<&str> {
        self.settings().s3("addressing_style")
    }

    /// Whether a service has this name, in any region.
    #[cfg(feature = "reqwest")]
    pub(crate) fn is_known_service(service: &str) -> bool {
        endpoint::is_known(service)
    }

    /// Begins a client that follows no redirect and trusts the configured CA bundle.
    #[cfg(feature = "reqwest")]
    pub(crate) fn reqwest_builder(&self) -> Result<reqwest::ClientBuilder, Error> {
        super::network::reqwest_builder(self.settings())
    }

    /// As [`signer`](Self::signer), whatever region is configured.
    #[cfg(feature = "reqwest")]
    pub(crate) fn signer_in(&self, service: &str, region: &str) -> Result<Signer, Error> {
        endpoint::signer(self.settings(), service, region)
    }

    /// A layer with these credentials. All that this returns share one cache of them.
    #[cfg(feature = "reqwest")]
    pub(crate) fn signing_layer(&self) -> crate::middleware::SigV4Layer {
        crate::middleware::SigV4Layer::by_host(self.credential_cache())
    }

    pub(super) fn new(inputs: Inputs, network: Network) -> Result<Self, Error> {
        let settings = Settings::read(Arc::new(inputs))?;
        let loaded_chain = Chain::resolve(settings.clone()).ok();
        let inner =
            Arc::new(ConfigInner { settings, loaded_chain, chain: OnceLock::new(), network });
        let source = Arc::clone(&inner);
        let cache = CredentialCache::new(move || Arc::clone(&source).fetch());
        Ok(Self { inner, cache })
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.inner.settings
    }

    pub(super) fn network(&self) -> &Network {
        &self.inner.network
    }

    /// The region whose STS is called for an `AssumeRole`.
    pub(super) async fn sts_region(&self) -> Result<String, Error> {
        match self.inner.chain.get() {
            Some(chain) => chain.sts_region(self.network()).await,
            None => Ok(self.settings().region()?.unwrap_or(sts::DEFAULT_REGION).to_owned()),
        }
    }

    /// The cache that a role takes these credentials from. `None` if they are keys, which cost
    /// nothing to read and may have been rotated.
    pub(super) fn cache_for_roles(&self) -> Option<&CredentialCache> {
        match self.expected_chain()?.source() {
            CredentialSource::Environment | CredentialSource::Profile => None,
            _ => Some(&self.cache),
        }
    }

    /// The chain in use or, until there is one, the chain that was loaded.
    fn expected_chain(&self) -> Option<&Chain> {
        self.inner.chain.get().or(self.inner.loaded_chain.as_ref())
    }
}

impl ConfigInner {
    async fn fetch(self: Arc<Self>) -> Result<Credentials, BoxError> {
        Ok(match self.chain.get() {
            Some(chain) => chain.fetch(&self.network, Occasion::Refresh).await?,
            None => self.search().await?,
        })
    }

    /// Looks through the sources, by the files as they are now.
    async fn search(&self) -> Result<Credentials, Error> {
        let inputs = Arc::clone(&self.settings.inputs);
        let chain = blocking(move || Chain::resolve(Settings::read(inputs)?)).await?;
        if self.loaded_chain.as_ref().is_some_and(|loaded| loaded.is_lost_in(&chain)) {
            return Err(failure(format!(
                "the profile `{}` in {} no longer has the source of credentials that it had when \
                 it was loaded",
                self.settings.profile_name(),
                self.settings.inputs.files,
            )));
        }
        let credentials = chain.fetch(&self.network, Occasion::Search).await?;
        tracing::debug!(source = ?chain.source(), "found credentials");
        self.chain.get_or_init(|| chain);
        Ok(credentials)
    }
}

impl CredentialProvider for Config {
    async fn credentials(&self) -> Result<Credentials, BoxError> {
        runtime::with_runtime(Arc::clone(&self.inner).fetch()).await?
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("profile", &self.settings().profile_name())
            .field("credential_source", &self.credential_source())
            .finish_non_exhaustive()
    }
}
