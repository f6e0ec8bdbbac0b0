use std::fmt;

use super::{
    Config, environment::Environment, network::Network, profile::ProfileFiles, settings::Inputs,
};
use crate::{error::Error, middleware::HttpClient};

/// Choices for a [`Config`] that are made in code. [`Config::builder`] makes it.
#[must_use = "nothing is read until `load`"]
pub struct ConfigBuilder {
    profile: Option<String>,
    environment: Option<Environment>,
    network: Network,
}

impl ConfigBuilder {
    /// Uses this profile, whatever `AWS_PROFILE` says. It also outranks keys in the environment.
    pub fn profile(self, name: impl Into<String>) -> Self {
        Self { profile: Some(name.into()), ..self }
    }

    /// Calls STS and the container and instance endpoints through `client`, which must not sign.
    ///
    /// With the `reqwest` feature there is no need to. A client of your own must speak both `http`
    /// and `https`, follow no redirect, and reach the link-local endpoints without a proxy.
    ///
    /// ```
    /// use hyper_util::{client::legacy::Client, rt::TokioExecutor};
    ///
    /// fn load(connector: hyper_rustls::HttpsConnector<hyper_util::client::legacy::connect::HttpConnector>) {
    ///     let http = Client::builder(TokioExecutor::new()).build(connector);
    ///     let config = tower_sigv4::Config::builder().http_client(http).load();
    /// }
    /// ```
    pub fn http_client<R>(self, client: impl HttpClient<R>) -> Self {
        Self { network: Network::with_client(client.erase()), ..self }
    }

    /// Reads these variables, `HOME` among them, and none of the process's. It keeps a test away
    /// from the machine's own credentials. Only the process's proxy variables still count, if
    /// there is none among these.
    pub fn environment(
        self,
        variables: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        let variables =
            variables.into_iter().map(|(name, value)| (name.into(), value.into().into()));
        Self { environment: Some(Environment::new(variables)), ..self }
    }

    /// Reads the environment and the profile files. It touches no network and runs no program.
    ///
    /// # Errors
    ///
    /// [`InvalidConfig`](crate::ErrorKind::InvalidConfig) if a file cannot be read or parsed, or a
    /// profile is named that is in neither. The name is passed over only when there are keys in the
    /// environment and no files at all.
    pub fn load(self) -> Result<Config, Error> {
        let environment = self.environment.unwrap_or_else(Environment::of_process);
        let files = ProfileFiles::locate(&environment);
        let inputs = Inputs {
            environment,
            files,
            chosen_profile: self.profile,
            #[cfg(feature = "reqwest")]
            ca_bundle: Default::default(),
        };
        Config::new(inputs, self.network)
    }

    pub(super) fn new() -> Self {
        Self { profile: None, environment: None, network: Network::default() }
    }
}

impl fmt::Debug for ConfigBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConfigBuilder").field("profile", &self.profile).finish_non_exhaustive()
    }
}
