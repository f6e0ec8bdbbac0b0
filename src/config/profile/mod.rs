//! `~/.aws/config` and `~/.aws/credentials`. `locate` and `parse` need only the standard library,
//! so that AWS's test cases and the fuzzer can be run on them directly.

mod locate;
mod parse;

use std::{io, path::Path};

pub(super) use parse::Section;
use parse::{Kind, Sections};

use super::{environment::Environment, file, mistake};
use crate::error::{Error, ErrorKind};

pub(super) struct Profiles {
    pub(super) sections: Sections,
    /// Where they were looked for.
    pub(super) paths: String,
}

impl Profiles {
    pub(super) fn read(environment: &Environment) -> Result<Self, Error> {
        let paths = locate::files(|name| environment.get(name), cfg!(windows));
        let mut sections = Sections::default();
        for (path, kind) in paths.iter().zip([Kind::Config, Kind::Credentials]) {
            let Some(path) = path else { continue };
            match file::read(Path::new(path)) {
                Ok(bytes) => sections.add(&bytes, kind).map_err(|problem| {
                    mistake(format!("{path}, line {}: {}", problem.line, problem.reason))
                })?,
                // So is one in a folder that we may not enter, as when a container's HOME is root's.
                Err(error)
                    if error.kind() == io::ErrorKind::NotFound || !Path::new(path).exists() => {}
                Err(error) => {
                    return Err(Error::caused_by(
                        ErrorKind::InvalidConfig,
                        format!("cannot read {path}"),
                        error,
                    ));
                }
            }
        }
        let paths: Vec<String> = paths.into_iter().flatten().collect();
        let paths = if paths.is_empty() {
            "any file, since HOME is not set".to_owned()
        } else {
            paths.join(" or ")
        };
        Ok(Self { sections, paths })
    }

    /// What to say of a profile that is missing.
    pub(super) fn lacks_it(&self) -> String {
        format!(
            "is not in {}; its heading is `[profile NAME]` in the config file, and `[NAME]` in the credentials file",
            self.paths
        )
    }
}
