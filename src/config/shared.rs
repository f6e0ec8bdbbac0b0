//! Cached credentials as the source that roles are assumed with.

use std::{error::Error as _, time::Duration};

use crate::{
    credentials::{CredentialCache, Credentials, Generation},
    error::{Error, ErrorKind},
    runtime,
};

/// The cache ends a call to the source after twenty of these, so a person who is asked for an MFA
/// code has ten minutes.
const WAIT: Duration = Duration::from_secs(30);
const WAITS: u32 = 20;

/// The cache of a role's source, such as the one that a `Config`'s clients use. Many roles that are
/// assumed at once then make one call to that source.
pub(super) struct SharedCredentials(CredentialCache);

impl SharedCredentials {
    pub(super) fn new(cache: &CredentialCache) -> Self {
        let mut cache = cache.clone();
        cache.timeout = WAIT;
        Self(cache)
    }

    pub(super) async fn get(&self) -> Result<(Credentials, Generation), Error> {
        let mut waits = 1;
        loop {
            let cache = self.0.clone();
            match runtime::with_runtime(async move { cache.get().await }).await? {
                Ok(current) => return Ok((Credentials::clone(&current), current.generation())),
                // The role's own cache has the timeout that the user chose.
                Err(error) if error.kind() == ErrorKind::CredentialsTimeout && waits < WAITS => {
                    waits += 1;
                }
                // The caller gets the source's own error, as if there were no cache.
                Err(error) => {
                    let own = error.source().and_then(Error::find).cloned();
                    return Err(own.unwrap_or(error));
                }
            }
        }
    }

    pub(super) fn discard(&self, refused: Generation) {
        self.0.invalidate(Some(refused));
    }
}
