//! Making a client from the configuration.

use reqwest::ClientBuilder;

use super::{
    base_url::BaseUrl,
    buckets::AddressingStyle,
    service_client::ServiceClient,
    stack::{ClientSettings, HttpSender},
};
use crate::{
    config::Config,
    error::{Error, ErrorKind},
    host::locate,
    retry::RetryLayer,
    sign::{Family, Signer},
};

impl Config {
    /// Returns a client for one service, on AWS or at its [configured](Self::configured_endpoint)
    /// URL. It needs the `reqwest` feature.
    ///
    /// `service` is named as for [`endpoint`](Self::endpoint). A configured URL needs no region:
    /// without one it is signed for the region in its host, or for `us-east-1`.
    /// [`client_in`](Self::client_in) takes a region.
    ///
    /// The clients of one `Config` share their credentials, which are not fetched before the first
    /// request. Each has its own connections and retry budget, so make it once and clone it.
    ///
    /// # Errors
    ///
    /// Those of [`signer`](Self::signer), and [`ErrorKind::InvalidConfig`] if `AWS_MAX_ATTEMPTS`,
    /// `AWS_CA_BUNDLE` or S3's `addressing_style` cannot be used, or the URL is `https` and reqwest
    /// was built without TLS.
    pub async fn client(&self, service: &str) -> Result<ServiceClient, Error> {
        check_service(service)?;
        let url = self.endpoint(service).await?;
        let signer = match self.signer(service).await {
            // Only a configured URL gets this far with no region.
            Err(error) if error.kind() == ErrorKind::NoRegion => {
                self.signer_in(service, &likely_region(&url))?
            }
            signer => signer?,
        };
        self.client_at(&url, signer)
    }

    /// Returns a client as [`client`](Self::client) does, for a region of your choice. None need
    /// be configured.
    ///
    /// A configured URL is still used, and is signed for this region.
    ///
    /// ```
    /// # let config = tower_sigv4::Config::builder().environment([("AWS_REGION", "us-east-1")]).load()?;
    /// let sqs = config.client_in("sqs", "eu-west-1")?;
    /// assert_eq!(sqs.url("/"), "https://sqs.eu-west-1.amazonaws.com/");
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`client`](Self::client), and [`ErrorKind::InvalidConfig`] if the region is malformed.
    pub fn client_in(&self, service: &str, region: &str) -> Result<ServiceClient, Error> {
        check_service(service)?;
        let url = self.endpoint_in(service, region)?;
        self.client_at(&url, self.signer_in(service, region)?)
    }

    fn client_at(&self, url: &str, signer: Signer) -> Result<ServiceClient, Error> {
        let style = match signer.family() {
            Family::S3 => Some(AddressingStyle::parse(self.s3_addressing_style())?),
            _ => None,
        };
        let base_url = BaseUrl::parse(url, style)?;
        let retry = match self.max_attempts()? {
            Some(attempts) => RetryLayer::new().with_attempts(attempts),
            None => RetryLayer::new(),
        };
        let is_s3 = signer.family() == Family::S3;
        let http =
            HttpSender::Own(self.connections(if is_s3 { for_s3 } else { |builder| builder })?);
        let signing = base_url.scope(self.signing_layer(), signer.clone());
        Ok(ServiceClient::new(ClientSettings { base_url, signer, retry, signing, http }))
    }
}

fn for_s3(builder: ClientBuilder) -> ClientBuilder {
    // HTTP/2 would put all of an upload's parts on one connection.
    let builder = builder.http1_only();
    // Any crate in the program can turn on reqwest's decompression, and an object that was stored
    // with a `content-encoding` would then not come back as it is.
    builder.no_gzip().no_brotli().no_deflate().no_zstd()
}

/// Comes before the search for a region, whose failure would hide a misspelt name.
fn check_service(service: &str) -> Result<(), Error> {
    if Config::is_known_service(service) {
        return Ok(());
    }
    let message = format!(
        "no service is known as {service:?}; use the AWS CLI's name for it, which `aws help` \
         lists, or for a service that is newer than this crate, give `SigV4Layer::new` a \
         `Signer::new(signing_name, region)`"
    );
    Err(Error::new(ErrorKind::UnknownHost, message))
}

/// The region that a URL names, if it is AWS's. An emulator takes any.
fn likely_region(url: &str) -> String {
    let url = reqwest::Url::parse(url).ok();
    let scope = url.as_ref().and_then(|url| locate(url.host_str()?));
    scope.map_or("us-east-1", |(_, region)| region).to_owned()
}
