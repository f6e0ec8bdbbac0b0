//! Every service that botocore knows, read from `services.txt`, whose first lines give its format.

use std::{borrow::Cow, collections::HashMap, sync::LazyLock};

use super::partition::Partition;
use crate::host::locate;

static CATALOG: LazyLock<Catalog> = LazyLock::new(Catalog::read);

const USUAL_HOST: &str = "{label}{fips}.{region}.{domain}";
/// In place of a host or a signing name.
const NONE: &str = "-";

struct Catalog {
    partitions: Vec<Partition>,
    services: Vec<AwsService>,
    /// Indexes of `services`, by each name as [`squeeze`] leaves it.
    by_name: HashMap<String, usize>,
}

#[derive(Clone)]
pub(super) struct AwsService {
    /// The service ID, which names its variable and its key in a `services` section.
    pub(super) id: Cow<'static, str>,
    label: Cow<'static, str>,
    signing_name: &'static str,
    /// The region that it is signed for even at a configured endpoint.
    pub(super) fixed_region: Option<&'static str>,
    #[cfg(feature = "reqwest")]
    model: ServiceModel,
    /// The last that applies wins.
    exceptions: Vec<HostRule>,
}

/// What a service's model says of its requests, beyond their endpoint.
#[cfg(feature = "reqwest")]
#[derive(Clone, Copy, Default)]
pub(crate) struct ServiceModel {
    /// The protocol's version and the start of `x-amz-target`, if the service takes JSON.
    pub(crate) json: Option<(&'static str, &'static str)>,
    pub(crate) takes_api_key: bool,
    prefixes: &'static str,
}

#[cfg(feature = "reqwest")]
impl ServiceModel {
    /// The default, for a service that has no model.
    pub(crate) fn of(service: &str) -> Self {
        AwsService::find(service).map(|service| service.model).unwrap_or_default()
    }

    /// What its operations put in front of its host. `*.` stands for any one label.
    pub(crate) fn host_prefixes(self) -> impl Iterator<Item = &'static str> {
        self.prefixes.split_terminator(',').filter_map(|entry| entry.split(':').next())
    }

    /// The host prefix of one operation of a JSON service.
    pub(crate) fn host_prefix_of(self, operation: &str) -> Option<&'static str> {
        self.prefixes.split(',').find_map(|entry| {
            let (prefix, operations) = entry.split_once(':')?;
            operations.split(':').any(|name| name == operation).then_some(prefix)
        })
    }
}

/// The name and the domain of the partition that has `region`.
#[cfg(feature = "reqwest")]
pub(crate) fn partition_of(region: &str) -> (&'static str, &'static str) {
    let partition = CATALOG.partition_of(region);
    (partition.name, partition.domain)
}

#[derive(Clone)]
struct HostRule {
    places: &'static str,
    variants: &'static str,
    host: &'static str,
    signing_region: Option<&'static str>,
    signing_name: Option<&'static str>,
}

/// Which of a service's four hosts is wanted.
#[derive(Clone, Copy)]
pub(super) struct HostVariant {
    pub(super) fips: bool,
    pub(super) dual_stack: bool,
}

/// Where AWS serves a service, and what a request to there is signed for.
pub(super) struct AwsEndpoint {
    pub(super) url: String,
    pub(super) signing_name: Option<&'static str>,
    pub(super) signing_region: String,
}

impl AwsService {
    /// Finds a service by the CLI's name for it, its ID or its host's label, whatever their case
    /// and their spaces, dashes and underscores.
    pub(super) fn find(name: &str) -> Option<Cow<'static, Self>> {
        match CATALOG.by_name.get(&squeeze(name)) {
            Some(&index) => Some(Cow::Borrowed(&CATALOG.services[index])),
            None => Self::of_label(name).map(Cow::Owned),
        }
    }

    /// `None` if it takes no SigV4.
    pub(super) fn signing_name(&self) -> Option<&'static str> {
        Some(self.signing_name).filter(|&name| name != NONE)
    }

    /// `None` if AWS's rules give it no such host.
    pub(super) fn endpoint(&self, region: &str, variant: HostVariant) -> Option<AwsEndpoint> {
        let partition = CATALOG.partition_of(region);
        let rule = self.exceptions.iter().rfind(|rule| {
            rule.variants.contains(variant.initial())
                && rule.places.split(',').any(|at| ["*", partition.name, region].contains(&at))
        });
        let domain =
            if variant.dual_stack { partition.dual_stack_domain } else { partition.domain };
        let words = [
            ("{label}", &*self.label),
            ("{fips}", if variant.fips { "-fips" } else { "" }),
            ("{domain}", domain),
            ("{plain}", partition.domain),
            ("{dual}", partition.dual_stack_domain),
            ("{home}", partition.home_region),
            ("{region}", region),
        ];
        let expand = |template: &str| {
            words.iter().fold(template.to_owned(), |text, (word, value)| text.replace(word, value))
        };
        let url = match rule.map_or(USUAL_HOST, |rule| rule.host) {
            NONE => return None,
            url if url.contains("://") => expand(url),
            host => format!("https://{}", expand(host)),
        };
        let own_name = rule.and_then(|rule| rule.signing_name);
        Some(AwsEndpoint {
            url,
            signing_name: self.signing_name().map(|usual| own_name.unwrap_or(usual)),
            signing_region: expand(rule.and_then(|rule| rule.signing_region).unwrap_or(region)),
        })
    }

    /// A regional host that is no service of botocore's, such as `aps-workspaces`.
    fn of_label(name: &str) -> Option<Self> {
        let dashed = name.replace([' ', '_'], "-").to_ascii_lowercase();
        if !dashed.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte)) {
            return None;
        }
        [dashed.clone(), squeeze(name)].into_iter().find_map(|label| {
            let (signing_name, _) = locate(&format!("{label}.eu-west-1.amazonaws.com"))?;
            Some(Self {
                id: dashed.clone().into(),
                label: label.into(),
                signing_name,
                fixed_region: None,
                #[cfg(feature = "reqwest")]
                model: ServiceModel::default(),
                exceptions: Vec::new(),
            })
        })
    }
}

impl HostVariant {
    fn initial(self) -> char {
        match (self.fips, self.dual_stack) {
            (false, false) => 'p',
            (true, false) => 'f',
            (false, true) => 'd',
            (true, true) => 'b',
        }
    }
}

impl HostRule {
    fn parse(line: &'static str) -> Option<Self> {
        let mut fields = line.strip_prefix(' ')?.split(' ');
        Some(Self {
            places: fields.next()?,
            variants: fields.next()?,
            host: fields.next()?,
            signing_region: fields.next(),
            signing_name: fields.next(),
        })
    }
}

impl Catalog {
    /// The first partition takes the regions that no other has.
    fn partition_of(&self, region: &str) -> &Partition {
        self.partitions.iter().find(|it| it.contains(region)).unwrap_or(&self.partitions[0])
    }

    fn read() -> Self {
        let mut partitions = Vec::new();
        let mut services: Vec<AwsService> = Vec::new();
        // Several services can share a label or an ID, so the CLI's names come first, then IDs.
        let mut names_by_rank: [Vec<(&str, usize)>; 3] = Default::default();
        for line in include_str!("services.txt").lines().filter(|line| !line.starts_with('#')) {
            if let Some(partition) = Partition::parse(line) {
                partitions.push(partition);
            } else if let Some((rule, service)) = HostRule::parse(line).zip(services.last_mut()) {
                service.exceptions.push(rule);
            } else {
                let (name, fields) = line.split_once(' ').unwrap_or((line, ""));
                let given = |key: &str| fields.split(' ').find_map(|field| field.strip_prefix(key));
                let field = |key: &str| given(key).unwrap_or(name);
                let index = services.len();
                let others = field("also=").split(',').chain([field("label=")]);
                names_by_rank[0].push((name, index));
                names_by_rank[1].push((field("id="), index));
                names_by_rank[2].extend(others.map(|other| (other, index)));
                services.push(AwsService {
                    id: field("id=").into(),
                    label: field("label=").into(),
                    signing_name: field("signs="),
                    fixed_region: given("always="),
                    #[cfg(feature = "reqwest")]
                    model: ServiceModel {
                        json: given("json=").and_then(|both| both.split_once(':')),
                        takes_api_key: given("bearer=").is_some(),
                        prefixes: given("prefixes=").unwrap_or_default(),
                    },
                    exceptions: Vec::new(),
                });
            }
        }
        let mut by_name = HashMap::new();
        for (name, index) in names_by_rank.into_iter().flatten() {
            by_name.entry(squeeze(name)).or_insert(index);
        }
        Self { partitions, services, by_name }
    }
}

fn squeeze(name: &str) -> String {
    name.chars().filter(|c| !matches!(c, ' ' | '-' | '_')).map(|c| c.to_ascii_lowercase()).collect()
}
