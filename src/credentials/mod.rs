//! Credentials, the keys derived from them, and how the layer obtains and refreshes them.

#[cfg(feature = "aws-config")]
mod aws;
mod cache;
mod identity;
mod key;
mod lease;
mod provider;
mod secret;
#[cfg(feature = "sigv4a")]
mod sigv4a;
mod state;

#[cfg(feature = "aws-config")]
pub use aws::AwsProvider;
pub(crate) use cache::{Current, Fetcher, Generation};
pub use identity::Credentials;
pub(crate) use identity::{TokenKind, check_scope_part};
pub use key::SigningKey;
pub use provider::CredentialProvider;
pub(crate) use secret::Key;
#[cfg(feature = "sigv4a")]
pub use sigv4a::{SigV4aKey, SigV4aPublicKey};
