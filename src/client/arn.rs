//! An access point's ARN, in place of a bucket's name.

use crate::error::{Error, ErrorKind};

pub(super) struct AccessPointArn<'a> {
    pub(super) partition: &'a str,
    /// Empty for a Multi-Region Access Point.
    pub(super) region: &'a str,
    pub(super) account: &'a str,
    pub(super) name: &'a str,
    pub(super) kind: AccessPointKind<'a>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum AccessPointKind<'a> {
    Plain,
    MultiRegion,
    ObjectLambda,
    /// With the outpost's ID.
    Outposts(&'a str),
}

impl<'a> AccessPointArn<'a> {
    /// Every part that it returns is fit for a host name.
    pub(super) fn parse(arn: &'a str) -> Result<Self, Error> {
        Self::split(arn).filter(Self::fits_in_a_host).ok_or_else(|| {
            let message = "only an access point's ARN can stand for a bucket, as in \
                           arn:aws:s3:REGION:ACCOUNT:accesspoint/NAME; otherwise give the \
                           bucket's name";
            Error::new(ErrorKind::InvalidRequest, message)
        })
    }

    pub(super) fn signing_name(&self) -> &'static str {
        match self.kind {
            AccessPointKind::Plain | AccessPointKind::MultiRegion => "s3",
            AccessPointKind::ObjectLambda => "s3-object-lambda",
            AccessPointKind::Outposts(_) => "s3-outposts",
        }
    }

    /// What stands for this access point at the front of its host.
    pub(super) fn labels(&self) -> String {
        let Self { name, account, .. } = self;
        match self.kind {
            AccessPointKind::MultiRegion => (*name).to_owned(),
            AccessPointKind::Outposts(outpost) => format!("{name}-{account}.{outpost}"),
            _ => format!("{name}-{account}"),
        }
    }

    fn split(arn: &'a str) -> Option<Self> {
        let parts: Vec<&str> = arn.splitn(6, ':').collect();
        let ["arn", partition, service, region, account, resource] = parts[..] else { return None };
        let resource: Vec<&str> = resource.split([':', '/']).collect();
        let (kind, name) = match (service, &resource[..]) {
            ("s3", &["accesspoint", name]) if region.is_empty() => {
                (AccessPointKind::MultiRegion, name)
            }
            ("s3", &["accesspoint", name]) => (AccessPointKind::Plain, name),
            ("s3-object-lambda", &["accesspoint", name]) => (AccessPointKind::ObjectLambda, name),
            ("s3-outposts", &["outpost", outpost, "accesspoint", name]) => {
                (AccessPointKind::Outposts(outpost), name)
            }
            _ => return None,
        };
        Some(Self { partition, region, account, name, kind })
    }

    fn fits_in_a_host(&self) -> bool {
        let is_regional = || [self.region, self.account, self.name].into_iter().all(is_label);
        match self.kind {
            AccessPointKind::MultiRegion => self.name.split('.').all(is_label),
            AccessPointKind::Outposts(outpost) => is_regional() && is_label(outpost),
            _ => is_regional(),
        }
    }
}

/// Whether `text` can stand between two dots of a host name.
pub(super) fn is_label(text: &str) -> bool {
    (1..=63).contains(&text.len())
        && text.trim_matches('-') == text
        && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}
