//! A `Config`'s credentials, kept for the roles that are assumed with them.

use std::{error::Error as _, time::Duration};

use crate::{
    credentials::{CredentialCache, Credentials, Generation},
    error::{Error, ErrorKind},
    middleware::SigV4Layer,
};

/// The cache gives a call up after twenty of these, which leaves a person ten minutes at a prompt.
const WAIT: Duration = Duration::from_secs(30);
const WAITS: u32 = 20;

/// The cache that its clients use, so that many callers at once make one call.
pub(super) struct SharedCredentials(CredentialCache);

impl SharedCredentials {
    pub(super) fn new(layer: &SigV4Layer) -> Self {
        let mut cache = layer.engine.credentials.clone();
        cache.timeout = WAIT;
        Self(cache)
    }

    pub(super) async fn get(&self) -> Result<(Credentials, Generation), Error> {
        let mut waits = 1;
        loop {
            match self.0.get().await {
                Ok(current) => return Ok((Credentials::clone(&current), current.generation())),
                // How long to wait is for the caller's own layer to say.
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
