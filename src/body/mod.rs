//! Request bodies.
//!
//! Users write `request_body` and `file`, and the HTTP client sees `signed_body`. Inside that is
//! the `content`: the user's body, either `counted` against its length as it streams or read ahead
//! by `hashing`. `chunked` or `events` may frame it.

mod chunked;
mod content;
mod counted;
mod events;
#[cfg(feature = "fs")]
mod file;
mod hashing;
#[cfg(feature = "fs")]
mod open_file;
mod request_body;
mod signed_body;
mod yielder;

pub(crate) use chunked::ChunkFramer;
pub(crate) use content::Content;
use counted::Counted;
#[cfg(feature = "upload")]
pub(crate) use counted::failed;
pub(crate) use events::EventFramer;
#[cfg(feature = "fs")]
pub use file::FileBody;
pub(crate) use hashing::{Hashed, Hashing, Limit};
#[cfg(feature = "upload")]
pub(crate) use request_body::BoxReader;
pub use request_body::RequestBody;
#[cfg(feature = "retry")]
pub(crate) use request_body::poll_bytes;
pub use signed_body::SignedBody;
pub(crate) use signed_body::{BodyOutcome, Framer, Pace};
