//! A signer with its key and time: everything that the two algorithms do differently.

use std::{sync::Arc, time::SystemTime};

use super::{Explanation, Signature, Signer, canonical::CanonicalRequest, signer::Algorithm};
use crate::{
    clock::Timestamp,
    credentials::{Credentials, Key},
    crypto::{hex, sha256},
    error::Error,
};

#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) signer: &'a Signer,
    pub(super) credentials: &'a Credentials,
    pub(super) key: &'a Key,
    pub(super) time: Timestamp,
}

/// A context for a body, which so keeps the credentials and key that it began with.
pub(crate) struct OwnedContext {
    signer: Signer,
    credentials: Credentials,
    key: Key,
    time: Timestamp,
}

impl OwnedContext {
    pub(crate) fn new(
        signer: &Signer,
        credentials: &Credentials,
        time: SystemTime,
    ) -> Result<Self, Error> {
        signer.with_context(credentials, time, |context| Ok(context.into_owned()))
    }

    /// Moves on to `time`, if the key is good for its date.
    pub(crate) fn later_that_day(self, time: Timestamp) -> Option<Self> {
        (time.date() == self.time.date()).then_some(Self { time, ..self })
    }

    pub(super) fn borrow(&self) -> Context<'_> {
        Context {
            signer: &self.signer,
            credentials: &self.credentials,
            key: &self.key,
            time: self.time,
        }
    }
}

impl Signer {
    /// Finds or derives the key for `time`, and lends it to `sign`.
    pub(super) fn with_context<T>(
        &self,
        credentials: &Credentials,
        time: SystemTime,
        sign: impl FnOnce(Context<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let time = Timestamp::new(time)?;
        let sign = |key: &Key| sign(Context { signer: self, credentials, key, time });
        let secret = credentials.secret();
        match self.algorithm() {
            Algorithm::V4 => secret.with_v4_key(time.date(), self.region(), self.service(), sign),
            #[cfg(feature = "sigv4a")]
            Algorithm::V4a { .. } => sign(secret.v4a_key(credentials.access_key_id())?),
        }
    }
}

impl Context<'_> {
    pub(super) fn into_owned(self) -> OwnedContext {
        let Self { signer, credentials, key, time } = self;
        OwnedContext {
            signer: signer.clone(),
            credentials: credentials.clone(),
            key: key.clone(),
            time,
        }
    }

    pub(super) fn algorithm(&self) -> &'static str {
        self.signer.algorithm().name()
    }

    /// Writes `id/date/region/service/aws4_request`.
    pub(super) fn write_credential(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.credentials.access_key_id().as_bytes());
        out.push(b'/');
        self.write_scope(out);
    }

    fn write_scope(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.time.date());
        out.extend_from_slice(self.signer.scope_after_date().as_bytes());
    }

    /// Writes the three lines that every string to sign begins with.
    pub(super) fn write_preamble(&self, out: &mut Vec<u8>, algorithm_suffix: &str) {
        out.extend_from_slice(self.algorithm().as_bytes());
        out.extend_from_slice(algorithm_suffix.as_bytes());
        out.push(b'\n');
        out.extend_from_slice(self.time.as_bytes());
        out.push(b'\n');
        self.write_scope(out);
        out.push(b'\n');
    }

    #[inline]
    pub(super) fn sign(&self, string_to_sign: &[u8]) -> Signature {
        match self.key {
            Key::V4(key) => Signature::new(&key.sign(string_to_sign)),
            #[cfg(feature = "sigv4a")]
            Key::V4a(key) => {
                if self.signer.algorithm() == (Algorithm::V4a { deterministic: true }) {
                    key.private_key().sign_deterministic(string_to_sign, Signature::new)
                } else {
                    key.private_key().sign(string_to_sign, Signature::new)
                }
            }
        }
    }

    pub(super) fn sign_request(&self, request: &mut CanonicalRequest<'_>) -> Signature {
        // The string to sign borrows the end of the canonical request's buffer.
        let text = &mut request.text;
        let end = text.len();
        let digest = sha256(text);
        self.write_preamble(text, "");
        hex::push(text, &digest);
        let (canonical, string_to_sign) = text.split_at(end);

        let mut signature = self.sign(string_to_sign);
        if self.signer.explains() {
            let explanation = Explanation::new(canonical, string_to_sign, request.headers);
            signature.explanation = Some(Arc::new(explanation));
        }
        text.truncate(end);
        signature
    }
}
