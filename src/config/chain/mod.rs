//! Where credentials come from: `resolve` decides, by way of `profile`, and `fetch` gets them.

mod fetch;
mod profile;

use std::mem;

pub(super) use fetch::Occasion;

use super::{
    mistake,
    profile::Kind,
    settings::Settings,
    source::{container, legacy::LegacyFile, sts::Role},
};
use crate::error::Error;

const TOKEN_FILE: &str = "AWS_WEB_IDENTITY_TOKEN_FILE";
const ROLE_ARN: &str = "AWS_ROLE_ARN";

/// Where a [`Config`](crate::Config)'s credentials came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CredentialSource {
    /// `AWS_ACCESS_KEY_ID` and the variables that go with it.
    Environment,
    /// The keys in a profile.
    Profile,
    /// A profile's `credential_process`.
    Process,
    /// The AWS CLI, for a profile with SSO, `aws login` or MFA.
    AwsCli,
    /// A profile's role, assumed with the credentials of another source.
    AssumedRole,
    /// A role assumed with a web identity token.
    WebIdentity,
    /// The container's endpoint: ECS, or EKS Pod Identity.
    Container,
    /// The EC2 instance's role.
    Instance,
}

/// A source, and the roles to assume on top of it.
pub(super) struct Chain {
    base: Base,
    /// The last to be assumed comes first.
    roles: Vec<Role>,
    /// The profile that names the base.
    profile: Option<String>,
    /// What it was decided from.
    settings: Settings,
}

enum Base {
    Environment,
    /// The profile's keys, in this one of the two files.
    Keys(Kind),
    /// The profile's `credential_process`.
    Process(String),
    AwsCli,
    WebIdentity {
        role: Role,
        token_file: String,
    },
    Legacy(LegacyFile),
    Container,
    Instance,
}

impl Chain {
    /// Takes the first source that is configured. It may read files.
    pub(super) fn resolve(settings: Settings) -> Result<Self, Error> {
        let base = if settings.uses_keys_in_environment() {
            Base::Environment
        } else if let Some(chain) = profile::follow(&settings)? {
            return Ok(chain);
        } else if let Some(token_file) = settings.variable(TOKEN_FILE) {
            let role = role_in_environment(&settings).ok_or_else(|| {
                mistake(format!("{TOKEN_FILE} is set, so {ROLE_ARN} must be too"))
            })?;
            Base::WebIdentity { role, token_file: token_file.to_owned() }
        } else if let Some(file) = LegacyFile::find(&settings.inputs.environment)? {
            Base::Legacy(file)
        } else if container::is_configured(&settings) {
            Base::Container
        } else {
            Base::Instance
        };
        Ok(Self { base, roles: Vec::new(), profile: None, settings })
    }

    pub(super) fn source(&self) -> CredentialSource {
        match self.base {
            _ if !self.roles.is_empty() => CredentialSource::AssumedRole,
            Base::Environment => CredentialSource::Environment,
            Base::Keys(_) | Base::Legacy(_) => CredentialSource::Profile,
            Base::Process(_) => CredentialSource::Process,
            Base::AwsCli => CredentialSource::AwsCli,
            Base::WebIdentity { .. } => CredentialSource::WebIdentity,
            Base::Container => CredentialSource::Container,
            Base::Instance => CredentialSource::Instance,
        }
    }

    pub(super) fn begins_at_instance(&self) -> bool {
        matches!(self.base, Base::Instance)
    }

    /// Whether files named this source, and `later`, which was resolved from the same files, has
    /// another. A file that is being rewritten does that.
    pub(super) fn is_lost_in(&self, later: &Self) -> bool {
        let is_from_files = self.profile.is_some() || matches!(self.base, Base::Legacy(_));
        let has_same_base = match (&self.base, &later.base) {
            (Base::Keys(before), Base::Keys(now)) => before == now,
            (before, now) => mem::discriminant(before) == mem::discriminant(now),
        };
        is_from_files && !(has_same_base && self.roles.len() == later.roles.len())
    }
}

fn role_in_environment(settings: &Settings) -> Option<Role> {
    let session_name = settings.variable("AWS_ROLE_SESSION_NAME").map(str::to_owned);
    Some(Role { session_name, ..Role::new(settings.variable(ROLE_ARN)?.to_owned()) })
}
