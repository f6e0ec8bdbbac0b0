//! The RustCrypto back end, which needs no C compiler.

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use sha2::{Digest as _, Sha256, Sha512};

use super::Digest;

pub(crate) fn sha256(data: &[u8]) -> Digest {
    Sha256::digest(data).into()
}

/// A hash that is fed in pieces.
pub(crate) enum Hash {
    Sha1(Sha1),
    Sha256(Sha256),
    Sha512(Box<Sha512>),
}

impl Hash {
    pub(crate) fn sha1() -> Self {
        Self::Sha1(Sha1::new())
    }

    pub(crate) fn sha256() -> Self {
        Self::Sha256(Sha256::new())
    }

    pub(crate) fn sha512() -> Self {
        Self::Sha512(Box::default())
    }

    pub(crate) fn update(&mut self, data: &[u8]) {
        match self {
            Self::Sha1(hash) => hash.update(data),
            Self::Sha256(hash) => hash.update(data),
            Self::Sha512(hash) => hash.update(data),
        }
    }

    pub(crate) fn finish<T>(self, read: impl FnOnce(&[u8]) -> T) -> T {
        match self {
            Self::Sha1(hash) => read(&hash.finalize()),
            Self::Sha256(hash) => read(&hash.finalize()),
            Self::Sha512(hash) => read(&(*hash).finalize()),
        }
    }
}

/// An HMAC-SHA256 key, wiped on drop.
pub(crate) struct HmacKey(Hmac<Sha256>);

impl HmacKey {
    pub(crate) fn new(key: &[u8]) -> Self {
        Self(Hmac::new_from_slice(key).expect("HMAC takes a key of any length"))
    }

    pub(crate) fn sign(&self, data: &[u8]) -> Digest {
        self.0.clone().chain_update(data).finalize().into_bytes().into()
    }
}

/// This back end has no randomized ECDSA, so every signature is deterministic.
#[cfg(feature = "sigv4a")]
pub(super) enum RandomizedKey {}

#[cfg(feature = "sigv4a")]
impl RandomizedKey {
    pub(super) fn new(_scalar: &[u8], _public_key: &[u8]) -> Option<Self> {
        None
    }

    pub(super) fn sign(&self, _message: &[u8]) -> Option<[u8; 0]> {
        match *self {}
    }
}
