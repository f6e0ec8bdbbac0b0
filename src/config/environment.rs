//! The environment variables.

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
        let variables = variables.map(|(name, value)| (folded(&name), text(value).into()));
        Self { variables: variables.collect(), is_inherited: false }
    }

    /// Keeps only what may be looked up, since the rest can hold the program's own secrets.
    pub(super) fn of_process() -> Self {
        let paths = ["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"]
            .map(|name| folded(&env::var(name).unwrap_or_default()));
        let is_needed = |name: &str| {
            ["AWS_", "BOTO_", "HOME", "REQUESTS_CA_BUNDLE", "USERPROFILE"]
                .iter()
                .any(|start| name.starts_with(start))
                || paths.iter().any(|path| path.contains(name))
        };
        let variables = env::vars_os().filter_map(|(name, value)| {
            let name = folded(name.to_str()?);
            is_needed(&name).then_some((name, value))
        });
        // A service may start with no HOME. The AWS CLI then takes the account's own.
        let account_home = env::home_dir().map(|home| ("HOME".to_owned(), home.into_os_string()));
        Self { is_inherited: true, ..Self::new(account_home.into_iter().chain(variables)) }
    }

    /// Blank means unset.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        Some(self.variables.get(&folded(name))?.trim()).filter(|value| !value.is_empty())
    }

    /// For a variable that means something even when it is empty.
    #[cfg(feature = "reqwest")]
    pub(super) fn get_exact(&self, name: &str) -> Option<&str> {
        Some(self.variables.get(&folded(name))?)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&str, &str)> {
        self.variables.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

/// On Windows, the case of a variable's name does not count.
fn folded(name: &str) -> String {
    if cfg!(windows) { name.to_ascii_uppercase() } else { name.to_owned() }
}
