//! AWS's endpoint data, indexed on first use.

use std::{collections::HashMap, sync::LazyLock};

use super::documented;

pub(super) static TABLE: LazyLock<Table> = LazyLock::new(Table::read);

/// Rows of one shape. Each key is a piece of a host name.
#[derive(Default)]
pub(super) struct Rows<T> {
    /// Keys with nothing in front of them.
    pub(super) alone: HashMap<&'static str, T>,
    /// Keys that follow the name of a resource or an account.
    pub(super) after_resource: HashMap<&'static str, T>,
}

impl<T> Rows<T> {
    /// Files `value` under `key`, which is a part of `pattern`.
    fn insert(&mut self, pattern: &str, key: &'static str, value: T) {
        let rows =
            if pattern.starts_with("*.") { &mut self.after_resource } else { &mut self.alone };
        rows.insert(key, value);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&&'static str, &T)> {
        self.alone.iter().chain(&self.after_resource)
    }
}

#[derive(Default)]
pub(super) struct Table {
    /// Signing names by the labels before the region, less `-fips`.
    pub(super) before_region: Rows<&'static str>,
    /// Signing names by all that follows the region, with the domain.
    pub(super) after_region: Rows<&'static str>,
    /// Signing names and regions by the whole host.
    pub(super) hosts: Rows<(&'static str, &'static str)>,
}

impl Table {
    /// The first lines of `endpoints.txt` say how to read it.
    fn read() -> Self {
        let mut table = Self::default();
        for row in include_str!("endpoints.txt").lines().filter(|row| !row.starts_with('#')) {
            let (pattern, scope) = row.split_once(' ').unwrap_or((row, row));
            let key: &str = pattern.strip_prefix("*.").unwrap_or(pattern);
            if let Some(name_and_region) = scope.split_once(' ') {
                table.hosts.insert(pattern, key, name_and_region);
            } else if let Some(rest) = key.strip_prefix("{region}.") {
                table.after_region.insert(pattern, rest, scope);
            } else {
                table.before_region.insert(pattern, key, scope);
            }
        }
        table.before_region.alone.extend(documented::SERVICES.iter().copied());
        table.before_region.after_resource.extend(documented::BEFORE_REGION.iter().copied());
        table
    }
}
