//! S3's host names: where a bucket is, as in botocore's endpoint rules.
//!
//! `client::buckets` in the tests holds this file to botocore, and names where it differs.

use std::{
    collections::HashMap,
    net::Ipv4Addr,
    sync::{Arc, PoisonError, RwLock},
};

use reqwest::Url;

use super::arn::{AccessPointArn, AccessPointKind, is_label};
use crate::{
    config::{S3Settings, partition_of},
    error::{Error, ErrorKind},
    host::locate,
    sign::Signer,
};

/// S3's one host that names no region.
const GLOBAL_HOST: &str = "s3.amazonaws.com";

/// Where a bucket's name goes in its URL, as the profile's `addressing_style` sets it.
/// [`ServiceClient::with_addressing_style`](crate::ServiceClient::with_addressing_style) takes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AddressingStyle {
    /// In the host at AWS's usual endpoint, and in the path at an endpoint that you name.
    #[default]
    Auto,
    /// In the path, as in `https://store.example/bucket/key`.
    Path,
    /// In the host if the name allows, as in `https://bucket.store.example/key`.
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

/// Whether a signature and a session token may go to a host.
#[derive(Clone)]
pub(super) enum Ownership {
    Foreign,
    /// The signing layer chooses the signer.
    Own,
    /// The signing layer would choose another signer than this, which is the right one.
    OwnWith(Signer),
}

/// How the buckets at one endpoint are reached.
#[derive(Clone)]
pub(super) struct Buckets {
    endpoint: Url,
    /// The user named the endpoint.
    is_custom: bool,
    region: String,
    style: AddressingStyle,
    settings: S3Settings,
    aws: Option<AwsHost>,
    /// The hosts of the buckets that the program has asked for, where the host alone is not proof
    /// enough. Someone else's Object Lambda function, for one, is handed the caller's token.
    named: Arc<RwLock<HashMap<String, Ownership>>>,
}

/// The parts of `s3[-fips].[dualstack.]REGION.DOMAIN`.
#[derive(Clone)]
struct AwsHost {
    /// `-fips` or nothing.
    fips: &'static str,
    /// `.dualstack` or nothing.
    dual_stack: &'static str,
    domain: &'static str,
    is_global: bool,
}

impl Buckets {
    pub(super) fn new(
        endpoint: Url,
        is_custom: bool,
        region: &str,
        style: AddressingStyle,
        settings: S3Settings,
    ) -> Self {
        let host = endpoint.domain().unwrap_or_default();
        let aws = AwsHost::parse(host);
        let region = aws.as_ref().and_then(|_| region_in(host)).unwrap_or(region).to_owned();
        Self { endpoint, is_custom, region, style, settings, aws, named: Arc::default() }
    }

    /// Whether each request is to be signed for the region in its own host.
    pub(super) fn signs_by_host(&self) -> bool {
        self.aws.as_ref().is_some_and(|aws| !aws.is_global)
    }

    /// A bucket's own host, or `None` if its name goes in the path.
    pub(super) fn host_of(&self, bucket: &str) -> Result<Option<String>, Error> {
        let fips = self.aws.as_ref().map_or("", |aws| aws.fips);
        if self.settings.accelerate && (self.is_custom || !fips.is_empty()) {
            return Err(invalid_config(
                "`use_accelerate_endpoint` goes neither with FIPS nor with an endpoint of your own",
            ));
        }
        if bucket.starts_with("arn:") {
            return self.access_point_host(&AccessPointArn::parse(bucket)?).map(Some);
        }
        check_name(bucket)?;
        if self.is_endpoint_of(bucket)? {
            return Ok(Some(self.host().to_owned()));
        }
        if let Some(zone) = zone_of(bucket) {
            return self.directory_bucket_host(bucket, zone);
        }
        if let Some(outpost) = outpost_of(bucket) {
            let aws = self.usual_endpoint("an Outposts alias", Variants::Neither)?;
            let host = format!("{bucket}.{outpost}.s3-outposts.{}.{}", self.region, aws.domain);
            return Ok(Some(self.name(host, Ownership::Own)));
        }
        // A wildcard certificate covers one label only.
        let fits_certificate = self.endpoint.scheme() == "http" || !bucket.contains('.');
        let fits_host = fits_certificate && is_dns_name(bucket);
        if let Some(aws) = self.aws.as_ref().filter(|_| self.settings.accelerate) {
            if !fits_host || partition_of(&self.region).0 == "aws-cn" {
                return Err(invalid_config(
                    "`use_accelerate_endpoint` needs a bucket outside China whose name has only \
                     lower-case letters, digits and dashes",
                ));
            }
            return Ok(Some(format!("{bucket}.s3-accelerate{}.{}", aws.dual_stack, aws.domain)));
        }
        Ok((fits_host && self.is_virtual_hosted()).then(|| format!("{bucket}.{}", self.host())))
    }

    /// Judges a host other than the endpoint's.
    pub(super) fn ownership(&self, host: &str) -> Ownership {
        if self.is_custom
            && let Some(named) = self.named(host)
        {
            return named;
        }
        let is_below = host.strip_suffix(self.host()).is_some_and(|front| front.ends_with('.'));
        if is_below && (self.aws.is_some() || self.is_virtual_hosted()) {
            return Ownership::Own;
        }
        // Whoever owns a bucket, it is S3 that reads the request, in any region.
        let Some(aws) = self.aws.as_ref().filter(|aws| host.ends_with(aws.domain)) else {
            return Ownership::Foreign;
        };
        match locate(host) {
            Some((name @ ("s3" | "s3express"), region)) if aws.is_global => {
                Signer::for_scope(name, region).map_or(Ownership::Foreign, Ownership::OwnWith)
            }
            Some(("s3" | "s3express", _)) => Ownership::Own,
            _ if accelerated_bucket(host).is_some() => Ownership::Own,
            _ => self.named(host).unwrap_or(Ownership::Foreign),
        }
    }

    fn host(&self) -> &str {
        self.endpoint.host_str().unwrap_or_default()
    }

    /// Whether a bucket whose name allows it goes in the host.
    fn is_virtual_hosted(&self) -> bool {
        // These endpoints serve no bucket in the path.
        let needs_host = || {
            accelerated_bucket(self.host()) == Some("")
                || self.aws.as_ref().is_some_and(|aws| !aws.fips.is_empty())
        };
        match self.style {
            AddressingStyle::Auto => (!self.is_custom && self.aws.is_some()) || needs_host(),
            AddressingStyle::Path => false,
            // An address has no subdomains.
            AddressingStyle::Virtual => self.endpoint.domain().is_some(),
        }
    }

    /// Whether the endpoint is this bucket's own host. Adding the bucket to such a URL would make
    /// its name a part of every key.
    fn is_endpoint_of(&self, bucket: &str) -> Result<bool, Error> {
        let host = self.host();
        match bucket_in_aws_host(host) {
            Some("") => Ok(false),
            Some(own) if own == bucket => Ok(true),
            Some(own) => Err(invalid_config(format!(
                "the endpoint {host} serves only {own:?}; give the client S3's own endpoint, or \
                 give its requests just the key as their path"
            ))),
            // Another store's name may begin like a bucket's by chance, so only its user can tell.
            None if self.style != AddressingStyle::Path
                && self.endpoint.domain().is_some()
                && host.strip_prefix(bucket).is_some_and(|rest| rest.starts_with('.')) =>
            {
                Err(invalid_config(format!(
                    "the endpoint {host} looks like the host of the bucket {bucket:?}; take the \
                     bucket out of the endpoint, or if it is the store's own name, set the \
                     addressing style to `path`"
                )))
            }
            None => Ok(false),
        }
    }

    /// A directory bucket is served only in its zone, and on AWS never in the path.
    fn directory_bucket_host(&self, bucket: &str, zone: &str) -> Result<Option<String>, Error> {
        if self.settings.accelerate {
            return Err(invalid_config("a directory bucket cannot `use_accelerate_endpoint`"));
        }
        Ok(match &self.aws {
            Some(AwsHost { fips, dual_stack, domain, .. }) => {
                let region = &self.region;
                Some(format!("{bucket}.s3express{fips}-{zone}{dual_stack}.{region}.{domain}"))
            }
            None => (self.endpoint.domain())
                .map(|host| self.name(format!("{bucket}.{host}"), Ownership::Own)),
        })
    }

    fn access_point_host(&self, arn: &AccessPointArn<'_>) -> Result<String, Error> {
        let (partition, domain) = partition_of(&self.region);
        let is_regional = arn.kind != AccessPointKind::MultiRegion;
        if partition != if is_regional { partition_of(arn.region).0 } else { arn.partition } {
            let message =
                format!("the ARN is outside the client's partition, which is {partition}");
            return Err(Error::new(ErrorKind::InvalidRequest, message));
        }
        if is_regional && !self.settings.use_arn_region && arn.region != self.region {
            return Err(invalid_config(
                "the ARN is in another region, and `use_arn_region` is off",
            ));
        }
        if !is_regional && !self.settings.allows_multi_region {
            return Err(invalid_config("`s3_disable_multiregion_access_points` is on"));
        }

        let labels = arn.labels();
        let fits_endpoint = match arn.kind {
            AccessPointKind::MultiRegion => false,
            // botocore would send to another scheme and path than the endpoint's.
            AccessPointKind::Outposts(_) => {
                self.endpoint.scheme() == "https" && self.endpoint.path() == "/"
            }
            _ => true,
        };
        if self.is_custom && fits_endpoint && self.endpoint.domain().is_some() {
            if bucket_in_aws_host(self.host()).is_some() && self.is_endpoint_of(&labels)? {
                return Ok(self.host().to_owned());
            }
            let signer = Signer::new(arn.signing_name(), arn.region)?;
            return Ok(self.name(format!("{labels}.{}", self.host()), Ownership::OwnWith(signer)));
        }
        let region = arn.region;
        Ok(match arn.kind {
            AccessPointKind::Plain => {
                let AwsHost { fips, dual_stack, .. } =
                    self.usual_endpoint("an access point", Variants::Both)?;
                format!("{labels}.s3-accesspoint{fips}{dual_stack}.{region}.{domain}")
            }
            AccessPointKind::MultiRegion => {
                self.usual_endpoint("a Multi-Region Access Point", Variants::Neither)?;
                format!("{labels}.accesspoint.s3-global.{domain}")
            }
            AccessPointKind::ObjectLambda => {
                let fips = self.usual_endpoint("Object Lambda", Variants::Fips)?.fips;
                let host = format!("{labels}.s3-object-lambda{fips}.{region}.{domain}");
                self.name(host, Ownership::Own)
            }
            AccessPointKind::Outposts(_) => {
                self.usual_endpoint("S3 on Outposts", Variants::Neither)?;
                self.name(format!("{labels}.s3-outposts.{region}.{domain}"), Ownership::Own)
            }
        })
    }

    /// AWS's usual endpoint, if that is the client's and `what` has hosts of its variant.
    fn usual_endpoint(&self, what: &str, variants: Variants) -> Result<&AwsHost, Error> {
        let lack = match &self.aws {
            _ if self.is_custom => "at this endpoint",
            _ if self.settings.accelerate => "with `use_accelerate_endpoint`",
            Some(aws) if !aws.fips.is_empty() && variants == Variants::Neither => "with FIPS",
            Some(aws) if !aws.dual_stack.is_empty() && variants != Variants::Both => {
                "with dual-stack"
            }
            Some(aws) => return Ok(aws),
            None => "in this region",
        };
        Err(invalid_config(format!("{what} cannot be reached {lack}")))
    }

    /// Lets the client sign for `host` from now on.
    fn name(&self, host: String, ownership: Ownership) -> String {
        self.named.write().unwrap_or_else(PoisonError::into_inner).insert(host.clone(), ownership);
        host
    }

    fn named(&self, host: &str) -> Option<Ownership> {
        self.named.read().unwrap_or_else(PoisonError::into_inner).get(host).cloned()
    }
}

/// Which of FIPS and dual-stack a kind of access point has hosts for.
#[derive(Clone, Copy, PartialEq)]
enum Variants {
    Neither,
    Fips,
    Both,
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
        let dual_stack = if rest.starts_with("dualstack.") { ".dualstack" } else { "" };
        let domain = partition_of(region).1;
        Some(Self { fips, dual_stack, domain, is_global: host == GLOBAL_HOST })
    }
}

/// The region that an AWS host names. S3's global host serves all regions, and names none.
pub(super) fn region_in(host: &str) -> Option<&str> {
    let front = host.strip_suffix(GLOBAL_HOST);
    let is_global = front.is_some_and(|front| front.is_empty() || front.ends_with('.'));
    locate(host).filter(|_| !is_global).map(|(_, region)| region)
}

/// The bucket or access point that one of S3's hosts on AWS stands for, which is empty if the host
/// is the service's. `None` for any other host.
fn bucket_in_aws_host(host: &str) -> Option<&str> {
    if locate(host).is_none() {
        return accelerated_bucket(host);
    }
    let is_service =
        |label: &str| label == "s3" || label.starts_with("s3-") || label.starts_with("s3express-");
    let mut labels: Vec<&str> = host.split('.').collect();
    // A PrivateLink host begins with the word `bucket` or `accesspoint`, and its endpoint's ID.
    let end = match labels.iter().rposition(|label| label.starts_with("vpce-")) {
        Some(at) if labels.contains(&"vpce") => at.saturating_sub(1),
        _ => labels.iter().rposition(|label| is_service(label))?,
    };
    let end = end - usize::from(labels[end] == "s3-global" && end > 0);
    labels.truncate(end);
    Some(&host[..labels.join(".").len()])
}

/// What stands before Transfer Acceleration's host, which is empty for that host itself.
fn accelerated_bucket(host: &str) -> Option<&str> {
    let (front, rest) = host.rsplit_once("s3-accelerate.")?;
    let domain = rest.strip_prefix("dualstack.").unwrap_or(rest);
    let bucket = if front.is_empty() { front } else { front.strip_suffix('.')? };
    // The domain is AWS's if S3 has a regional host in it.
    let is_aws = locate(&format!("s3.us-east-1.{domain}")) == Some(("s3", "us-east-1"));
    is_aws.then_some(bucket)
}

/// The `ZONE` of `NAME--ZONE--x-s3`, or of an access point's `NAME--ZONE--xa-s3`.
fn zone_of(bucket: &str) -> Option<&str> {
    let front = bucket.strip_suffix("--x-s3").or_else(|| bucket.strip_suffix("--xa-s3"))?;
    front.rsplit_once("--").map(|(_, zone)| zone).filter(|_| is_dns_name(bucket))
}

/// The label of the outpost that an access point's alias names at a fixed distance from its end.
fn outpost_of(alias: &str) -> Option<String> {
    let is_alias = alias.ends_with("--op-s3") && is_label(alias);
    let start = alias.len().checked_sub(50).filter(|_| is_alias)?;
    match alias[start..start + 18].split_at(1) {
        ("e", _) => Some("ec2".to_owned()),
        ("o", id) => Some(format!("op-{id}")),
        _ => None,
    }
}

/// Lets through every name that a bucket has ever had, and nothing that would lead elsewhere. A
/// colon is for Ceph's `tenant:bucket`.
fn check_name(bucket: &str) -> Result<(), Error> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:".contains(&byte);
    if !matches!(bucket, "" | "." | "..") && bucket.bytes().all(is_allowed) {
        return Ok(());
    }
    // The name stays out of the error, since it may be a whole URL with a token.
    let message =
        "a bucket's name must have only letters, digits, dots and dashes, and no key or scheme";
    Err(Error::new(ErrorKind::InvalidRequest, message))
}

/// The rules' `isVirtualHostableS3Bucket`.
fn is_dns_name(bucket: &str) -> bool {
    (3..=63).contains(&bucket.len())
        && bucket.split('.').all(is_label)
        && bucket.parse::<Ipv4Addr>().is_err()
}

fn invalid_config(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidConfig, message.into())
}
