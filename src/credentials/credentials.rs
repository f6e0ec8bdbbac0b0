use std::{
    env::{self, VarError},
    fmt,
    sync::Arc,
    time::SystemTime,
};

use bytes::Bytes;
use http::HeaderValue;
use zeroize::Zeroizing;

#[cfg(feature = "sigv4a")]
use super::SigV4aKey;
use super::{Key, SigningKey, secret::Secret};
use crate::{
    clock::Timestamp,
    error::{Error, ErrorKind},
};

/// An access key, with its session token and expiry if it has them.
///
/// Clones are cheap and share the keys derived from the secret. The secret, those keys and the
/// token are wiped when the last clone is dropped, and `Debug` shows none of them.
///
/// ```
/// use std::time::{Duration, SystemTime};
/// use tower_sigv4::Credentials;
///
/// let credentials = Credentials::new("ASIAEXAMPLE", "secret")?
///     .with_session_token("token")?
///     .with_expiry(SystemTime::now() + Duration::from_secs(3600));
/// assert_eq!(credentials.access_key_id(), "ASIAEXAMPLE");
/// # Ok::<(), tower_sigv4::Error>(())
/// ```
#[derive(Clone)]
pub struct Credentials(Arc<CredentialsInner>);

#[derive(Clone)]
struct CredentialsInner {
    access_key_id: Box<str>,
    secret: Arc<Secret>,
    token: Option<(TokenKind, HeaderValue)>,
    expires_at: Option<SystemTime>,
    usable_past_expiry: bool,
}

/// Who issued a session token, which decides the name it travels under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TokenKind {
    Iam,
    S3Express,
}

impl Credentials {
    /// Makes credentials from an access key. Whitespace around either part is trimmed.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidCredentials`] if a part is empty, the secret holds a control character,
    /// or the ID holds anything but visible ASCII other than `/` and `,`.
    pub fn new(
        access_key_id: impl AsRef<str>,
        secret_access_key: impl AsRef<str>,
    ) -> Result<Self, Error> {
        let secret = secret_access_key.as_ref().trim();
        if secret.is_empty() || secret.contains(char::is_control) {
            return Err(invalid("the secret access key is empty or holds a control character"));
        }
        Self::from_secret(access_key_id.as_ref(), Secret::new(secret))
    }

    /// Reads `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY` and `AWS_SESSION_TOKEN`.
    ///
    /// A token that is unset or blank means none. To use profiles, roles, containers or instance
    /// metadata as well, see `Config` in the `config` feature.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidCredentials`] if one of the first two is unset, or a value is malformed.
    pub fn from_env() -> Result<Self, Error> {
        let required = |name: &str| {
            variable(name)?.ok_or_else(|| {
                Error::new(ErrorKind::InvalidCredentials, format!("{name} is not set"))
            })
        };
        let id = required("AWS_ACCESS_KEY_ID")?;
        let credentials = Self::new(id, required("AWS_SECRET_ACCESS_KEY")?)?;
        credentials.with_session_token(variable("AWS_SESSION_TOKEN")?.unwrap_or_default())
    }

    /// Makes credentials that sign without the secret, within the scope of `key` only.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidCredentials`] if the ID is malformed, as for [`new`](Self::new).
    pub fn from_signing_key(
        access_key_id: impl AsRef<str>,
        key: SigningKey,
    ) -> Result<Self, Error> {
        Self::from_secret(access_key_id.as_ref(), Secret::Derived(Key::V4(key)))
    }

    /// Makes credentials that sign without the secret, with SigV4a only.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidCredentials`] if the ID is malformed, as for [`new`](Self::new).
    #[cfg(feature = "sigv4a")]
    pub fn from_sigv4a_key(access_key_id: impl AsRef<str>, key: SigV4aKey) -> Result<Self, Error> {
        Self::from_secret(access_key_id.as_ref(), Secret::Derived(Key::V4a(key)))
    }

    /// Adds the session token of temporary credentials. It is trimmed, and a blank one means none.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidCredentials`] if the token holds anything but visible ASCII.
    pub fn with_session_token(self, token: impl AsRef<str>) -> Result<Self, Error> {
        self.with_token(TokenKind::Iam, token.as_ref())
    }

    /// Adds the token from an S3 Express `CreateSession`, which travels as `x-amz-s3session-token`.
    ///
    /// # Errors
    ///
    /// As for [`with_session_token`](Self::with_session_token).
    pub fn with_s3_express_token(self, token: impl AsRef<str>) -> Result<Self, Error> {
        self.with_token(TokenKind::S3Express, token.as_ref())
    }

    /// Sets when the credentials stop working, so that the layer replaces them before then.
    #[must_use]
    pub fn with_expiry(mut self, expires_at: SystemTime) -> Self {
        Arc::make_mut(&mut self.0).expires_at = Some(expires_at);
        self
    }

    /// Sets whether the layer goes on using these credentials past their expiry while refreshes
    /// fail, and leaves the server to judge them.
    ///
    /// It suits container and instance credentials, which AWS extends during its own outages.
    #[must_use]
    pub fn with_use_past_expiry(mut self, usable: bool) -> Self {
        Arc::make_mut(&mut self.0).usable_past_expiry = usable;
        self
    }

    /// Returns the access key ID, which is not a secret.
    pub fn access_key_id(&self) -> &str {
        &self.0.access_key_id
    }

    /// Returns the secret access key, to hand to code that signs by itself. Keep it out of logs.
    ///
    /// ```
    /// let credentials = tower_sigv4::Credentials::new("ASIAEXAMPLE", "secret")?;
    /// assert_eq!(credentials.expose_secret_access_key()?, "secret");
    /// assert_eq!(credentials.expose_session_token(), None);
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`ErrorKind::KeyOutOfScope`] if the credentials were made
    /// [from a derived key](Self::from_signing_key), and so do not hold the secret.
    pub fn expose_secret_access_key(&self) -> Result<&str, Error> {
        self.secret().expose().map_err(|_| {
            let message = "the credentials hold only a derived key, and not the secret access key";
            Error::new(ErrorKind::KeyOutOfScope, message)
        })
    }

    /// Returns the session token of temporary credentials or of an S3 Express session. Keep it out
    /// of logs.
    pub fn expose_session_token(&self) -> Option<&str> {
        // Every token is visible ASCII, so the conversion cannot fail.
        self.token().and_then(|(_, token)| token.to_str().ok())
    }

    /// Returns when the credentials stop working, if they do.
    pub fn expires_at(&self) -> Option<SystemTime> {
        self.0.expires_at
    }

    pub(crate) fn token(&self) -> Option<&(TokenKind, HeaderValue)> {
        self.0.token.as_ref()
    }

    pub(crate) fn secret(&self) -> &Secret {
        &self.0.secret
    }

    pub(super) fn is_usable_past_expiry(&self) -> bool {
        self.0.usable_past_expiry
    }

    /// Fails if the credentials have expired. A presigned URL or form is handed out before any
    /// server sees it, so this is the only chance to notice.
    pub(crate) fn check_expiry(&self, now: SystemTime) -> Result<(), Error> {
        let expiry = self.expires_at().filter(|_| !self.is_usable_past_expiry());
        let Some(expiry) = expiry.filter(|&expiry| expiry <= now) else {
            return Ok(());
        };
        let message = format!(
            "the credentials expired {} s before {}; renew them, or set the clock if it is wrong",
            now.duration_since(expiry).unwrap_or_default().as_secs(),
            Timestamp::new(now)?,
        );
        Err(Error::new(ErrorKind::CredentialsExpired, message))
    }

    fn from_secret(access_key_id: &str, secret: Secret) -> Result<Self, Error> {
        let access_key_id = access_key_id.trim();
        check_scope_part(ErrorKind::InvalidCredentials, "access key ID", access_key_id)?;
        Ok(Self(Arc::new(CredentialsInner {
            access_key_id: access_key_id.into(),
            secret: Arc::new(secret),
            token: None,
            expires_at: None,
            usable_past_expiry: false,
        })))
    }

    pub(crate) fn with_token(mut self, kind: TokenKind, token: &str) -> Result<Self, Error> {
        let token = token.trim();
        let wiped = Bytes::from_owner(Zeroizing::new(token.as_bytes().to_vec()));
        let mut value = HeaderValue::from_maybe_shared(wiped)
            .ok()
            .filter(|_| token.bytes().all(|byte| byte.is_ascii_graphic()))
            .ok_or_else(|| {
                invalid("the session token holds a character that is not visible ASCII")
            })?;
        value.set_sensitive(true);
        Arc::make_mut(&mut self.0).token = (!token.is_empty()).then_some((kind, value));
        Ok(self)
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("access_key_id", &self.0.access_key_id)
            .field("has_token", &self.0.token.is_some())
            .field("expires_at", &self.0.expires_at)
            .finish_non_exhaustive()
    }
}

/// Checks one part of `Credential=id/date/region/service/aws4_request,`.
///
/// The error does not repeat the value, which may be a secret passed in the wrong place.
pub(crate) fn check_scope_part(kind: ErrorKind, name: &str, value: &str) -> Result<(), Error> {
    let problem = match value.chars().find(|&c| !c.is_ascii_graphic() || matches!(c, '/' | ',')) {
        Some(c) => format!("holds {c:?}; only visible ASCII other than '/' and ',' is allowed"),
        None if value.is_empty() => "is empty".to_owned(),
        None => return Ok(()),
    };
    Err(Error::new(kind, format!("the {name} {problem}")))
}

fn variable(name: &str) -> Result<Option<Zeroizing<String>>, Error> {
    match env::var(name) {
        Ok(value) => Ok(Some(Zeroizing::new(value))),
        Err(VarError::NotPresent) => Ok(None),
        // This error holds the value, so it must not become the source.
        Err(VarError::NotUnicode(_)) => {
            Err(Error::new(ErrorKind::InvalidCredentials, format!("{name} is not valid Unicode")))
        }
    }
}

fn invalid(message: &'static str) -> Error {
    Error::new(ErrorKind::InvalidCredentials, message)
}
