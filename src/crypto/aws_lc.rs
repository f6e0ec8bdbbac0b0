//! The aws-lc-rs back end.

use aws_lc_rs::{digest, hmac};

use super::Digest;

pub(crate) fn sha256(data: &[u8]) -> Digest {
    to_array(digest::digest(&digest::SHA256, data).as_ref())
}

/// A hash that is fed in pieces.
pub(crate) struct Hash(digest::Context);

impl Hash {
    pub(crate) fn sha1() -> Self {
        Self(digest::Context::new(&digest::SHA1_FOR_LEGACY_USE_ONLY))
    }

    pub(crate) fn sha256() -> Self {
        Self(digest::Context::new(&digest::SHA256))
    }

    pub(crate) fn sha512() -> Self {
        Self(digest::Context::new(&digest::SHA512))
    }

    pub(crate) fn update(&mut self, data: &[u8]) {
        self.0.update(data);
    }

    pub(crate) fn finish<T>(self, read: impl FnOnce(&[u8]) -> T) -> T {
        read(self.0.finish().as_ref())
    }
}

/// An HMAC-SHA256 key, wiped on drop.
pub(crate) struct HmacKey(hmac::Key);

impl HmacKey {
    pub(crate) fn new(key: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key))
    }

    pub(crate) fn sign(&self, data: &[u8]) -> Digest {
        to_array(hmac::sign(&self.0, data).as_ref())
    }
}

/// A P-256 key that signs with a random nonce, wiped on drop.
#[cfg(feature = "sigv4a")]
pub(super) struct RandomizedKey(aws_lc_rs::signature::EcdsaKeyPair);

#[cfg(feature = "sigv4a")]
impl RandomizedKey {
    pub(super) fn new(scalar: &[u8], public_key: &[u8]) -> Option<Self> {
        use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING as ALGORITHM, EcdsaKeyPair};
        EcdsaKeyPair::from_private_key_and_public_key(&ALGORITHM, scalar, public_key).ok().map(Self)
    }

    pub(super) fn sign(&self, message: &[u8]) -> Option<impl AsRef<[u8]> + use<>> {
        self.0.sign(&aws_lc_rs::rand::SystemRandom::new(), message).ok()
    }
}

fn to_array(bytes: &[u8]) -> Digest {
    let mut digest = Digest::default();
    digest.copy_from_slice(bytes);
    digest
}
