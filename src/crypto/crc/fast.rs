//! CRCs by carry-less multiplication.

use crc_fast::{CrcAlgorithm, Digest};

pub(crate) fn crc32(data: &[u8]) -> u32 {
    crc_fast::crc32_iso_hdlc(data)
}

/// A CRC that is fed in pieces.
pub(crate) struct Crc {
    digest: Box<Digest>,
    #[cfg(transfer)]
    algorithm: CrcAlgorithm,
    width: usize,
}

impl Crc {
    pub(crate) fn crc32() -> Self {
        Self::new(CrcAlgorithm::Crc32IsoHdlc, 4)
    }

    pub(crate) fn crc32c() -> Self {
        Self::new(CrcAlgorithm::Crc32Iscsi, 4)
    }

    pub(crate) fn crc64_nvme() -> Self {
        Self::new(CrcAlgorithm::Crc64Nvme, 8)
    }

    fn new(algorithm: CrcAlgorithm, width: usize) -> Self {
        Self {
            digest: Box::new(Digest::new(algorithm)),
            #[cfg(transfer)]
            algorithm,
            width,
        }
    }

    pub(crate) fn update(&mut self, data: &[u8]) {
        self.digest.update(data);
    }

    /// Lends `read` the value of a whole, given its pieces' big-endian values and lengths.
    #[cfg(transfer)]
    pub(crate) fn combine<T>(self, pieces: &[(Vec<u8>, u64)], read: impl FnOnce(&[u8]) -> T) -> T {
        let whole = pieces.iter().fold(0, |whole, (value, len)| {
            let value = value.iter().fold(0, |value, &byte| value << 8 | u64::from(byte));
            crc_fast::checksum_combine(self.algorithm, whole, value, *len)
        });
        read(&whole.to_be_bytes()[8 - self.width..])
    }

    /// Lends the big-endian value to `read`.
    pub(crate) fn finish<T>(self, read: impl FnOnce(&[u8]) -> T) -> T {
        read(&self.digest.finalize().to_be_bytes()[8 - self.width..])
    }
}
