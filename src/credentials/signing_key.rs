use std::{fmt, sync::Arc, time::SystemTime};

use zeroize::Zeroizing;

use super::{Credentials, check_scope_part};
use crate::{
    clock::Timestamp,
    crypto::{Digest, HmacKey},
    error::{Error, ErrorKind},
};

/// SigV4's derived key for one UTC date, service and region.
///
/// Give it to a component that must sign but should not hold the secret. Everyone else can ignore
/// it: [`Credentials`] derive and cache their own. It is wiped on drop.
///
/// ```
/// use std::time::SystemTime;
/// use tower_sigv4::{Credentials, SigningKey};
///
/// let today = SystemTime::now();
/// let full = Credentials::new("AKIDEXAMPLE", "secret")?;
/// let bytes = *SigningKey::derive(&full, today, "s3", "us-east-1")?.expose_secret();
///
/// // Elsewhere, without the secret:
/// let key = SigningKey::from_bytes(&bytes, today, "s3", "us-east-1")?;
/// let limited = Credentials::from_signing_key("AKIDEXAMPLE", key)?;
/// # Ok::<(), tower_sigv4::Error>(())
/// ```
#[derive(Clone)]
pub struct SigningKey(Arc<SigningKeyInner>);

struct SigningKeyInner {
    date: [u8; 8],
    region: Box<str>,
    service: Box<str>,
    bytes: Zeroizing<[u8; 32]>,
    hmac: HmacKey,
}

impl SigningKey {
    /// Derives the key for the UTC date that `date` falls on.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidScope`] or [`ErrorKind::InvalidTime`] for a malformed scope, and
    /// [`ErrorKind::KeyOutOfScope`] if the credentials hold no secret.
    pub fn derive(
        credentials: &Credentials,
        date: SystemTime,
        service: &str,
        region: &str,
    ) -> Result<Self, Error> {
        let date = check_scope(date, region, service)?;
        Ok(Self::from_secret(credentials.secret().expose()?, date, region, service))
    }

    /// Takes a key that was derived elsewhere, and the scope it was derived for.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidCredentials`] unless there are 32 bytes, and
    /// [`ErrorKind::InvalidScope`] or [`ErrorKind::InvalidTime`] for a malformed scope.
    pub fn from_bytes(
        bytes: &[u8],
        date: SystemTime,
        service: &str,
        region: &str,
    ) -> Result<Self, Error> {
        Ok(Self::new(key_bytes(bytes)?, check_scope(date, region, service)?, region, service))
    }

    /// Returns the key's bytes. Whoever has them can sign within its scope.
    pub fn expose_secret(&self) -> &[u8; 32] {
        &self.0.bytes
    }

    pub(super) fn from_secret(secret: &str, date: [u8; 8], region: &str, service: &str) -> Self {
        let root = Zeroizing::new([b"AWS4", secret.as_bytes()].concat());
        let mut key = Zeroizing::new(HmacKey::new(&root).sign(&date));
        for part in [region, service, "aws4_request"] {
            *key = HmacKey::new(&*key).sign(part.as_bytes());
        }
        Self::new(&key, date, region, service)
    }

    fn new(bytes: &[u8; 32], date: [u8; 8], region: &str, service: &str) -> Self {
        Self(Arc::new(SigningKeyInner {
            date,
            region: region.into(),
            service: service.into(),
            bytes: Zeroizing::new(*bytes),
            hmac: HmacKey::new(bytes),
        }))
    }

    pub(super) fn date(&self) -> [u8; 8] {
        self.0.date
    }

    pub(super) fn is_for(&self, date: [u8; 8], region: &str, service: &str) -> bool {
        self.0.date == date && *self.0.region == *region && *self.0.service == *service
    }

    pub(super) fn scope(&self) -> String {
        format!("{}/{}/{}", self.0.date.escape_ascii(), self.0.region, self.0.service)
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Digest {
        self.0.hmac.sign(message)
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").field("scope", &self.scope()).finish_non_exhaustive()
    }
}

pub(super) fn key_bytes(bytes: &[u8]) -> Result<&[u8; 32], Error> {
    bytes.try_into().map_err(|_| {
        let message = format!("a derived key has 32 bytes, not {}", bytes.len());
        Error::new(ErrorKind::InvalidCredentials, message)
    })
}

fn check_scope(date: SystemTime, region: &str, service: &str) -> Result<[u8; 8], Error> {
    check_scope_part(ErrorKind::InvalidScope, "region", region)?;
    check_scope_part(ErrorKind::InvalidScope, "service", service)?;
    Ok(Timestamp::new(date)?.date())
}
