//! Following a profile, through each `source_profile`, to the source that it rests on.

use super::{Base, Chain, TOKEN_FILE, role_in_environment};
use crate::{
    config::{
        mistake,
        profile::{Kind, Section},
        settings::Settings,
        source::sts::Role,
    },
    error::Error,
};

/// `None` if the profile in use says nothing about credentials.
pub(super) fn follow(settings: &Settings) -> Result<Option<Chain>, Error> {
    let Some(mut profile) = Profile::named(settings, settings.profile_name()) else {
        return Ok(None);
    };
    let mut roles = Vec::new();
    let mut visited: Vec<&str> = Vec::new();
    let base = loop {
        let step = match visited.last() {
            None => profile.as_first()?,
            // A profile that is its own source has given its role already.
            Some(&previous) if previous == profile.name => profile.as_own_source()?,
            Some(_) => profile.as_source()?,
        };
        match step {
            None if visited.is_empty() => return Ok(None),
            None => return Err(profile.mistake("is a `source_profile`, and has no credentials")),
            Some(Step::End(base)) => break base,
            Some(Step::RoleOnBase(role, base)) => {
                roles.push(role);
                break base;
            }
            Some(Step::RoleOnProfile(role, name)) => {
                let source = profile.source_named(name, &visited)?;
                roles.push(role);
                visited.push(profile.name);
                profile = source;
            }
        }
    };
    let profile = Some(profile.name.to_owned());
    Ok(Some(Chain { base, roles, profile, settings: settings.clone() }))
}

/// What one profile says.
enum Step<'a> {
    End(Base),
    /// It has a `credential_source`.
    RoleOnBase(Role, Base),
    /// It has a `source_profile`.
    RoleOnProfile(Role, &'a str),
}

struct Profile<'a> {
    name: &'a str,
    section: &'a Section,
    settings: &'a Settings,
}

impl<'a> Profile<'a> {
    fn named(settings: &'a Settings, name: &'a str) -> Option<Self> {
        Some(Self { name, section: settings.sections.profiles.get(name)?, settings })
    }

    fn as_first(&self) -> Result<Option<Step<'a>>, Error> {
        match self.web_identity_with_role_in_environment() {
            Some(base) => Ok(Some(Step::End(base))),
            None => self.role_or_base(),
        }
    }

    /// A source's keys outrank its role, in every SDK.
    fn as_source(&self) -> Result<Option<Step<'a>>, Error> {
        match self.keys() {
            Some(keys) => Ok(Some(Step::End(keys))),
            None => self.role_or_base(),
        }
    }

    fn as_own_source(&self) -> Result<Option<Step<'a>>, Error> {
        match self.keys() {
            Some(keys) => Ok(Some(Step::End(keys))),
            None => Ok(self.base()?.map(Step::End)),
        }
    }

    fn role_or_base(&self) -> Result<Option<Step<'a>>, Error> {
        match self.section.get("role_arn") {
            Some(arn) => self.role(arn).map(Some),
            None => Ok(self.base()?.map(Step::End)),
        }
    }

    fn role(&self, arn: &str) -> Result<Step<'a>, Error> {
        if self.has(&["mfa_serial"]) {
            return Ok(Step::End(Base::AwsCli));
        }
        let seconds = self.section.get("duration_seconds").map(str::parse).transpose();
        let role = Role {
            arn: arn.to_owned(),
            session_name: self.text("role_session_name"),
            external_id: self.text("external_id"),
            seconds: seconds
                .map_err(|_| self.mistake("has a `duration_seconds` that is no whole number"))?,
        };
        match (self.section.get("source_profile"), self.section.get("credential_source")) {
            (Some(_), Some(_)) => {
                Err(self.mistake("has both `source_profile` and `credential_source`; remove one"))
            }
            (Some(name), None) => Ok(Step::RoleOnProfile(role, name)),
            (None, Some(source)) => Ok(Step::RoleOnBase(role, self.credential_source(source)?)),
            (None, None) => match self.text("web_identity_token_file") {
                Some(token_file) => Ok(Step::End(Base::WebIdentity { role, token_file })),
                None => Err(self.mistake(
                    "has `role_arn`, so it needs `source_profile` or `credential_source`",
                )),
            },
        }
    }

    /// What it has apart from a role.
    fn base(&self) -> Result<Option<Base>, Error> {
        if self.has(&["web_identity_token_file"]) && !self.has(&["role_arn"]) {
            return Err(self.mistake("has `web_identity_token_file`, so it needs `role_arn`"));
        }
        let base = if self.has(&["sso_account_id", "sso_role_name", "login_session"]) {
            Base::AwsCli
        } else if let Some(command) = self.text("credential_process") {
            Base::Process(command)
        } else if let Some(keys) = self.keys() {
            keys
        } else if self.has(&["sso_session", "sso_start_url"]) {
            // With no account or role these give no credentials, so they rank last.
            Base::AwsCli
        } else if self.has(&["source_profile", "credential_source"]) && !self.has(&["role_arn"]) {
            return Err(self.mistake("names a source, so it needs `role_arn`"));
        } else {
            return Ok(None);
        };
        Ok(Some(base))
    }

    /// Half a pair counts, so that it is reported rather than passed over.
    fn keys(&self) -> Option<Base> {
        let file = self.settings.sections.key_files.get(self.name).copied();
        self.has(&["aws_access_key_id", "aws_secret_access_key"])
            .then(|| Base::Keys(file.unwrap_or(Kind::Credentials)))
    }

    /// botocore lets the variables complete a profile's web identity, unless the code chose the
    /// profile.
    fn web_identity_with_role_in_environment(&self) -> Option<Base> {
        let own_file = self.section.get("web_identity_token_file")?;
        if self.has(&["role_arn"]) || self.settings.inputs.chosen_profile.is_some() {
            return None;
        }
        let mut role = role_in_environment(self.settings)?;
        role.session_name = role.session_name.or(self.text("role_session_name"));
        let token_file = self.settings.variable(TOKEN_FILE).unwrap_or(own_file).to_owned();
        Some(Base::WebIdentity { role, token_file })
    }

    fn credential_source(&self, source: &str) -> Result<Base, Error> {
        match &*source.to_ascii_lowercase() {
            "environment" => Ok(Base::Environment),
            "ecscontainer" => Ok(Base::Container),
            "ec2instancemetadata" => Ok(Base::Instance),
            _ => Err(self.mistake(
                "has a `credential_source` other than Environment, EcsContainer or \
                 Ec2InstanceMetadata",
            )),
        }
    }

    fn source_named(&self, name: &'a str, visited: &[&str]) -> Result<Self, Error> {
        if visited.contains(&name) {
            let problem = format!("leads back to `{name}` through `source_profile`, in a loop");
            return Err(self.mistake(&problem));
        }
        Self::named(self.settings, name).ok_or_else(|| {
            let lack = self.settings.inputs.files.lack_profile();
            self.mistake(&format!("has the source `{name}`, which {lack}"))
        })
    }

    fn has(&self, any_of: &[&str]) -> bool {
        any_of.iter().any(|key| self.section.get(key).is_some())
    }

    fn text(&self, key: &str) -> Option<String> {
        self.section.get(key).map(str::to_owned)
    }

    fn mistake(&self, problem: &str) -> Error {
        mistake(format!("the profile `{}` {problem}", self.name))
    }
}
