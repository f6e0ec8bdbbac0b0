use std::{collections::HashMap, env, ffi::OsString};

use zeroize::Zeroizing;

/// The variables, as they were when the configuration was loaded.
pub(super) struct Environment {
    variables: HashMap<String, Zeroizing<String>>,
    /// They are the process's, so a child process has them already.
    pub(super) is_inherited: bool,
}

impl Environment {
    pub(super) fn new(variables: impl Iterator<Item = (String, OsString)>) -> Self {
        // A value that is not Unicode must fail where it is used, rather than count as unset.
        let text = |value: OsString| {
            value.into_string().unwrap_or_else(|raw| raw.to_string_lossy().into_owned())
        };
        Self {
            variables: variables.map(|(name, value)| (name, text(value).into())).collect(),
            is_inherited: false,
        }
    }

    pub(super) fn of_process() -> Self {
        let variables = env::vars_os().filter_map(|(name, value)| {
            let name = name.into_string().ok()?;
            let name = if cfg!(windows) { name.to_ascii_uppercase() } else { name };
            ["AWS_", "HOME", "USERPROFILE"]
                .iter()
                .any(|start| name.starts_with(start))
                .then_some((name, value))
        });
        Self { is_inherited: true, ..Self::new(variables) }
    }

    /// Blank means unset.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        Some(self.variables.get(name)?.trim()).filter(|value| !value.is_empty())
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&str, &str)> {
        self.variables.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}
