//! Catching a role that was put in a request's extensions without a cache.
//!
//! `.extension(role)` compiles. If the layer ignored it, a tenant's request would be signed with
//! the service's own credentials. The layer cannot use the role either, because it would have to
//! call STS for every request. So the request fails.
//!
//! `Extensions` can be searched only by an exact type, and `AssumeRole<P>` is another type for each
//! `P`. So each such type is registered here when the first value of it is made.

use std::{any::TypeId, sync::Arc};

use arc_swap::ArcSwapOption;
use http::Extensions;

use crate::error::{Error, ErrorKind};

/// A provider's type, and the function that finds one in a request's extensions.
type Entry = (TypeId, fn(&Extensions) -> bool);

/// Every request reads it, so it takes no lock.
static REGISTERED: ArcSwapOption<Vec<Entry>> = ArcSwapOption::const_empty();

/// Makes [`check`] fail from now on for extensions that hold a `P` or an `Arc<P>`.
#[cfg_attr(not(feature = "config"), expect(dead_code, reason = "only `AssumeRole` registers"))]
pub(crate) fn register<P: Send + Sync + 'static>() {
    let id = TypeId::of::<P>();
    let find = |found: &Extensions| found.get::<P>().is_some() || found.get::<Arc<P>>().is_some();
    if REGISTERED.load().iter().flat_map(|known| known.iter()).any(|entry| entry.0 == id) {
        return;
    }
    REGISTERED.rcu(|known| {
        let mut known: Vec<Entry> = known.as_deref().cloned().unwrap_or_default();
        known.push((id, find));
        Some(Arc::new(known))
    });
}

/// Fails if `extensions` hold a provider of a registered type.
#[inline]
pub(crate) fn check(extensions: &Extensions) -> Result<(), Error> {
    let holds_any = |known: &Vec<Entry>| known.iter().any(|(_, find)| find(extensions));
    if extensions.is_empty() || !REGISTERED.load().as_deref().is_some_and(holds_any) {
        return Ok(());
    }
    let message = "an `AssumeRole` cannot be a request's extension; keep one \
                   `CredentialCache::new(role)` for each role, and add a clone of that";
    Err(Error::new(ErrorKind::InvalidRequest, message))
}
