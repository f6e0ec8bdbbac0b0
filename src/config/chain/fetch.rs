//! Getting a chain's credentials, and saying why that failed.

use std::sync::Arc;

use super::{Base, Chain};
use crate::{
    config::{
        failure,
        file::blocking,
        network::Network,
        profile::{Kind, Section},
        source::{container, instance, keys, process, sts},
    },
    credentials::Credentials,
    error::{Error, ErrorKind},
};

/// The settings that tell the AWS CLI whom to sign in as.
const CLI_IDENTITY: [&str; 7] = [
    "sso_session",
    "sso_start_url",
    "sso_account_id",
    "sso_role_name",
    "login_session",
    "role_arn",
    "mfa_serial",
];

/// Whether a chain has given credentials before.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::config) enum Occasion {
    Search,
    Refresh,
}

impl Chain {
    pub(in crate::config) async fn fetch(
        &self,
        network: &Network,
        occasion: Occasion,
    ) -> Result<Credentials, Error> {
        let found = self.base_credentials(network, occasion).await;
        let mut credentials = found.map_err(|cause| self.explain(cause, occasion))?;
        for role in self.roles.iter().rev() {
            let region = self.sts_region(network).await?;
            credentials = sts::assume(&self.settings, network, &region, role, credentials).await?;
        }
        Ok(credentials)
    }

    /// An instance's credentials are good only in its own partition, so its region outranks the
    /// default. Stand-ins for instance metadata often tell none.
    pub(in crate::config) async fn sts_region(&self, network: &Network) -> Result<String, Error> {
        if let Some(region) = self.settings.region()? {
            return Ok(region.to_owned());
        }
        if self.begins_at_instance() {
            match instance::region(&self.settings, network).await {
                Ok(region) => return Ok(region),
                Err(error) => tracing::debug!(%error, "the instance did not tell its region"),
            }
        }
        Ok(sts::DEFAULT_REGION.to_owned())
    }

    async fn base_credentials(
        &self,
        network: &Network,
        occasion: Occasion,
    ) -> Result<Credentials, Error> {
        let settings = &self.settings;
        match &self.base {
            Base::Environment => keys::in_environment(settings),
            Base::Keys(file) => {
                let profile = self.current_profile(vec![*file], occasion).await?;
                keys::in_profile(&profile)
            }
            Base::Process(command) => process::credentials(settings, command).await,
            Base::AwsCli => {
                // The CLI reads the files itself, and would go on to the host's role.
                let now =
                    self.current_profile(vec![Kind::Config, Kind::Credentials], occasion).await?;
                let before = self.resolved_profile();
                if CLI_IDENTITY.iter().any(|key| now.get(key) != before.get(key)) {
                    return Err(failure("the profile has changed since it gave credentials"));
                }
                process::through_cli(settings, self.profile_name()).await
            }
            Base::WebIdentity { role, token_file } => {
                let region = self.sts_region(network).await?;
                sts::with_web_identity(settings, network, &region, role, token_file).await
            }
            Base::Legacy(file) => {
                let file = file.clone();
                blocking(move || file.credentials()).await
            }
            Base::Container => container::credentials(settings, network).await,
            Base::Instance => instance::credentials(settings, network).await,
        }
    }

    /// The profile as `files` have it now. For a search they have just been read.
    async fn current_profile(
        &self,
        files: Vec<Kind>,
        occasion: Occasion,
    ) -> Result<Section, Error> {
        if occasion == Occasion::Search {
            return Ok(self.resolved_profile());
        }
        let inputs = Arc::clone(&self.settings.inputs);
        let sections = blocking(move || inputs.files.read(&files)).await?;
        let profile = sections.and_then(|mut found| found.profiles.remove(self.profile_name()));
        profile.ok_or_else(|| failure("the profile is no longer in the file that had it"))
    }

    fn resolved_profile(&self) -> Section {
        self.settings.sections.profiles.get(self.profile_name()).cloned().unwrap_or_default()
    }

    fn profile_name(&self) -> &str {
        self.profile.as_deref().unwrap_or(self.settings.profile_name())
    }

    fn explain(&self, cause: Error, occasion: Occasion) -> Error {
        let source = match &self.base {
            Base::Environment => "the environment",
            Base::Keys(_) => "the keys",
            Base::Process(_) => "`credential_process`",
            Base::AwsCli => "the AWS CLI",
            Base::WebIdentity { .. } => "web identity",
            Base::Legacy(file) => file.path(),
            Base::Container => "the container's endpoint",
            Base::Instance => "instance metadata",
        };
        let files = &self.settings.inputs.files;
        let name = self.profile_name();
        let is_last_resort =
            self.profile.is_none() && self.begins_at_instance() && occasion == Occasion::Search;
        let kind = match cause.kind() {
            _ if is_last_resort => ErrorKind::NoCredentials,
            ErrorKind::InvalidConfig | ErrorKind::InvalidCredentials => ErrorKind::InvalidConfig,
            _ => ErrorKind::CredentialSourceFailed,
        };
        // An instance whose metadata is only failing does not need `aws configure`.
        let message = if is_last_resort && cause.kind() == ErrorKind::NoCredentials {
            format!(
                "found no credentials; run `aws configure`, or set AWS_PROFILE or \
                 AWS_ACCESS_KEY_ID. Looked at the environment, the profile `{name}` in {files}, \
                 AWS_WEB_IDENTITY_TOKEN_FILE, AWS_CONTAINER_CREDENTIALS_RELATIVE_URI and \
                 _FULL_URI, and last {source}"
            )
        } else if self.profile.is_some() {
            format!("cannot get credentials from {source} for the profile `{name}` in {files}")
        } else {
            format!("cannot get credentials from {source}")
        };
        Error::caused_by(kind, message, cause)
    }
}
