use crc_fast::{CrcAlgorithm, Digest};

pub(crate) fn crc32(data: &[u8]) -> u32 {
    crc_fast::crc32_iso_hdlc(data)
}

/// A CRC that is fed in pieces.
pub(crate) struct Crc {
    digest: Box<Digest>,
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
        Self { digest: Box::new(Digest::new(algorithm)), width }
    }

    pub(crate) fn update(&mut self, data: &[u8]) {
        self.digest.update(data);
    }

    /// Lends the big-endian value to `read`.
    pub(crate) fn finish<T>(self, read: impl FnOnce(&[u8]) -> T) -> T {
        read(&self.digest.finalize().to_be_bytes()[8 - self.width..])
    }
}
