//! The environment and the profile files, read together.

use std::{sync::Arc, time::Duration};

use super::{
    environment::Environment,
    mistake,
    profile::{Kind, ProfileFiles, Section, Sections},
};
use crate::error::Error;

/// The variables that name the profile, in the order of version 2 of the AWS CLI.
const PROFILE_VARIABLES: [&str; 2] = ["AWS_PROFILE", "AWS_DEFAULT_PROFILE"];

/// What is fixed when the configuration is loaded.
pub(super) struct Inputs {
    pub(super) environment: Environment,
    pub(super) files: ProfileFiles,
    pub(super) chosen_profile: Option<String>,
    /// Kept once it has been read, since HTTP clients are built again when their connections die.
    #[cfg(feature = "reqwest")]
    pub(super) ca_bundle: std::sync::OnceLock<Option<super::tls::CaBundle>>,
}

#[derive(Clone)]
pub(super) struct Settings {
    pub(super) inputs: Arc<Inputs>,
    pub(super) sections: Arc<Sections>,
}

impl Settings {
    pub(super) fn read(inputs: Arc<Inputs>) -> Result<Self, Error> {
        let sections = inputs.files.read(&[Kind::Config, Kind::Credentials])?;
        let has_files = sections.is_some();
        let settings = Self { inputs, sections: Arc::new(sections.unwrap_or_default()) };
        // A mistyped name would sign as the host's role, or lose the profile's `endpoint_url`. With
        // keys and no files there is nothing to lose: that is a container that was handed a shell's
        // variables.
        if let Some(name) = settings.named_profile()
            && settings.profile().is_none()
            && (has_files || !settings.uses_keys_in_environment())
        {
            let by = match settings.profile_variable() {
                Some(variable) => format!(", which {variable} names,"),
                None => String::new(),
            };
            let lack = settings.inputs.files.lack_profile();
            return Err(mistake(format!("the profile `{name}`{by} {lack}")));
        }
        Ok(settings)
    }

    pub(super) fn variable(&self, name: &str) -> Option<&str> {
        self.inputs.environment.get(name)
    }

    /// A setting that a variable or else the profile can make.
    pub(super) fn get(&self, variable: &str, key: &str) -> Option<&str> {
        self.variable(variable).or_else(|| self.profile()?.get(key))
    }

    pub(super) fn is_on(&self, variable: &str, key: &str) -> bool {
        self.get(variable, key).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    pub(super) fn uses_keys_in_environment(&self) -> bool {
        self.inputs.chosen_profile.is_none()
            && self
                .variable("AWS_ACCESS_KEY_ID")
                .or(self.variable("AWS_SECRET_ACCESS_KEY"))
                .is_some()
    }

    pub(super) fn profile_name(&self) -> &str {
        self.named_profile().unwrap_or("default")
    }

    pub(super) fn profile(&self) -> Option<&Section> {
        self.sections.profiles.get(self.profile_name())
    }

    /// A setting in the profile's `s3` block.
    pub(super) fn s3(&self, key: &str) -> Option<&str> {
        self.profile()?.get_nested("s3", key)
    }

    /// The `services` section that the profile names.
    pub(super) fn services_section(&self) -> Result<Option<&Section>, Error> {
        let Some(name) = self.profile().and_then(|profile| profile.get("services")) else {
            return Ok(None);
        };
        self.sections.services.get(name).map(Some).ok_or_else(|| {
            mistake(format!(
                "the profile `{}` names `[services {name}]`, which is not in the config file",
                self.profile_name()
            ))
        })
    }

    /// A setting that counts attempts.
    pub(super) fn attempts(&self, variable: &str, key: &str) -> Result<Option<u32>, Error> {
        let parse = |text: &str| {
            text.parse().ok().filter(|&attempts| attempts > 0).ok_or_else(|| {
                mistake(format!("{variable}, or the profile's `{key}`, must be 1 or more"))
            })
        };
        self.get(variable, key).map(parse).transpose()
    }

    /// A setting that is a timeout.
    pub(super) fn seconds(&self, variable: &str, key: &str) -> Result<Option<Duration>, Error> {
        let parse = |text: &str| {
            let duration = text.parse().ok().and_then(|it| Duration::try_from_secs_f64(it).ok());
            duration.filter(|duration| !duration.is_zero()).ok_or_else(|| {
                mistake(format!("{variable}, or the profile's `{key}`, must be seconds above 0"))
            })
        };
        self.get(variable, key).map(parse).transpose()
    }

    pub(super) fn region(&self) -> Result<Option<&str>, Error> {
        match self.variable("AWS_REGION").or_else(|| self.get("AWS_DEFAULT_REGION", "region")) {
            Some("aws-global") => Ok(Some("us-east-1")),
            region => region.map(check_region).transpose(),
        }
    }

    fn named_profile(&self) -> Option<&str> {
        self.inputs.chosen_profile.as_deref().or_else(|| self.variable(self.profile_variable()?))
    }

    /// The variable that names the profile, unless the code does.
    fn profile_variable(&self) -> Option<&'static str> {
        let set = PROFILE_VARIABLES.into_iter().find(|name| self.variable(name).is_some());
        set.filter(|_| self.inputs.chosen_profile.is_none())
    }
}

/// A region becomes part of a host name.
pub(super) fn check_region(region: &str) -> Result<&str, Error> {
    let is_label = !region.is_empty()
        && region.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    is_label.then_some(region).ok_or_else(|| {
        mistake("a region is a bare name such as eu-west-1, with no quotes; check AWS_REGION and the profile")
    })
}
