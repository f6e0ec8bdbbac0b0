//! `Config`. Every call goes to a service in memory or a mock on loopback.

mod chain;
#[cfg(unix)]
mod differential;
mod endpoints;
mod examples;
mod express;
mod files;
mod hosts;
#[cfg(target_os = "linux")]
mod process;
mod roles;
mod rotation;
mod suites;

use std::{
    fs,
    sync::{Arc, Mutex},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::BodyExt;
use tempfile::TempDir;
use tower::service_fn;
use tower_sigv4::{BoxError, Config, ConfigBuilder, CredentialProvider, Error, RequestBody};

use crate::support::{server::status, *};

const ROLES: &str = "/latest/meta-data/iam/security-credentials/";

/// `None` never answers.
type Server = dyn Fn(&Request<Bytes>) -> Option<Response<String>> + Send + Sync;

/// A home folder, variables in which `$HOME` stands for it, and a network in memory.
struct Machine {
    home: TempDir,
    variables: Vec<(String, String)>,
    server: Arc<Server>,
    requests: Arc<Mutex<Vec<Request<Bytes>>>>,
}

impl Machine {
    fn new(variables: &[(&str, &str)]) -> Self {
        let home = tempfile::tempdir().unwrap();
        let usual = [("HOME", "$HOME"), ("PATH", "$HOME/bin:/usr/bin:/bin")];
        let variables = usual.iter().chain(variables).map(|(name, value)| {
            (name.to_string(), value.replace("$HOME", home.path().to_str().unwrap()))
        });
        Self {
            variables: variables.collect(),
            home,
            server: Arc::new(aws),
            requests: Arc::default(),
        }
    }

    fn with_config(self, text: &str) -> Self {
        self.write(".aws/config", text.replace("$HOME", self.home.path().to_str().unwrap()));
        self
    }

    fn serving(
        self,
        server: impl Fn(&Request<Bytes>) -> Option<Response<String>> + Send + Sync + 'static,
    ) -> Self {
        Self { server: Arc::new(server), ..self }
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.home.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    /// Writes a script that can be run.
    #[cfg(unix)]
    fn install(&self, name: &str, script: &str) {
        // Written by a child, since a file that this process has open for writing cannot be run.
        self.write("bin/draft", format!("#!/bin/sh\n{script}"));
        let mut install = std::process::Command::new("install");
        install.args(["draft", name]).current_dir(self.home.path().join("bin"));
        assert!(install.status().unwrap().success());
    }

    fn builder(&self) -> ConfigBuilder {
        let server = Arc::clone(&self.server);
        let requests = Arc::clone(&self.requests);
        let network = service_fn(move |request: Request<RequestBody>| {
            let server = Arc::clone(&server);
            let requests = Arc::clone(&requests);
            async move {
                let (head, body) = request.into_parts();
                let request = Request::from_parts(head, body.collect().await?.to_bytes());
                let response = server(&request);
                requests.lock().unwrap().push(request);
                let Some(response) = response else { return std::future::pending().await };
                Ok::<_, BoxError>(response)
            }
        });
        Config::builder().environment(self.variables.clone()).http_client(network)
    }

    fn load(&self) -> Result<Config, Error> {
        self.builder().load()
    }

    /// The access key's ID, or the error with all its causes.
    async fn key(&self) -> Result<String, String> {
        let found = async { self.load()?.credentials().await }.await;
        found
            .map(|found| found.access_key_id().to_owned())
            .map_err(|error| format!("{} {error:?}", chain(&*error)))
    }

    fn take(&self) -> Vec<Request<Bytes>> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

fn form(request: &Request<Bytes>, name: &str) -> Option<String> {
    let url =
        reqwest::Url::parse(&format!("http://form/?{}", str::from_utf8(request.body()).unwrap()))
            .unwrap();
    url.query_pairs().find(|(found, _)| found == name).map(|(_, value)| value.into_owned())
}

fn json_keys(id: &str, expiry: &str) -> String {
    format!(
        r#"{{"Version": 1, "Code": "Success", "AccessKeyId": "{id}", "SecretAccessKey": "hush-secret", "Token": "hush-token", "Expiration": "{expiry}"}}"#
    )
}

fn xml_keys(id: &str, expiry: &str) -> String {
    format!(
        "<R><Credentials><AccessKeyId>{id}</AccessKeyId><SecretAccessKey>hush-secret</SecretAccessKey><SessionToken>hush-token</SessionToken><Expiration>{expiry}</Expiration></Credentials></R>"
    )
}

const LATER: &str = "2100-01-01T00:00:00Z";

/// STS, a container's endpoint and instance metadata, all healthy. A role's key is named after it.
fn aws(request: &Request<Bytes>) -> Option<Response<String>> {
    let body = match (form(request, "RoleArn"), request.uri().path()) {
        (Some(arn), _) => xml_keys(arn.rsplit('/').next()?, LATER),
        (_, "/latest/api/token") => "hush-imds".to_owned(),
        (_, "/latest/meta-data/placement/region") => "eu-north-1".to_owned(),
        (_, ROLES) => "a+role\n".to_owned(),
        (_, "/latest/meta-data/iam/security-credentials/a+role") => json_keys("instance", LATER),
        _ => json_keys("container", LATER),
    };
    Some(status(200, &body))
}
