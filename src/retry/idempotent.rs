/// A request extension: this request does no harm if it runs twice.
///
/// API Gateway, Lambda URLs, AppSync and VPC Lattice run your own code. Without this, a `POST` or
/// `PATCH` to them is sent again only when nothing can have run: it was throttled, refused for its
/// time or token, or never connected.
#[derive(Clone, Copy, Debug, Default)]
pub struct Idempotent;
