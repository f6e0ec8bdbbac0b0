//! Credentials, the keys derived from them, and how the layer obtains and refreshes them.

#[cfg(feature = "aws-config")]
mod aws_provider;
mod cache;
#[expect(clippy::module_inception, reason = "a public type lives in the file of its name")]
mod credentials;
mod lease;
pub(crate) mod misplaced;
mod provider;
mod secret;
mod signing_key;
#[cfg(feature = "sigv4a")]
mod sigv4a_key;
mod state;

#[cfg(feature = "aws-config")]
pub use aws_provider::AwsProvider;
pub use cache::CredentialCache;
pub(crate) use cache::{Current, Generation};
pub use credentials::Credentials;
pub(crate) use credentials::{TokenKind, check_scope_part};
pub use provider::CredentialProvider;
pub(crate) use secret::Key;
pub use signing_key::SigningKey;
#[cfg(feature = "sigv4a")]
pub use sigv4a_key::{SigV4aKey, SigV4aPublicKey};
