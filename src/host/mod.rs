//! Reading the service and region from an AWS host name.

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

/// Returns the signing name and the region, which is `*` for SigV4a.
///
/// `host` is in lower case, with no port and no closing dot.
pub(crate) fn locate(host: &str) -> Option<(&str, &str)> {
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

/// Whether a label has the shape of `us-east-1`, `us-gov-west-1` or `eusc-de-east-1`.
pub(crate) fn is_region(label: &str) -> bool {
    let all =
        |word: &str, test: fn(&u8) -> bool| !word.is_empty() && word.as_bytes().iter().all(test);
    match label.split('-').collect::<Vec<_>>()[..] {
        [area, ref place @ .., number] => {
            (area == "eusc" || (area.len() == 2 && all(area, u8::is_ascii_lowercase)))
                && matches!(place.len(), 1 | 2)
                && place.iter().all(|word| all(word, u8::is_ascii_lowercase))
                && all(number, u8::is_ascii_digit)
        }
        _ => false,
    }
}
