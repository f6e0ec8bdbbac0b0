//! CRCs a byte at a time, from 4 KiB of tables.

use crc::Digest;
use crc_catalog::{CRC_32_ISCSI, CRC_32_ISO_HDLC, CRC_64_NVME};

static CRC32: crc::Crc<u32> = crc::Crc::<u32>::new(&CRC_32_ISO_HDLC);
static CRC32C: crc::Crc<u32> = crc::Crc::<u32>::new(&CRC_32_ISCSI);
static CRC64_NVME: crc::Crc<u64> = crc::Crc::<u64>::new(&CRC_64_NVME);

pub(crate) fn crc32(data: &[u8]) -> u32 {
    CRC32.checksum(data)
}

/// A CRC that is fed in pieces.
pub(crate) enum Crc {
    Bits32(Digest<'static, u32>),
    Bits64(Digest<'static, u64>),
}

impl Crc {
    pub(crate) fn crc32() -> Self {
        Self::Bits32(CRC32.digest())
    }

    pub(crate) fn crc32c() -> Self {
        Self::Bits32(CRC32C.digest())
    }

    pub(crate) fn crc64_nvme() -> Self {
        Self::Bits64(CRC64_NVME.digest())
    }

    pub(crate) fn update(&mut self, data: &[u8]) {
        match self {
            Self::Bits32(digest) => digest.update(data),
            Self::Bits64(digest) => digest.update(data),
        }
    }

    /// Lends the big-endian value to `read`.
    pub(crate) fn finish<T>(self, read: impl FnOnce(&[u8]) -> T) -> T {
        match self {
            Self::Bits32(digest) => read(&digest.finalize().to_be_bytes()),
            Self::Bits64(digest) => read(&digest.finalize().to_be_bytes()),
        }
    }
}
