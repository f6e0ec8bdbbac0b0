//! Request bodies.
//!
//! `source` reads the caller's body and holds it to its length, and `hashed` reads one to its end.
//! `input` is either. `signed` is what the inner service sees, framed by `chunked` or `events` if
//! at all.

mod budget;
mod chunked;
mod events;
#[cfg(feature = "fs")]
mod file;
mod hashed;
mod input;
mod signed;
mod source;

pub(crate) use chunked::ChunkFramer;
pub(crate) use events::EventFramer;
#[cfg(feature = "fs")]
pub use file::FileBody;
pub(crate) use hashed::{Hashed, Hashing, Limit};
pub(crate) use input::Input;
pub(crate) use signed::Framing;
pub use signed::SignedBody;
use source::Source;
