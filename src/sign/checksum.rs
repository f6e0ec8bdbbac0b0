use std::{fmt, str::FromStr};

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderName, HeaderValue};

use super::headers;
use crate::{
    crypto::{Crc, Hash},
    error::{Error, ErrorKind},
};

/// A checksum for S3 to verify and store with an object.
///
/// The layer computes it in the same pass as the signature. It travels as a header when the body
/// is hashed and as a trailer otherwise. None is added unless you ask, [for the
/// layer](crate::SigV4Layer::with_checksum) or as a request's extension, because many
/// S3-compatible stores refuse trailers.
///
/// `Display` and `FromStr` use the names that follow `x-amz-checksum-`.
///
/// ```
/// use tower_sigv4::Checksum;
///
/// let checksum: Checksum = "crc32".parse()?;
/// assert_eq!(checksum.header_name(), "x-amz-checksum-crc32");
/// assert_eq!(checksum.header_value("123456789"), "y/Q5Jg==");
/// # Ok::<(), tower_sigv4::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Checksum {
    /// CRC-32, as in gzip.
    Crc32,
    /// CRC-32C, with the Castagnoli polynomial.
    Crc32c,
    /// CRC-64/NVME.
    Crc64Nvme,
    /// SHA-1.
    Sha1,
    /// SHA-256.
    Sha256,
    /// SHA-512.
    Sha512,
}

const PREFIX: &str = "x-amz-checksum-";

impl Checksum {
    /// For parsing. It is the one place where the compiler does not ask for a new variant.
    const ALL: [Self; 6] =
        [Self::Crc32, Self::Crc32c, Self::Crc64Nvme, Self::Sha1, Self::Sha256, Self::Sha512];

    /// Returns the name of the header or trailer that carries this checksum.
    pub fn header_name(self) -> HeaderName {
        HeaderName::from_static(self.header())
    }

    /// Computes the header's value for a body, for when you sign without the layer.
    pub fn header_value(self, body: impl AsRef<[u8]>) -> HeaderValue {
        let mut running = self.start();
        running.update(body.as_ref());
        running.finish()
    }

    pub(super) fn header(self) -> &'static str {
        match self {
            Self::Crc32 => "x-amz-checksum-crc32",
            Self::Crc32c => "x-amz-checksum-crc32c",
            Self::Crc64Nvme => "x-amz-checksum-crc64nvme",
            Self::Sha1 => "x-amz-checksum-sha1",
            Self::Sha256 => "x-amz-checksum-sha256",
            Self::Sha512 => "x-amz-checksum-sha512",
        }
    }

    fn name(self) -> &'static str {
        &self.header()[PREFIX.len()..]
    }

    /// The length of the value in padded base64.
    pub(crate) fn value_len(self) -> usize {
        match self {
            Self::Crc32 | Self::Crc32c => 8,
            Self::Crc64Nvme => 12,
            Self::Sha1 => 28,
            Self::Sha256 => 44,
            Self::Sha512 => 88,
        }
    }

    /// About how many SHA-256 passes a body costs with this checksum beside its signature.
    pub(crate) fn passes(checksum: Option<Self>) -> usize {
        match checksum {
            None | Some(Self::Crc32 | Self::Crc32c | Self::Crc64Nvme) => 1,
            Some(Self::Sha1 | Self::Sha256 | Self::Sha512) => 4,
        }
    }

    pub(crate) fn start(self) -> RunningChecksum {
        let state = match self {
            Self::Crc32 => Accumulator::Crc(Crc::crc32()),
            Self::Crc32c => Accumulator::Crc(Crc::crc32c()),
            Self::Crc64Nvme => Accumulator::Crc(Crc::crc64_nvme()),
            Self::Sha1 => Accumulator::Hash(Hash::sha1()),
            Self::Sha256 => Accumulator::Hash(Hash::sha256()),
            Self::Sha512 => Accumulator::Hash(Hash::sha512()),
        };
        RunningChecksum { kind: self, state }
    }

    /// Tells S3, in `CreateMultipartUpload`, that its parts will have this checksum. CRCs can be
    /// combined, so they cover the whole object too.
    #[cfg(feature = "upload")]
    pub(crate) fn declare(self, map: &mut http::HeaderMap) -> Result<(), Error> {
        let algorithm = headers::value(self.name().to_ascii_uppercase());
        headers::set(map, HeaderName::from_static("x-amz-checksum-algorithm"), algorithm)?;
        if self.is_crc() {
            let whole = HeaderValue::from_static("FULL_OBJECT");
            headers::set(map, HeaderName::from_static("x-amz-checksum-type"), whole)?;
        }
        Ok(())
    }

    /// Whether the values of two pieces can be combined into the value of the whole.
    #[cfg(transfer)]
    pub(crate) fn is_crc(self) -> bool {
        match self {
            Self::Crc32 | Self::Crc32c | Self::Crc64Nvme => true,
            Self::Sha1 | Self::Sha256 | Self::Sha512 => false,
        }
    }

    /// The CRC of a whole, from its pieces' values and lengths. `None` if this is no CRC.
    #[cfg(transfer)]
    pub(crate) fn combine(self, pieces: &[(&str, u64)]) -> Option<String> {
        let Accumulator::Crc(crc) = self.start().state else { return None };
        let raw =
            pieces.iter().map(|&(value, len)| Some((BASE64_STANDARD.decode(value).ok()?, len)));
        Some(crc.combine(&raw.collect::<Option<Vec<_>>>()?, |whole| BASE64_STANDARD.encode(whole)))
    }

    /// Writes a raw checksum as a header's value.
    pub(crate) fn encode(raw: &[u8]) -> HeaderValue {
        headers::value(BASE64_STANDARD.encode(raw))
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Checksum {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name)).ok_or_else(
            || {
                let known = Self::ALL.map(Self::name).join(", ");
                Error::new(
                    ErrorKind::Unsupported,
                    format!("unknown checksum {name:?}; use one of {known}"),
                )
            },
        )
    }
}

/// A checksum that is fed in pieces.
pub(crate) struct RunningChecksum {
    pub(crate) kind: Checksum,
    state: Accumulator,
}

enum Accumulator {
    Crc(Crc),
    Hash(Hash),
}

impl RunningChecksum {
    pub(crate) fn update(&mut self, data: &[u8]) {
        match &mut self.state {
            Accumulator::Crc(crc) => crc.update(data),
            Accumulator::Hash(hash) => hash.update(data),
        }
    }

    pub(crate) fn finish(self) -> HeaderValue {
        match self.state {
            Accumulator::Crc(crc) => crc.finish(Checksum::encode),
            Accumulator::Hash(hash) => hash.finish(Checksum::encode),
        }
    }
}
