//! Reading the service and region from an AWS host name.

use super::{Signer, signer::is_region};
use crate::error::{Error, ErrorKind};

/// AWS's endpoint data. Its first lines say how to read it.
const ENDPOINTS: &str = include_str!("endpoints.txt");

/// The domains of AWS's partitions. None of them ends in another.
const DOMAINS: &[&str] = &[
    "amazonaws.com",
    "api.aws",
    "on.aws",
    "amazonaws.com.cn",
    "api.amazonwebservices.com.cn",
    "on.amazonwebservices.com.cn",
    "amazonaws.eu",
    "api.amazonwebservices.eu",
    "c2s.ic.gov",
    "api.aws.ic.gov",
    "sc2s.sgov.gov",
    "api.aws.scloud",
    "cloud.adc-e.uk",
    "api.cloud-aws.adc-e.uk",
    "csp.hci.ic.gov",
    "api.aws.hci.ic.gov",
];

/// The labels that stand between a resource's name and the region, with their signing names.
const BEFORE_REGION: &[(&str, &str)] = &[
    ("s3", "s3"),
    ("s3-accesspoint", "s3"),
    ("s3-control", "s3"),
    ("s3-object-lambda", "s3-object-lambda"),
    ("s3-outposts", "s3-outposts"),
    ("execute-api", "execute-api"),
    ("lambda-url", "lambda"),
    ("appsync-api", "appsync"),
    ("aos", "es"),
    ("aoss", "aoss"),
    ("ddb", "dynamodb"),
    ("vpc-lattice-svcs", "vpc-lattice-svcs"),
];

/// The labels that follow the region in a resource's host, with their signing names.
const AFTER_REGION: &[(&str, &str)] =
    &[("es", "es"), ("aoss", "aoss"), ("neptune", "neptune-db"), ("rds", "rds-db")];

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

/// Returns the signing name and the region, which is `*` for SigV4a.
fn locate(host: &str) -> Option<(&str, &str)> {
    if let Some(found) = lookup(host).and_then(|row| row.split_once(' ')) {
        return Some(found);
    }
    let (name, domain) = DOMAINS
        .iter()
        .find_map(|&domain| Some((host.strip_suffix(domain)?.strip_suffix('.')?, domain)))?;
    let labels: Vec<&str> = name.split('.').collect();
    match labels[..] {
        _ if labels.contains(&"") => None,
        [ref front @ .., region, "vpce"] if is_region(region) => {
            let endpoint = front.iter().rposition(|label| label.starts_with("vpce-"))?;
            let own = service(&front[endpoint + 1..]).or_else(|| service(front));
            Some((own?, region))
        }
        [ref front @ .., region] if is_region(region) => Some((service(front)?, region)),
        [_, .., "accesspoint", "s3-global"] => Some(("s3", "*")),
        [_, "endpoint", "events"] => Some(("events", "*")),
        [.., "s3" | "s3-external-1"] if domain == "amazonaws.com" => Some(("s3", "us-east-1")),
        [.., last] if last.starts_with("s3-") => {
            let region = last.strip_prefix("s3-fips-").unwrap_or(&last[3..]);
            is_region(region).then_some(("s3", region))
        }
        [_, .., region, last] if is_region(region) => Some((find(AFTER_REGION, last)?, region)),
        _ => None,
    }
}

/// Returns the signing name for the labels that stand before the region.
fn service(labels: &[&str]) -> Option<&'static str> {
    let labels = labels.strip_suffix(&["dualstack"]).unwrap_or(labels);
    let endpoint = labels.join(".").replace("-fips", "");
    let known = lookup(&endpoint).filter(|row| !row.contains(' '));
    let last = endpoint.rsplit('.').next()?;
    known
        .or_else(|| find(BEFORE_REGION, last))
        .or_else(|| last.starts_with("s3express-").then_some("s3express"))
}

/// Returns the rest of the row that begins with `key`, or the key if it is alone.
fn lookup(key: &str) -> Option<&'static str> {
    let rows = ENDPOINTS.lines().filter(|line| !line.starts_with('#'));
    let mut rows = rows.map(|line| line.split_once(' ').unwrap_or((line, line)));
    rows.find(|&(first, _)| first == key).map(|(_, rest)| rest)
}

fn find(table: &[(&str, &'static str)], label: &str) -> Option<&'static str> {
    table.iter().find(|&&(known, _)| known == label).map(|&(_, service)| service)
}
