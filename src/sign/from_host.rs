//! Making a signer from a host name.

use super::Signer;
use crate::{
    error::{Error, ErrorKind},
    host::locate,
};

impl Signer {
    /// Makes a signer for the service and region that an AWS host name stands for.
    ///
    /// It knows the regional, global, FIPS, dual-stack and VPC endpoints of every partition, and
    /// the hosts of S3 buckets and access points, API Gateway, Lambda URLs and OpenSearch. A
    /// Multi-Region Access Point selects SigV4a for all regions. A port is ignored.
    ///
    /// `bucket.s3.amazonaws.com` gives `us-east-1`, as it does in AWS's own data. For a bucket
    /// elsewhere, use the host that names its region.
    ///
    /// ```
    /// use tower_sigv4::Signer;
    ///
    /// let signer = Signer::from_host("bedrock-runtime.eu-west-3.amazonaws.com")?;
    /// assert_eq!((signer.service(), signer.region()), ("bedrock", "eu-west-3"));
    /// assert!(Signer::from_host("api.example.com").is_err());
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`ErrorKind::UnknownHost`] if the name does not tell both, or is of a service newer than
    ///   this release. It never guesses.
    /// - [`ErrorKind::Unsupported`] if the host needs SigV4a and the `sigv4a` feature is off.
    pub fn from_host(host: impl AsRef<str>) -> Result<Self, Error> {
        let host = host.as_ref().to_ascii_lowercase();
        // Anything else may be a whole URL, whose query must stay out of the error.
        if !host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._:[]".contains(&byte)) {
            return Err(Error::new(ErrorKind::UnknownHost, "expected a host name, not a URL"));
        }
        let has_port = |(_, port): &(&str, &str)| port.parse::<u16>().is_ok();
        let name = host.rsplit_once(':').filter(has_port).map_or(&*host, |(name, _)| name);
        match locate(name.strip_suffix('.').unwrap_or(name)) {
            #[cfg(feature = "sigv4a")]
            Some((service, "*")) => Self::sigv4a(service, ["*"]),
            #[cfg(not(feature = "sigv4a"))]
            Some((_, "*")) => {
                let message = format!("{name} needs SigV4a; enable the `sigv4a` feature");
                Err(Error::new(ErrorKind::Unsupported, message))
            }
            Some((service, region)) => Self::new(service, region),
            None => {
                let message =
                    format!("the host {name:?} does not tell its service and region; name them");
                Err(Error::new(ErrorKind::UnknownHost, message))
            }
        }
    }
}
