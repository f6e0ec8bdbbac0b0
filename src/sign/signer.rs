use std::{fmt, sync::Arc};

use http::{HeaderName, uri::Authority};

use super::rules::{Family, PathEncoding, Rules};
use crate::{
    credentials::check_scope_part,
    error::{Error, ErrorKind},
    host::{is_region, signing_name_meant},
};

/// What to sign for: a service, a region and the rules that go with them.
///
/// The service's name picks the rules, and the `with_` methods override them. A signer is cheap to
/// clone. Hand it to a [`SigV4Layer`](crate::SigV4Layer), or call it yourself: it does no I/O and
/// needs no runtime.
///
/// ```
/// use std::time::SystemTime;
/// use tower_sigv4::{Credentials, PayloadHash, Signer};
///
/// let signer = Signer::new("sqs", "eu-west-1")?;
/// let credentials = Credentials::new("AKIDEXAMPLE", "secret")?;
///
/// let mut request = http::Request::post("https://sqs.eu-west-1.amazonaws.com/")
///     .header("content-type", "application/x-www-form-urlencoded")
///     .body("Action=ListQueues")?;
/// let hash = PayloadHash::of(request.body());
/// signer.sign(&mut request, hash, &credentials, SystemTime::now())?;
///
/// assert!(request.headers().contains_key("authorization"));
/// # Ok::<(), tower_sigv4::BoxError>(())
/// ```
#[derive(Clone)]
pub struct Signer(Arc<SignerInner>);

#[derive(Clone)]
struct SignerInner {
    service: Box<str>,
    /// For SigV4a, the regions joined by commas.
    region: Box<str>,
    /// What follows the date in the credential scope.
    scope: Box<str>,
    algorithm: Algorithm,
    rules: Rules,
    explains: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Algorithm {
    V4,
    #[cfg(feature = "sigv4a")]
    V4a {
        deterministic: bool,
    },
}

impl Signer {
    /// Makes a SigV4 signer from a service's signing name and a region.
    ///
    /// The signing name is not always the host's label: `bedrock-runtime` signs as `bedrock`.
    /// [`from_host`](Self::from_host) knows these, and a name that AWS would refuse logs a warning.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidScope`] if either is empty or holds anything but visible ASCII other
    /// than `/` and `,`, if the region holds a `*`, which only SigV4a allows, or if the two are
    /// plainly swapped.
    pub fn new(service: impl AsRef<str>, region: impl AsRef<str>) -> Result<Self, Error> {
        let region = region.as_ref();
        check_scope_part(ErrorKind::InvalidScope, "region", region)?;
        if region.contains('*') {
            return Err(Error::new(ErrorKind::InvalidScope, "a region with '*' needs SigV4a"));
        }
        if is_region(service.as_ref()) {
            return Err(Error::new(
                ErrorKind::InvalidScope,
                "the service comes first, then the region",
            ));
        }
        Self::build(service.as_ref(), region, Algorithm::V4)
    }

    /// Makes a SigV4a signer, whose signatures hold in several regions.
    ///
    /// A region may end in a wildcard, as `*` and `us-*` do.
    ///
    /// ```
    /// let signer = tower_sigv4::Signer::sigv4a("s3", ["us-*", "eu-west-1"])?;
    /// assert_eq!(signer.region(), "us-*,eu-west-1");
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidScope`] if there is no region, or a name is empty or holds anything but
    /// visible ASCII other than `/` and `,`.
    #[cfg(feature = "sigv4a")]
    pub fn sigv4a(
        service: impl AsRef<str>,
        regions: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, Error> {
        let mut set = String::new();
        for region in regions {
            check_scope_part(ErrorKind::InvalidScope, "region", region.as_ref())?;
            set.extend([",", region.as_ref()]);
        }
        let set = set
            .strip_prefix(',')
            .ok_or_else(|| Error::new(ErrorKind::InvalidScope, "the region set is empty"))?;
        Self::build(service.as_ref(), set, Algorithm::V4a { deterministic: false })
    }

    /// Sets how the path is escaped. S3 has [`Single`](PathEncoding::Single), and other services
    /// [`Double`](PathEncoding::Double).
    #[must_use]
    pub fn with_path_encoding(self, encoding: PathEncoding) -> Self {
        self.edit(|inner| inner.rules.path_encoding = encoding)
    }

    /// Sets whether `.`, `..` and repeated slashes are removed from the path that is signed. They
    /// are, except for S3.
    #[must_use]
    pub fn with_path_normalization(self, normalize: bool) -> Self {
        self.edit(|inner| inner.rules.normalize_path = normalize)
    }

    /// Sets whether `x-amz-content-sha256` is added.
    ///
    /// By default S3, OpenSearch Serverless and VPC Lattice always get it, and other services when
    /// its value is not the body's digest. A request in chunks gets it whatever this says.
    #[must_use]
    pub fn with_payload_hash_header(self, send: bool) -> Self {
        self.edit(|inner| inner.rules.payload_hash_header = Some(send))
    }

    /// Sets whether the session token is signed, or added afterwards. It is signed, except in IoT
    /// Core's presigned URLs.
    #[must_use]
    pub fn with_token_signing(self, signed: bool) -> Self {
        self.edit(|inner| {
            inner.rules.sign_token_in_header = signed;
            inner.rules.sign_token_in_query = signed;
        })
    }

    /// Leaves a header out of the signature, because something on the way changes it.
    ///
    /// `host`, `x-amz-date` and `x-amz-region-set` are always signed, and the token follows
    /// [`with_token_signing`](Self::with_token_signing).
    #[must_use]
    pub fn with_unsigned_header(self, name: HeaderName) -> Self {
        self.edit(|inner| inner.rules.headers.push((name, false)))
    }

    /// Signs a header that is left out by default, such as `user-agent`.
    ///
    /// The defaults are `user-agent`, `accept-encoding`, `expect`, hop-by-hop and tracing headers,
    /// `proxy-*`, `sec-websocket-*` and `x-forwarded-*`. `authorization` and the headers that
    /// `connection` names are never signed.
    #[must_use]
    pub fn with_signed_header(self, name: HeaderName) -> Self {
        self.edit(|inner| inner.rules.headers.push((name, true)))
    }

    /// Signs for this host, wherever the request is sent.
    ///
    /// Use it when CloudFront or a tunnel rewrites `Host` on the way to the service.
    #[must_use]
    pub fn with_signing_host(self, host: Authority) -> Self {
        self.edit(|inner| inner.rules.signing_host = Some(host))
    }

    /// Sets whether SigV4a uses RFC 6979, so that the same input gives the same signature.
    ///
    /// That is several times slower than aws-lc-rs's random nonces. SigV4 and the `rust-crypto`
    /// back end are always deterministic.
    #[cfg(feature = "sigv4a")]
    #[must_use]
    pub fn with_deterministic_signatures(self, deterministic: bool) -> Self {
        self.edit(|inner| {
            if inner.algorithm != Algorithm::V4 {
                inner.algorithm = Algorithm::V4a { deterministic };
            }
        })
    }

    /// Sets whether to keep an [`Explanation`](crate::Explanation) of each request's signature.
    ///
    /// It comes with the [`Signature`](crate::Signature), and the layer puts it in the response's
    /// extensions. It is off by default, and then costs nothing.
    #[must_use]
    pub fn with_explanations(self, explain: bool) -> Self {
        self.edit(|inner| inner.explains = explain)
    }

    /// Returns the service's signing name.
    pub fn service(&self) -> &str {
        &self.0.service
    }

    /// Returns the region, or SigV4a's regions joined by commas.
    pub fn region(&self) -> &str {
        &self.0.region
    }

    /// The same signer, with all its settings, under another signing name of its family.
    #[cfg(feature = "config")]
    pub(crate) fn renamed(self, service: &str) -> Self {
        self.edit(|inner| {
            inner.service = service.into();
            inner.scope = scope_after_date(service, &inner.region, inner.algorithm);
        })
    }

    pub(crate) fn family(&self) -> Family {
        self.0.rules.family
    }

    /// Refuses a use that AWS defines for SigV4 only.
    pub(crate) fn require_v4(&self, what: &str) -> Result<(), Error> {
        if self.algorithm() == Algorithm::V4 {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Unsupported, format!("{what} has no SigV4a form; use SigV4")))
    }

    pub(super) fn algorithm(&self) -> Algorithm {
        self.0.algorithm
    }

    pub(super) fn region_set(&self) -> Option<&str> {
        (self.algorithm() != Algorithm::V4).then(|| self.region())
    }

    pub(super) fn scope_after_date(&self) -> &str {
        &self.0.scope
    }

    pub(super) fn rules(&self) -> &Rules {
        &self.0.rules
    }

    pub(super) fn explains(&self) -> bool {
        self.0.explains
    }

    fn build(service: &str, region: &str, algorithm: Algorithm) -> Result<Self, Error> {
        check_scope_part(ErrorKind::InvalidScope, "service", service)?;
        if let Some(meant) = signing_name_meant(service) {
            tracing::warn!("AWS refuses the signing name {service:?}; use {meant:?}");
        }
        Ok(Self(Arc::new(SignerInner {
            service: service.into(),
            region: region.into(),
            scope: scope_after_date(service, region, algorithm),
            algorithm,
            rules: Rules::for_service(service),
            explains: false,
        })))
    }

    fn edit(mut self, edit: impl FnOnce(&mut SignerInner)) -> Self {
        edit(Arc::make_mut(&mut self.0));
        self
    }
}

fn scope_after_date(service: &str, region: &str, algorithm: Algorithm) -> Box<str> {
    if algorithm == Algorithm::V4 {
        format!("/{region}/{service}/aws4_request").into()
    } else {
        format!("/{service}/aws4_request").into()
    }
}

impl Algorithm {
    pub(super) fn name(self) -> &'static str {
        if self == Self::V4 { "AWS4-HMAC-SHA256" } else { "AWS4-ECDSA-P256-SHA256" }
    }

    /// The longest that a signature is in hex.
    pub(super) fn signature_width(self) -> usize {
        if self == Self::V4 { 64 } else { 144 }
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signer")
            .field("service", &self.0.service)
            .field("region", &self.0.region)
            .field("algorithm", &self.0.algorithm)
            .field("rules", &self.0.rules)
            .finish_non_exhaustive()
    }
}
