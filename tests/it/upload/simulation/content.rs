//! What the store keeps of a body: its length and digests, so that gigabytes take no memory.

use aws_smithy_types::base64;
use crc_fast::{CrcAlgorithm, Digest};
use sha2::{Digest as _, Sha256};

/// Stands for some bytes. Equal fingerprints are equal bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fingerprint {
    pub len: u64,
    crc64: u64,
    crc32c: u64,
}

impl Fingerprint {
    pub fn of(data: &[u8]) -> Self {
        Self {
            len: data.len() as u64,
            crc64: crc_fast::checksum(CrcAlgorithm::Crc64Nvme, data),
            crc32c: crc_fast::checksum(CrcAlgorithm::Crc32Iscsi, data),
        }
    }

    pub fn then(self, next: Self) -> Self {
        let join = |algorithm, first, second| {
            crc_fast::checksum_combine(algorithm, first, second, next.len)
        };
        Self {
            len: self.len + next.len,
            crc64: join(CrcAlgorithm::Crc64Nvme, self.crc64, next.crc64),
            crc32c: join(CrcAlgorithm::Crc32Iscsi, self.crc32c, next.crc32c),
        }
    }

    /// In base64, or `None` if `algorithm` is no CRC.
    pub fn crc(&self, algorithm: &str) -> Option<String> {
        match algorithm {
            "crc64nvme" => Some(base64::encode(self.crc64.to_be_bytes())),
            "crc32c" => Some(base64::encode((self.crc32c as u32).to_be_bytes())),
            _ => None,
        }
    }

    /// Looks like an MD5 and is none, as under SSE-KMS.
    pub fn opaque_etag(&self, salt: usize) -> String {
        format!("{:016x}{salt:016x}", self.crc64)
    }
}

/// Reads a body, in aws-chunked frames or plain.
pub struct Reader {
    state: Expect,
    len: u64,
    crc64: Digest,
    crc32c: Digest,
    pub md5: Option<md5::Context>,
    pub sha256: Option<Sha256>,
}

enum Expect {
    Plain,
    /// The line before a chunk, as far as it has come.
    Size(Vec<u8>),
    Data(usize),
    Trailer,
}

impl Reader {
    pub fn plain() -> Self {
        Self {
            state: Expect::Plain,
            len: 0,
            crc64: Digest::new(CrcAlgorithm::Crc64Nvme),
            crc32c: Digest::new(CrcAlgorithm::Crc32Iscsi),
            md5: None,
            sha256: None,
        }
    }

    pub fn chunked() -> Self {
        Self { state: Expect::Size(Vec::new()), ..Self::plain() }
    }

    pub fn feed(&mut self, mut rest: &[u8]) {
        while !rest.is_empty() {
            match &mut self.state {
                Expect::Plain => return self.digest(rest),
                Expect::Trailer => return,
                Expect::Data(0) => self.state = Expect::Size(Vec::new()),
                Expect::Data(left) => {
                    let data = rest.split_off(..rest.len().min(*left)).unwrap();
                    *left -= data.len();
                    self.digest(data);
                }
                Expect::Size(line) => {
                    let end =
                        rest.iter().position(|&byte| byte == b'\n').map_or(rest.len(), |at| at + 1);
                    line.extend_from_slice(rest.split_off(..end).unwrap());
                    // A blank line ends the chunk before.
                    if line.ends_with(b"\n") && line.len() > 2 {
                        let size = str::from_utf8(line).unwrap().trim().split(';').next().unwrap();
                        let size = usize::from_str_radix(size, 16).unwrap();
                        self.state = if size == 0 { Expect::Trailer } else { Expect::Data(size) };
                    }
                }
            }
        }
    }

    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint { len: self.len, crc64: self.crc64.finalize(), crc32c: self.crc32c.finalize() }
    }

    fn digest(&mut self, data: &[u8]) {
        self.len += data.len() as u64;
        self.crc64.update(data);
        self.crc32c.update(data);
        self.md5.iter_mut().for_each(|md5| md5.consume(data));
        self.sha256.iter_mut().for_each(|sha256| sha256.update(data));
    }
}
