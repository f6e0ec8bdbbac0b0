//! Making a client from the configuration.

use http::HeaderMap;
use reqwest::ClientBuilder;

use super::{
    base_url::{BaseUrl, Endpoint},
    buckets::AddressingStyle,
    service_client::ServiceClient,
    stack::{ClientSettings, HttpSender},
};
use crate::{
    config::{Config, ServiceModel},
    error::{Error, ErrorKind},
    host::locate,
    retry::RetryLayer,
    sign::Family,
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
        let region = match self.region().await {
            // Only a configured URL gets this far with no region.
            Err(error) if error.kind() == ErrorKind::NoRegion => likely_region(&url),
            region => region?,
        };
        self.client_in(service, &region)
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
        let signer = self.signer_in(service, region)?;
        let is_s3 = signer.family() == Family::S3;
        let is_custom = self.configured_endpoint(service)?.is_some();
        if !is_custom {
            self.warn_of_misplaced_endpoint(service);
        }
        let model = ServiceModel::of(service);
        let base_url = BaseUrl::new(Endpoint {
            style: AddressingStyle::parse(self.s3_addressing_style().filter(|_| is_s3))?,
            url: Endpoint::parse_url(&url)?,
            is_custom,
            signer,
            model,
            s3: self.s3_settings(),
        });
        let retry = match self.max_attempts()? {
            Some(attempts) => RetryLayer::new().with_attempts(attempts),
            None => RetryLayer::new(),
        };
        let connections = self.connections(if is_s3 { for_s3 } else { |builder| builder })?;
        Ok(ServiceClient::new(ClientSettings {
            signing: base_url.scope(self.signing_layer()),
            base_url,
            retry,
            http: HttpSender::Own(connections),
            headers: HeaderMap::new(),
            api_key: if model.takes_api_key { self.bedrock_authorization()? } else { None },
            trace_id: self.lambda_trace_id(),
            call_layers: None,
            attempt_layers: None,
        }))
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
