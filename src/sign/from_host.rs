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
        with_scope_of(host.as_ref(), Self::for_scope)
    }

    /// The region `*` means SigV4a.
    pub(crate) fn for_scope(service: &str, region: &str) -> Result<Self, Error> {
        match region {
            #[cfg(feature = "sigv4a")]
            "*" => Self::sigv4a(service, ["*"]),
            #[cfg(not(feature = "sigv4a"))]
            "*" => {
                let message = "this host needs SigV4a; enable the `sigv4a` feature";
                Err(Error::new(ErrorKind::Unsupported, message))
            }
            _ => Self::new(service, region),
        }
    }
}

/// Lends the service and region that a host stands for to `found`.
pub(crate) fn with_scope_of<T>(
    host: &str,
    found: impl FnOnce(&str, &str) -> Result<T, Error>,
) -> Result<T, Error> {
    let is_plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.');
    let lowered;
    let name = if host.bytes().fold(true, |all, byte| all & is_plain(byte)) {
        host
    } else {
        lowered = host.to_ascii_lowercase();
        // Anything else may be a whole URL, whose query must stay out of the error.
        if !lowered.bytes().all(|byte| is_plain(byte) || b"_:[]".contains(&byte)) {
            return Err(Error::new(ErrorKind::UnknownHost, "expected a host name, not a URL"));
        }
        let has_port = |(_, port): &(&str, &str)| port.parse::<u16>().is_ok();
        lowered.rsplit_once(':').filter(has_port).map_or(&*lowered, |(name, _)| name)
    };
    let (service, region) = locate(name.strip_suffix('.').unwrap_or(name)).ok_or_else(|| {
        let message = format!("the host {name:?} does not tell its service and region; name them");
        Error::new(ErrorKind::UnknownHost, message)
    })?;
    found(service, region)
}
