//! Whether cached credentials may be used.

/// What the cache has for one caller. The variants are the cases under "Refreshing" in
/// docs/credentials.md, and `CacheState::usability` chooses among them.
///
/// In every case but `Fresh` the provider is called, unless a call is in flight or the cache is
/// backing off.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Usability {
    /// No refresh is due.
    Fresh,
    /// They are still good, and are used while a refresh runs in the background.
    RefreshDue,
    /// The provider has given none yet.
    Missing,
    /// They have expired, or could on their way to the server.
    Expired,
    /// They are older than an invalidation.
    Invalidated,
    /// They look expired, but the provider has just returned them. Our clock may be to blame, so
    /// the server decides.
    LookExpired,
    /// They are marked `with_use_past_expiry`, and the provider is failing or has nothing newer.
    UsedPastExpiry,
}

impl Usability {
    /// Whether a request is signed with them now. If not, it waits for the provider.
    pub(super) fn is_usable(self) -> bool {
        match self {
            Self::Fresh | Self::RefreshDue | Self::LookExpired | Self::UsedPastExpiry => true,
            Self::Missing | Self::Expired | Self::Invalidated => false,
        }
    }
}
