//! S3's host names: when a bucket has one of its own, as in botocore's endpoint rules.

use std::net::Ipv4Addr;

use reqwest::Url;

use crate::{
    error::{Error, ErrorKind},
    host::locate,
};

/// The profile's `addressing_style`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AddressingStyle {
    /// In the host on AWS, and in the path elsewhere.
    Auto,
    Path,
    Virtual,
}

impl AddressingStyle {
    pub(super) fn parse(setting: Option<&str>) -> Result<Self, Error> {
        match setting {
            None | Some("auto") => Ok(Self::Auto),
            Some("path") => Ok(Self::Path),
            Some("virtual") => Ok(Self::Virtual),
            Some(other) => {
                let message =
                    format!("S3's `addressing_style` must be auto, path or virtual, not {other:?}");
                Err(Error::new(ErrorKind::InvalidConfig, message))
            }
        }
    }
}

/// How the buckets at one endpoint are reached.
#[derive(Clone)]
pub(super) struct Buckets {
    style: AddressingStyle,
    /// Whether a bucket whose name allows it goes in the host.
    is_virtual_hosted: bool,
    aws: Option<AwsHost>,
}

/// The parts of `s3[-fips].[dualstack.]REGION.DOMAIN`.
#[derive(Clone)]
struct AwsHost {
    /// `-fips` or nothing.
    fips: &'static str,
    /// All that follows the first label.
    rest: String,
    /// With a dot in front.
    domain: String,
}

impl Buckets {
    pub(super) fn new(endpoint: &Url, style: AddressingStyle) -> Self {
        let aws = endpoint.domain().and_then(AwsHost::parse);
        let is_virtual_hosted = match style {
            AddressingStyle::Auto => aws.is_some(),
            AddressingStyle::Path => false,
            // An address has no subdomains.
            AddressingStyle::Virtual => endpoint.domain().is_some(),
        };
        Self { style, is_virtual_hosted, aws }
    }

    pub(super) fn style(&self) -> AddressingStyle {
        self.style
    }

    pub(super) fn is_on_aws(&self) -> bool {
        self.aws.is_some()
    }

    /// A bucket's own host, or `None` if its name goes in the path.
    pub(super) fn host_of(&self, bucket: &str, endpoint: &Url) -> Result<Option<String>, Error> {
        check_name(bucket)?;
        if let Some((aws, zone)) = self.aws.as_ref().zip(zone_of(bucket)) {
            // A directory bucket is served only in its zone, and never in the path.
            let AwsHost { fips, rest, .. } = aws;
            return Ok(Some(format!("{bucket}.s3express{fips}-{zone}.{rest}")));
        }
        // A wildcard certificate covers one label only.
        let fits_certificate = endpoint.scheme() == "http" || !bucket.contains('.');
        let has_own = self.is_virtual_hosted && fits_certificate && is_dns_name(bucket);
        Ok(endpoint.domain().filter(|_| has_own).map(|host| format!("{bucket}.{host}")))
    }

    /// Whether `host` is a bucket's, in the store whose own host is `endpoint`.
    pub(super) fn has_host(&self, host: &str, endpoint: &str) -> bool {
        let is_below = host.strip_suffix(endpoint).is_some_and(|front| front.ends_with('.'));
        match &self.aws {
            // Whoever owns a bucket, it is S3 that reads the request, in any region.
            Some(aws) => is_below || (host.ends_with(&aws.domain) && is_s3_host(host)),
            None => is_below && self.is_virtual_hosted,
        }
    }
}

impl AwsHost {
    fn parse(host: &str) -> Option<Self> {
        let (first, rest) = host.split_once('.')?;
        let fips = match first {
            "s3" => "",
            "s3-fips" => "-fips",
            _ => return None,
        };
        let ("s3", region) = locate(host)? else { return None };
        // The global host names no region.
        let rest = if rest.contains(region) { rest.to_owned() } else { format!("{region}.{rest}") };
        let domain = rest.split_once(region)?.1.to_owned();
        Some(Self { fips, rest, domain })
    }
}

fn is_s3_host(host: &str) -> bool {
    matches!(locate(host), Some(("s3" | "s3express", _)))
}

/// The `ZONE` of `NAME--ZONE--x-s3`, or of an access point's `NAME--ZONE--xa-s3`.
fn zone_of(bucket: &str) -> Option<&str> {
    let front = bucket.strip_suffix("--x-s3").or_else(|| bucket.strip_suffix("--xa-s3"))?;
    front.rsplit_once("--").map(|(_, zone)| zone).filter(|_| is_dns_name(bucket))
}

/// Lets through every name that a bucket has ever had, and nothing that would lead elsewhere. A
/// colon is for Ceph's `tenant:bucket`.
fn check_name(bucket: &str) -> Result<(), Error> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:".contains(&byte);
    let problem = if bucket.starts_with("arn:") {
        "the bucket's name is an ARN; use the access point's alias, or write out its URL"
    } else if matches!(bucket, "" | "." | "..") || !bucket.bytes().all(is_allowed) {
        "a bucket's name must have only letters, digits, dots and dashes, and no key or scheme"
    } else {
        return Ok(());
    };
    // The name stays out of the error, since it may be a whole URL with a token.
    Err(Error::new(ErrorKind::InvalidRequest, problem))
}

/// The rules' `isVirtualHostableS3Bucket`.
fn is_dns_name(bucket: &str) -> bool {
    let is_plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
    let is_label = |label: &str| {
        !label.is_empty() && label.trim_matches('-') == label && label.bytes().all(is_plain)
    };
    (3..=63).contains(&bucket.len())
        && bucket.split('.').all(is_label)
        && bucket.parse::<Ipv4Addr>().is_err()
}
