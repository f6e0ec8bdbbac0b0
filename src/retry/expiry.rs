use http::response::Parts;

use crate::middleware::SignedWith;

/// Has the provider replace the credentials that this response refused as expired.
///
/// Returns whether a retry would get others. Fixed credentials would only be refused again.
pub(crate) fn expire_credentials(head: &Parts) -> bool {
    let source = head.extensions.get::<SignedWith>().and_then(|signed| signed.cache.as_ref());
    source.is_some_and(|(cache, generation)| cache.invalidate(Some(*generation)))
}
