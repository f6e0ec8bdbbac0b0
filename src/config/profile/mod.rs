//! `~/.aws/config` and `~/.aws/credentials`. `locate` and `parse` need only the standard library,
//! so that the fuzzer can include them.

mod locate;
mod parse;
#[cfg(test)]
mod tests;

use std::{fmt, io, path::Path};

pub(super) use parse::{KEY_SETTINGS, Kind, Section, Sections};
use zeroize::Zeroizing;

use super::{environment::Environment, file, mistake};
use crate::error::{Error, ErrorKind};

/// The paths of the two files. They are found once, so that a file that is missing for a moment
/// does not give way to one in another folder.
pub(super) struct ProfileFiles {
    config: Option<String>,
    credentials: Option<String>,
}

impl ProfileFiles {
    pub(super) fn locate(environment: &Environment) -> Self {
        let [config, credentials] = locate::files(|name| environment.get(name), cfg!(windows));
        Self { config, credentials }
    }

    fn path(&self, kind: Kind) -> Option<&str> {
        match kind {
            Kind::Config => self.config.as_deref(),
            Kind::Credentials => self.credentials.as_deref(),
        }
    }

    /// Reads and merges the files of these kinds. `None` if none of them exists.
    pub(super) fn read(&self, kinds: &[Kind]) -> Result<Option<Sections>, Error> {
        let mut sections = None;
        for &kind in kinds {
            let Some(path) = self.path(kind) else { continue };
            let Some(bytes) = read_if_present(path)? else { continue };
            add(sections.get_or_insert_default(), path, &bytes, kind)?;
        }
        Ok(sections)
    }

    /// What to say of a profile that is missing.
    pub(super) fn lack_profile(&self) -> String {
        format!(
            "is not in {self}; its heading is `[profile NAME]` in the config file, and `[NAME]` in \
             the credentials file"
        )
    }
}

impl fmt::Display for ProfileFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.config, &self.credentials) {
            (Some(config), Some(credentials)) => write!(f, "{config} or {credentials}"),
            (Some(path), None) | (None, Some(path)) => f.write_str(path),
            (None, None) => f.write_str("any file, since HOME is not set"),
        }
    }
}

/// Expands `~` and the variables in `path`. `None` if it is under an unknown home.
pub(super) fn locate_file(environment: &Environment, path: &str) -> Option<String> {
    locate::file(|name| environment.get(name), path)
}

pub(super) fn add(
    sections: &mut Sections,
    path: &str,
    bytes: &[u8],
    kind: Kind,
) -> Result<(), Error> {
    sections
        .add(bytes, kind)
        .map_err(|error| mistake(format!("{path}, line {}: {}", error.line, error.reason)))
}

pub(super) fn read_if_present(path: &str) -> Result<Option<Zeroizing<Vec<u8>>>, Error> {
    let location = Path::new(path);
    match file::read(location) {
        Ok(bytes) => Ok(Some(bytes)),
        // Docker makes a folder in place of a mounted file that is missing. A file in a folder that
        // we may not enter, as when a container's HOME is root's, counts as missing too.
        Err(error)
            if error.kind() == io::ErrorKind::NotFound
                || location.is_dir()
                || !location.exists() =>
        {
            Ok(None)
        }
        Err(error) => {
            Err(Error::caused_by(ErrorKind::InvalidConfig, format!("cannot read {path}"), error))
        }
    }
}
