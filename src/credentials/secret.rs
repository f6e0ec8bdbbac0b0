//! A secret and the keys derived from it. They live in one place, so that no cached key outlasts
//! its secret, and requests with different credentials never evict each other's keys.

use std::sync::Arc;

use arc_swap::ArcSwap;
use zeroize::Zeroizing;

#[cfg(feature = "sigv4a")]
use super::SigV4aKey;
use super::SigningKey;
use crate::error::{Error, ErrorKind};

/// How many regions and services one secret keeps keys for.
const MAX_KEYS: usize = 32;

/// A key that signs, for either algorithm.
#[derive(Clone)]
pub(crate) enum Key {
    V4(SigningKey),
    #[cfg(feature = "sigv4a")]
    V4a(SigV4aKey),
}

pub(crate) enum Secret {
    AccessKey {
        secret: Zeroizing<String>,
        /// All of one date. Readers take no lock, so that threads do not slow each other.
        v4: ArcSwap<Vec<Key>>,
        #[cfg(feature = "sigv4a")]
        v4a: std::sync::OnceLock<Key>,
    },
    Derived(Key),
}

impl Key {
    fn as_v4(&self) -> Option<&SigningKey> {
        match self {
            Self::V4(key) => Some(key),
            #[cfg(feature = "sigv4a")]
            Self::V4a(_) => None,
        }
    }
}

impl Secret {
    pub(super) fn new(secret: &str) -> Self {
        Self::AccessKey {
            secret: Zeroizing::new(secret.to_owned()),
            v4: ArcSwap::default(),
            #[cfg(feature = "sigv4a")]
            v4a: std::sync::OnceLock::new(),
        }
    }

    /// Returns the secret access key itself.
    pub(super) fn expose(&self) -> Result<&str, Error> {
        match self {
            Self::AccessKey { secret, .. } => Ok(secret),
            Self::Derived(key) => Err(out_of_scope(key, "deriving another key")),
        }
    }

    /// Lends SigV4's key for a scope to `sign`.
    pub(crate) fn with_v4_key<T>(
        &self,
        date: [u8; 8],
        region: &str,
        service: &str,
        sign: impl FnOnce(&Key) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let fits = |key: &Key| key.as_v4().is_some_and(|key| key.is_for(date, region, service));
        let (secret, cache) = match self {
            Self::AccessKey { secret, v4, .. } => (secret, v4),
            Self::Derived(key) if fits(key) => return sign(key),
            Self::Derived(key) => {
                return Err(out_of_scope(
                    key,
                    &format!("{}/{region}/{service}", date.escape_ascii()),
                ));
            }
        };
        let cached = cache.load();
        if let Some(key) = cached.iter().find(|key| fits(key)) {
            return sign(key);
        }
        let key = Key::V4(SigningKey::from_secret(secret, date, region, service));
        let same_date =
            cached.iter().filter(|key| key.as_v4().is_some_and(|key| key.date() == date));
        // Of two threads that store at once one loses its key, and only derives it again.
        cache
            .store(Arc::new([&key].into_iter().chain(same_date).take(MAX_KEYS).cloned().collect()));
        sign(&key)
    }

    #[cfg(feature = "sigv4a")]
    pub(crate) fn v4a_key(&self, access_key_id: &str) -> Result<&Key, Error> {
        match self {
            Self::AccessKey { secret, v4a, .. } => {
                Ok(v4a.get_or_init(|| Key::V4a(SigV4aKey::from_secret(access_key_id, secret))))
            }
            Self::Derived(key @ Key::V4a(_)) => Ok(key),
            Self::Derived(key) => Err(out_of_scope(key, "SigV4a")),
        }
    }
}

fn out_of_scope(key: &Key, wanted: &str) -> Error {
    let held = key.as_v4().map_or_else(|| "SigV4a".to_owned(), SigningKey::scope);
    Error::new(
        ErrorKind::KeyOutOfScope,
        format!("the credentials hold only a key for {held}, which is no good for {wanted}"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scopes(secret: &Secret) -> Vec<String> {
        let Secret::AccessKey { v4, .. } = secret else { unreachable!() };
        v4.load().iter().map(|key| key.as_v4().unwrap().scope()).collect()
    }

    #[test]
    fn a_key_is_derived_once_and_dropped_with_its_date() {
        let secret = Secret::new("secret");
        let address = |date: &[u8; 8], region: &str| {
            let address = |key: &Key| Ok(key.as_v4().unwrap().expose_secret().as_ptr());
            secret.with_v4_key(*date, region, "s3", address).unwrap()
        };
        let first = address(b"20130524", "a");
        address(b"20130524", "b");
        assert_eq!(address(b"20130524", "a"), first);
        assert_eq!(scopes(&secret), ["20130524/b/s3", "20130524/a/s3"]);

        address(b"20130525", "a");
        assert_eq!(scopes(&secret), ["20130525/a/s3"]);

        for region in 0..100 {
            address(b"20130525", &region.to_string());
        }
        assert_eq!(scopes(&secret).len(), MAX_KEYS);
    }

    #[test]
    #[cfg(feature = "sigv4a")]
    fn the_sigv4a_key_is_derived_once() {
        let secret = Secret::new("secret");
        assert!(std::ptr::eq(secret.v4a_key("id").unwrap(), secret.v4a_key("id").unwrap()));
    }
}
