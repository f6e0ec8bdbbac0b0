//! Finding credentials, the region and endpoints where the AWS CLI does.
//!
//! `builder` loads a `Config`. `settings` looks things up in the `environment` and the `profile`
//! files, `chain` decides from those where credentials come from, and each `source` gets them.
//! `shared` keeps them for `AssumeRole`. `endpoint` knows AWS's host names, and `network` makes the
//! calls, over `connections` that honour the `proxy` variables and the CA bundle in `tls`.

mod builder;
mod chain;
#[expect(clippy::module_inception, reason = "a public type lives in the file of its name")]
mod config;
#[cfg(feature = "reqwest")]
mod connections;
mod endpoint;
mod environment;
mod file;
#[cfg(feature = "reqwest")]
mod for_client;
pub(crate) mod network;
mod profile;
#[cfg(feature = "reqwest")]
mod proxy;
mod settings;
mod shared;
pub(crate) mod source;
#[cfg(feature = "reqwest")]
mod tls;

use std::borrow::Cow;

pub use builder::ConfigBuilder;
pub use chain::CredentialSource;
pub use config::Config;
#[cfg(feature = "reqwest")]
pub(crate) use connections::{Connections, Purpose};
#[cfg(feature = "reqwest")]
pub(crate) use endpoint::{ServiceModel, partition_of};
#[cfg(feature = "reqwest")]
pub(crate) use for_client::{S3Settings, TraceId};
pub use source::AssumeRole;
#[cfg(feature = "reqwest")]
pub(crate) use tls::has_tls;

use crate::error::{Error, ErrorKind};

/// The most that is read of a file, a response or a process's output.
const LIMIT: usize = 1024 * 1024;

fn mistake(message: impl Into<Cow<'static, str>>) -> Error {
    Error::new(ErrorKind::InvalidConfig, message)
}

fn failure(message: impl Into<Cow<'static, str>>) -> Error {
    Error::new(ErrorKind::CredentialSourceFailed, message)
}
