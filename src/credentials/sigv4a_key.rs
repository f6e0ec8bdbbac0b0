use std::{fmt, sync::Arc};

use zeroize::Zeroizing;

use super::{Credentials, signing_key::key_bytes};
use crate::{
    crypto::{
        HmacKey,
        ecdsa::{PrivateKey, PublicKey},
    },
    error::{Error, ErrorKind},
};

/// SigV4a's private key, which is the same for every date, region and service.
///
/// Give it to a component that must sign but should not hold the secret, through
/// [`Credentials::from_sigv4a_key`]. It is wiped on drop.
///
/// ```
/// use std::time::SystemTime;
/// use tower_sigv4::{Credentials, PayloadHash, SigV4aKey, Signer};
///
/// let key = SigV4aKey::derive(&Credentials::new("AKIDEXAMPLE", "secret")?)?;
/// let limited = Credentials::from_sigv4a_key("AKIDEXAMPLE", key.clone())?;
///
/// let signer = Signer::sigv4a("s3", ["*"])?.with_explanations(true);
/// let mut request = http::Request::get("https://example.com/key").body(())?;
/// let signature = signer.sign(&mut request, PayloadHash::EMPTY, &limited, SystemTime::now())?;
///
/// let signed = signature.explanation().unwrap().string_to_sign();
/// key.public_key().verify(signed.as_bytes(), signature.as_bytes())?;
/// # Ok::<(), tower_sigv4::BoxError>(())
/// ```
#[derive(Clone)]
pub struct SigV4aKey(Arc<SigV4aKeyInner>);

struct SigV4aKeyInner {
    scalar: Zeroizing<[u8; 32]>,
    key: PrivateKey,
}

/// The public half of a [`SigV4aKey`], which verifies its signatures.
#[derive(Clone, PartialEq, Eq)]
pub struct SigV4aPublicKey(PublicKey);

impl SigV4aKey {
    /// Derives the key from an access key.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::KeyOutOfScope`] if the credentials hold no secret.
    pub fn derive(credentials: &Credentials) -> Result<Self, Error> {
        Ok(Self::from_secret(credentials.access_key_id(), credentials.secret().expose()?))
    }

    /// Takes a key that was derived elsewhere, as a big-endian P-256 scalar.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidCredentials`] unless there are 32 bytes, whose value is above zero and
    /// below the curve's order.
    pub fn from_bytes(scalar: &[u8]) -> Result<Self, Error> {
        PrivateKey::from_scalar(key_bytes(scalar)?).map(Self::new).ok_or_else(|| {
            Error::new(
                ErrorKind::InvalidCredentials,
                "the scalar is zero or not below P-256's order",
            )
        })
    }

    /// Returns the big-endian scalar. Whoever has it can sign any SigV4a request.
    pub fn expose_secret(&self) -> &[u8; 32] {
        &self.0.scalar
    }

    /// Returns the public key.
    pub fn public_key(&self) -> SigV4aPublicKey {
        SigV4aPublicKey(self.0.key.public_key())
    }

    /// NIST SP 800-108 in counter mode, repeated until the output is a valid scalar.
    pub(super) fn from_secret(access_key_id: &str, secret: &str) -> Self {
        let hmac = HmacKey::new(&Zeroizing::new([b"AWS4A", secret.as_bytes()].concat()));
        let key = (1..=u8::MAX).find_map(|counter| {
            let input: [&[u8]; 5] = [
                &1_u32.to_be_bytes(),
                b"AWS4-ECDSA-P256-SHA256\0",
                access_key_id.as_bytes(),
                &[counter],
                &256_u32.to_be_bytes(),
            ];
            PrivateKey::from_candidate(&Zeroizing::new(hmac.sign(&input.concat())))
        });
        Self::new(key.expect("each of 255 candidates fails with a chance of 1 in 2^32"))
    }

    fn new(key: PrivateKey) -> Self {
        Self(Arc::new(SigV4aKeyInner { scalar: key.scalar(), key }))
    }

    pub(crate) fn private_key(&self) -> &PrivateKey {
        &self.0.key
    }
}

impl SigV4aPublicKey {
    /// Reads a point in SEC 1 form, such as `04 ‖ x ‖ y`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidCredentials`] if it is not a point of P-256.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        PublicKey::from_bytes(bytes).map(Self).ok_or_else(|| {
            Error::new(ErrorKind::InvalidCredentials, "the public key is not a point of P-256")
        })
    }

    /// Returns the uncompressed point, `04 ‖ x ‖ y`.
    pub fn to_bytes(&self) -> [u8; 65] {
        self.0.to_bytes()
    }

    /// Verifies a signature, given in DER form as [`Signature::as_bytes`] returns it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidSignature`] unless this key signed `string_to_sign`.
    ///
    /// [`Signature::as_bytes`]: crate::Signature::as_bytes
    pub fn verify(&self, string_to_sign: &[u8], signature: &[u8]) -> Result<(), Error> {
        if self.0.verifies(string_to_sign, signature) {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::InvalidSignature,
            "the signature is not this key's over this text",
        ))
    }
}

impl fmt::Debug for SigV4aKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigV4aKey").field("public_key", &self.public_key()).finish_non_exhaustive()
    }
}

impl fmt::Debug for SigV4aPublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SigV4aPublicKey(")?;
        self.to_bytes().iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
        f.write_str(")")
    }
}
