//! Reading the service and region from an AWS host name.

use std::iter;

use super::{
    documented::{AFTER_REGION, BEFORE_REGION_IN_CHINA},
    is_region,
    table::TABLE,
};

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

/// The longest name that DNS allows. It also bounds the work of trying each suffix.
const MAX_LENGTH: usize = 253;

/// Returns the signing name and the region, which is `*` for SigV4a.
///
/// `host` is in lower case, with no port and no closing dot.
pub(crate) fn locate(host: &str) -> Option<(&'static str, &str)> {
    if host.len() > MAX_LENGTH || host.starts_with('.') || host.contains("..") {
        return None;
    }
    let split = split_domain(host);
    split
        .and_then(|(name, domain)| region_last(name, domain))
        .or_else(|| TABLE.hosts.alone.get(host).copied())
        .or_else(|| split.and_then(|(name, domain)| s3_without_region_label(name, domain)))
        .or_else(|| region_first(host))
        .or_else(|| suffixes(host).find_map(|key| TABLE.hosts.after_resource.get(key).copied()))
}

/// `LABELS.REGION` and `LABELS.REGION.vpce`: the usual shapes.
fn region_last<'a>(name: &'a str, domain: &str) -> Option<(&'static str, &'a str)> {
    let in_vpc = name.strip_suffix(".vpce");
    let (labels, region) = split_last(in_vpc.unwrap_or(name));
    if !is_region(region) {
        return None;
    }
    let found = if in_vpc.is_some() {
        let endpoint = suffixes(labels).chain([labels]).find(|rest| rest.starts_with("vpce-"))?;
        service(endpoint.split_once('.')?.1).or_else(|| service(endpoint))
    } else {
        service(labels).or_else(|| {
            let (resource, label) = split_last(labels);
            find(BEFORE_REGION_IN_CHINA, label)
                .filter(|_| !resource.is_empty() && domain == "amazonaws.com.cn")
        })
    };
    Some((found?, region))
}

/// Returns the signing name for the labels that stand before the region.
fn service(labels: &str) -> Option<&'static str> {
    let labels = labels.strip_suffix(".dualstack").unwrap_or(labels);
    let labels = labels.strip_suffix("-fips").unwrap_or(labels);
    // Only the few services that have `-fips` further forward cost an allocation.
    service_less_fips(labels).or_else(|| {
        labels.contains("-fips").then(|| service_less_fips(&labels.replace("-fips", "")))?
    })
}

fn service_less_fips(labels: &str) -> Option<&'static str> {
    let rows = &TABLE.before_region;
    let (resource, last) = split_last(labels);
    // S3 is the commonest, and is spared the hashing of a bucket's name.
    if last == "s3" {
        return Some("s3");
    }
    let of_resource = || suffixes(labels).chain([labels]).find_map(|k| rows.after_resource.get(k));
    // These labels end in the code of a zone or of a PrivateLink service.
    let coded = || match last.split_once('-')? {
        ("s3express", _) => Some("s3express"),
        ("dsql", _) if !resource.is_empty() => Some("dsql"),
        _ => None,
    };
    rows.alone.get(labels).or_else(of_resource).copied().or_else(coded)
}

/// S3's global, Multi-Region and `s3-REGION` hosts.
fn s3_without_region_label<'a>(name: &'a str, domain: &str) -> Option<(&'static str, &'a str)> {
    let region = match split_last(name) {
        (_, "s3" | "s3-external-1") if domain == "amazonaws.com" => "us-east-1",
        (front, "s3-global") if front.ends_with(".accesspoint") => "*",
        (_, last) => (last.strip_prefix("s3-fips-").or_else(|| last.strip_prefix("s3-")))
            .filter(|region| is_region(region))?,
    };
    Some(("s3", region))
}

/// `RESOURCE.REGION.REST` and `REGION.REST`.
fn region_first(host: &str) -> Option<(&'static str, &str)> {
    let (region, rest, has_resource) = suffixes(host).chain([host]).find_map(|suffix| {
        let (label, rest) = suffix.split_once('.')?;
        is_region(label).then_some((label, rest, suffix.len() < host.len()))
    })?;
    let found = if has_resource {
        let documented = split_domain(rest).and_then(|(label, _)| find(AFTER_REGION, label));
        documented.or_else(|| TABLE.after_region.after_resource.get(rest).copied())
    } else {
        TABLE.after_region.alone.get(rest).copied()
    };
    Some((found?, region))
}

fn split_domain(host: &str) -> Option<(&str, &'static str)> {
    DOMAINS.iter().find_map(|&domain| Some((host.strip_suffix(domain)?.strip_suffix('.')?, domain)))
}

/// Splits off the last label. The front is empty if there is only one.
fn split_last(name: &str) -> (&str, &str) {
    // On so few bytes a plain loop is faster than `rsplit_once`.
    match name.bytes().rposition(|byte| byte == b'.') {
        Some(dot) => (&name[..dot], &name[dot + 1..]),
        None => ("", name),
    }
}

/// Yields what follows each dot, shortest first.
fn suffixes(name: &str) -> impl Iterator<Item = &str> {
    let mut front = name;
    iter::from_fn(move || {
        front = split_last(front).0;
        (!front.is_empty()).then(|| &name[front.len() + 1..])
    })
}

fn find(rows: &[(&str, &'static str)], label: &str) -> Option<&'static str> {
    rows.iter().find(|&&(known, _)| known == label).map(|&(_, service)| service)
}

#[cfg(test)]
mod tests {
    use super::locate;

    #[test]
    fn no_arrangement_of_labels_panics() {
        let labels = ["", "é", "s3", "s3-", "-fips", "vpce", "vpce-", "us-east-1", "amazonaws.com"];
        let mut hosts = labels.map(String::from).to_vec();
        for _ in 0..4 {
            hosts = hosts.iter().flat_map(|rest| labels.map(|l| format!("{l}.{rest}"))).collect();
            for host in &hosts {
                assert!(locate(host).is_none_or(|(name, _)| name == "s3"), "{host}");
            }
        }
    }
}
