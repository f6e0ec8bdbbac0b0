use std::{fmt, str::FromStr, sync::Arc};

use super::Explanation;
use crate::{
    crypto::hex,
    error::{Error, ErrorKind},
};

/// The longest DER form of a P-256 signature.
const MAX_LEN: usize = 72;

/// The signature of a request or an event.
///
/// `Display` and `FromStr` use lower-case hex, as on the wire.
///
/// ```
/// let hex = "e1d8e8c8815e60969f2a34765c9a15945ffc0badbaa4b7e3b163ea19131e949b";
/// let signature: tower_sigv4::Signature = hex.parse()?;
/// assert_eq!(signature.as_bytes().len(), 32);
/// assert_eq!(signature.to_string(), hex);
/// # Ok::<(), tower_sigv4::Error>(())
/// ```
#[derive(Clone)]
pub struct Signature {
    bytes: [u8; MAX_LEN],
    len: u8,
    pub(super) explanation: Option<Arc<Explanation>>,
}

impl Signature {
    /// Returns the raw signature: 32 bytes for SigV4, and the DER form for SigV4a.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }

    /// Returns what was signed, if this is a request's signature and the signer
    /// [keeps explanations](crate::Signer::with_explanations).
    pub fn explanation(&self) -> Option<&Explanation> {
        self.explanation.as_deref()
    }

    pub(crate) fn into_explanation(self) -> Option<Arc<Explanation>> {
        self.explanation
    }

    #[inline]
    pub(super) fn new(raw: &[u8]) -> Self {
        let mut bytes = [0; MAX_LEN];
        bytes[..raw.len()].copy_from_slice(raw);
        Self { bytes, len: raw.len() as u8, explanation: None }
    }

    #[inline]
    pub(super) fn write_hex(&self, out: &mut Vec<u8>) {
        hex::push(out, self.as_bytes());
    }
}

impl FromStr for Signature {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let raw = hex::decode(text.as_bytes()).filter(|raw| (32..=MAX_LEN).contains(&raw.len()));
        raw.as_deref().map(Self::new).ok_or_else(|| {
            Error::new(ErrorKind::InvalidSignature, "a signature is 32 to 72 bytes in hex")
        })
    }
}

impl PartialEq for Signature {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for Signature {}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_bytes().iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Signature({self})")
    }
}
