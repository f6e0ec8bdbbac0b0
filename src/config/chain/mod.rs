//! Deciding where credentials come from.

use super::{
    CredentialSource, mistake,
    network::Network,
    profile::Section,
    settings::Settings,
    source::{
        container, instance, keys, process,
        sts::{self, Role},
    },
};
use crate::{
    credentials::Credentials,
    error::{Error, ErrorKind},
};

/// A source, and the roles to assume on top of it.
pub(super) struct Chain<'a> {
    pub(super) base: Base<'a>,
    /// The last to be assumed comes first.
    roles: Vec<Role>,
    /// The profile that names the base.
    profile: Option<&'a str>,
}

pub(super) enum Base<'a> {
    Environment,
    Keys(&'a Section),
    Process(&'a str),
    AwsCli(&'a str),
    WebIdentity(Role, &'a str),
    Container,
    Instance,
}

impl<'a> Chain<'a> {
    pub(super) fn resolve(settings: &'a Settings) -> Result<Self, Error> {
        let base = if settings.uses_keys_in_environment() {
            Base::Environment
        } else if let Some(chain) = Self::of_profile(settings)? {
            return Ok(chain);
        } else if let Some(token_file) = settings.variable("AWS_WEB_IDENTITY_TOKEN_FILE") {
            let arn = settings.variable("AWS_ROLE_ARN").ok_or_else(|| {
                mistake("AWS_WEB_IDENTITY_TOKEN_FILE is set, so AWS_ROLE_ARN must be too")
            })?;
            let session_name = settings.variable("AWS_ROLE_SESSION_NAME").map(str::to_owned);
            Base::WebIdentity(Role { session_name, ..Role::new(arn.to_owned()) }, token_file)
        } else if container::is_configured(settings) {
            Base::Container
        } else {
            Base::Instance
        };
        Ok(Self { base, roles: Vec::new(), profile: None })
    }

    /// `None` if the profile says nothing about credentials.
    fn of_profile(settings: &'a Settings) -> Result<Option<Self>, Error> {
        let (mut name, mut roles, mut visited) = (settings.profile_name(), Vec::new(), Vec::new());
        let Some(mut section) = settings.profile() else { return Ok(None) };
        let base = loop {
            let wrong = |problem: &str| mistake(format!("the profile `{name}` {problem}"));
            let has = |keys: &[&str]| keys.iter().any(|key| section.get(key).is_some());
            let has_keys = has(&["aws_access_key_id", "aws_secret_access_key"]);
            // A profile that is its own source has given its role already.
            let arn = section.get("role_arn").filter(|_| visited.last() != Some(&name));
            if !visited.is_empty() && has_keys {
                break Base::Keys(section);
            }
            let Some(arn) = arn else {
                break match section.get("credential_process") {
                    _ if has(&["web_identity_token_file"]) => {
                        return Err(wrong("has `web_identity_token_file`, so it needs `role_arn`"));
                    }
                    _ if has(&[
                        "sso_session",
                        "sso_start_url",
                        "sso_account_id",
                        "sso_role_name",
                        "login_session",
                    ]) =>
                    {
                        Base::AwsCli(name)
                    }
                    Some(command) => Base::Process(command),
                    None if has_keys => Base::Keys(section),
                    None if has(&["source_profile", "credential_source"])
                        && !has(&["role_arn"]) =>
                    {
                        return Err(wrong("names a source, so it needs `role_arn`"));
                    }
                    None if visited.is_empty() => return Ok(None),
                    None => return Err(wrong("is a `source_profile`, and has no credentials")),
                };
            };
            if has(&["mfa_serial"]) {
                break Base::AwsCli(name);
            }
            let role = role_of(arn, section)
                .ok_or_else(|| wrong("has a `duration_seconds` that is no whole number"))?;
            let source = match (
                section.get("source_profile"),
                section.get("credential_source"),
                section.get("web_identity_token_file"),
            ) {
                (Some(_), Some(_), _) => {
                    return Err(wrong(
                        "has both `source_profile` and `credential_source`; remove one",
                    ));
                }
                (None, None, Some(token_file)) => break Base::WebIdentity(role, token_file),
                (None, None, None) => {
                    return Err(wrong(
                        "has `role_arn`, so it needs `source_profile` or `credential_source`",
                    ));
                }
                (Some(source), ..) | (_, Some(source), _) => source,
            };
            roles.push(role);
            if has(&["credential_source"]) {
                break match &*source.to_ascii_lowercase() {
                    "environment" => Base::Environment,
                    "ecscontainer" => Base::Container,
                    "ec2instancemetadata" => Base::Instance,
                    _ => {
                        return Err(wrong(
                            "has a `credential_source` other than Environment, EcsContainer or Ec2InstanceMetadata",
                        ));
                    }
                };
            }
            if visited.contains(&source) {
                return Err(wrong(&format!(
                    "leads back to `{source}` through `source_profile`, in a loop"
                )));
            }
            visited.push(name);
            let next = settings.sections.profiles.get(source);
            section = next.ok_or_else(|| {
                wrong(&format!(
                    "has the source `{source}`, which {}",
                    settings.inputs.files.lack_profile()
                ))
            })?;
            name = source;
        };
        Ok(Some(Self { base, roles, profile: Some(name) }))
    }

    pub(super) fn source(&self) -> CredentialSource {
        match self.base {
            _ if !self.roles.is_empty() => CredentialSource::AssumedRole,
            Base::Environment => CredentialSource::Environment,
            Base::Keys(_) => CredentialSource::Profile,
            Base::Process(_) => CredentialSource::Process,
            Base::AwsCli(_) => CredentialSource::AwsCli,
            Base::WebIdentity(..) => CredentialSource::WebIdentity,
            Base::Container => CredentialSource::Container,
            Base::Instance => CredentialSource::Instance,
        }
    }

    pub(super) async fn fetch(
        &self,
        settings: &Settings,
        network: &Network,
    ) -> Result<Credentials, Error> {
        let (found, name) = match &self.base {
            Base::Environment => (keys::in_environment(settings), "the environment"),
            Base::Keys(section) => (keys::in_profile(section), "the keys"),
            Base::Process(command) => {
                (process::credentials(settings, command).await, "`credential_process`")
            }
            Base::AwsCli(profile) => (process::through_cli(settings, profile).await, "the AWS CLI"),
            Base::WebIdentity(role, file) => {
                (sts::with_web_identity(settings, network, role, file).await, "web identity")
            }
            Base::Container => {
                (container::credentials(settings, network).await, "the container's endpoint")
            }
            Base::Instance => (instance::credentials(settings, network).await, "instance metadata"),
        };
        let mut credentials = found.map_err(|cause| self.explain(settings, name, cause))?;
        for role in self.roles.iter().rev() {
            credentials = sts::assume(settings, network, role, credentials).await?;
        }
        Ok(credentials)
    }

    fn explain(&self, settings: &Settings, source: &str, cause: Error) -> Error {
        let kind = match cause.kind() {
            ErrorKind::InvalidConfig | ErrorKind::InvalidCredentials => ErrorKind::InvalidConfig,
            _ => ErrorKind::CredentialSourceFailed,
        };
        let (kind, message) = match (self.profile, &self.base) {
            (Some(name), _) => (
                kind,
                format!(
                    "cannot get credentials from {source} for the profile `{name}` in {}",
                    settings.inputs.files
                ),
            ),
            (None, Base::Instance) => (
                ErrorKind::NoCredentials,
                format!(
                    "found no credentials; run `aws configure`, or set AWS_PROFILE or AWS_ACCESS_KEY_ID. Looked at \
                     the environment, the profile `{}` in {}, AWS_WEB_IDENTITY_TOKEN_FILE, \
                     AWS_CONTAINER_CREDENTIALS_RELATIVE_URI and _FULL_URI, and last {source}",
                    settings.profile_name(),
                    settings.inputs.files,
                ),
            ),
            (None, _) => (kind, format!("cannot get credentials from {source}")),
        };
        Error::caused_by(kind, message, cause)
    }
}

fn role_of(arn: &str, section: &Section) -> Option<Role> {
    let text = |key: &str| section.get(key).map(str::to_owned);
    Some(Role {
        arn: arn.to_owned(),
        session_name: text("role_session_name"),
        external_id: text("external_id"),
        seconds: section.get("duration_seconds").map(str::parse).transpose().ok()?,
    })
}
