//! The only place that names a hash, CRC or curve crate.
//!
//! A back end supplies `sha256`, `Hash`, `HmacKey` and, for SigV4a, `RandomizedKey`.

#[cfg(feature = "aws-lc-rs")]
mod aws_lc;
mod batch;
mod crc;
#[cfg(feature = "sigv4a")]
pub(crate) mod ecdsa;
pub(crate) mod hex;
#[cfg(all(feature = "rust-crypto", not(feature = "aws-lc-rs")))]
mod rust_crypto;

#[cfg(feature = "aws-lc-rs")]
use aws_lc as backend;
#[cfg(all(feature = "rust-crypto", not(feature = "aws-lc-rs")))]
use rust_crypto as backend;

#[cfg(not(any(feature = "aws-lc-rs", feature = "rust-crypto")))]
compile_error!("tower-sigv4 needs a crypto back end: enable `aws-lc-rs` or `rust-crypto`");

pub(crate) use backend::{Hash, HmacKey, sha256};
pub(crate) use batch::{MAX_BATCH, batch_size, sha256_each};
pub(crate) use crc::{Crc, crc32};

/// A SHA-256 digest.
pub(crate) type Digest = [u8; 32];

impl Hash {
    /// Ends a hash that began with [`Hash::sha256`].
    pub(crate) fn finish_sha256(self) -> Digest {
        let mut digest = Digest::default();
        self.finish(|bytes| digest.copy_from_slice(bytes));
        digest
    }
}

/// Only to recognise an ETag. It protects nothing.
#[cfg(feature = "upload")]
pub(crate) fn md5(data: &[u8]) -> [u8; 16] {
    md5::compute(data).0
}

/// [`md5`], fed in pieces.
#[cfg(feature = "upload")]
pub(crate) struct Md5(md5::Context);

#[cfg(feature = "upload")]
impl Md5 {
    pub(crate) fn new() -> Self {
        Self(md5::Context::new())
    }

    pub(crate) fn update(&mut self, data: &[u8]) {
        self.0.consume(data);
    }

    pub(crate) fn finish(self) -> [u8; 16] {
        self.0.finalize().0
    }
}
