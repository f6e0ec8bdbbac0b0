//! AWS's partitions: the groups of regions that share a domain.

/// One `@` line of `services.txt`.
pub(super) struct Partition {
    pub(super) name: &'static str,
    region_prefix: &'static str,
    pub(super) domain: &'static str,
    pub(super) dual_stack_domain: &'static str,
    /// Where most of its global services are signed for.
    pub(super) home_region: &'static str,
}

impl Partition {
    pub(super) fn parse(line: &'static str) -> Option<Self> {
        let mut fields = line.strip_prefix('@')?.split(' ');
        Some(Self {
            name: fields.next()?,
            region_prefix: fields.next()?,
            domain: fields.next()?,
            dual_stack_domain: fields.next()?,
            home_region: fields.next()?,
        })
    }

    /// A region is the prefix, a word and a number, as in `regionRegex` of botocore's
    /// `partitions.json`, or a pseudo-region such as `aws-cn-global`.
    pub(super) fn contains(&self, region: &str) -> bool {
        let is_number = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
        let rest = region.strip_prefix(self.region_prefix).and_then(|rest| rest.split_once('-'));
        rest.is_some_and(|(word, number)| !word.is_empty() && is_number(number))
            || region.strip_suffix("-global") == Some(self.name)
    }
}
