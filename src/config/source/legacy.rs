//! Keys in the files of older tools, which the AWS CLI still prefers to the host's role.

use std::path::Path;

use crate::{
    config::{
        environment::Environment,
        failure, mistake,
        profile::{self, KEY_SETTINGS, Kind, Sections},
    },
    credentials::Credentials,
    error::Error,
};

#[derive(Clone)]
pub(in crate::config) enum LegacyFile {
    /// That of EC2's first tools, with `AWSAccessKeyId=` and `AWSSecretKey=`.
    Ec2(String),
    /// boto 2's, with a `[Credentials]` section.
    Boto(String),
}

impl LegacyFile {
    /// The first that has an access key.
    pub(in crate::config) fn find(environment: &Environment) -> Result<Option<Self>, Error> {
        let locate = |path: &str| profile::locate_file(environment, path);
        let ec2 = environment.get("AWS_CREDENTIAL_FILE").and_then(locate);
        if let Some(path) = ec2.as_ref().filter(|path| !Path::new(path).exists()) {
            return Err(mistake(format!("{path}, which AWS_CREDENTIAL_FILE names, is missing")));
        }
        let boto = match environment.get("BOTO_CONFIG") {
            Some(path) => vec![path],
            None if environment.is_inherited => vec!["/etc/boto.cfg", "~/.boto"],
            // Variables that are given in code keep a test away from the machine's files.
            None => vec!["~/.boto"],
        };
        let boto = boto.into_iter().filter_map(locate).map(Self::Boto);
        for file in ec2.map(Self::Ec2).into_iter().chain(boto) {
            if file.read()?.is_some() {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    pub(in crate::config) fn path(&self) -> &str {
        let (Self::Ec2(path) | Self::Boto(path)) = self;
        path
    }

    pub(in crate::config) fn credentials(&self) -> Result<Credentials, Error> {
        self.read()?.ok_or_else(|| failure("the keys are no longer there"))
    }

    fn read(&self) -> Result<Option<Credentials>, Error> {
        match self {
            Self::Ec2(path) => {
                let Some(bytes) = profile::read_if_present(path)? else { return Ok(None) };
                let text = String::from_utf8_lossy(&bytes);
                let value = |name: &str| {
                    let mut pairs = text.lines().filter_map(|line| line.split_once('='));
                    pairs.rfind(|(key, _)| key.trim() == name).map(|(_, value)| value)
                };
                self.pair(value("AWSAccessKeyId"), value("AWSSecretKey"))
            }
            Self::Boto(path) => {
                // It is often another tool's, such as gsutil's, and need not be ours to read.
                let Ok(Some(bytes)) = profile::read_if_present(path) else { return Ok(None) };
                let mut sections = Sections::default();
                profile::add(&mut sections, path, &bytes, Kind::Credentials)?;
                let value = |name: &str| sections.profiles.get("Credentials")?.get(name);
                self.pair(value(KEY_SETTINGS[0]), value(KEY_SETTINGS[1]))
            }
        }
    }

    fn pair(&self, id: Option<&str>, secret: Option<&str>) -> Result<Option<Credentials>, Error> {
        match (id, secret) {
            (None, _) => Ok(None),
            (Some(id), Some(secret)) => Credentials::new(id, secret).map(Some),
            (Some(_), None) => Err(mistake(format!("{} has a key but no secret", self.path()))),
        }
    }
}
