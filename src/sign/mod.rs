//! Signing with no I/O and no runtime.
//!
//! `signer` and `rules` say what to sign for. `canonical` writes the canonical request, which
//! `context` signs for either algorithm. `request`, `presign`, `post_policy` and `chunked` are the
//! ways to use that, and `chain` links the signatures of chunks, trailers and events.

mod canonical;
mod chain;
mod checksum;
mod chunked;
mod context;
mod escape;
mod explain;
pub(crate) mod headers;
mod host;
mod length;
mod payload;
mod post_policy;
mod presign;
mod request;
mod rules;
mod signature;
mod signer;
mod target;

pub(crate) use chain::{Chain, Link};
pub use checksum::Checksum;
pub(crate) use checksum::RunningChecksum;
pub use chunked::{ChunkEncoder, ChunkOptions};
pub(crate) use chunked::{DEFAULT_CHUNK_SIZE, check_chunk_size};
pub(crate) use context::OwnedContext;
pub use escape::escape_key;
pub use explain::{Diagnosis, Explanation, SignedPart};
pub(crate) use length::{Length, declared_length};
pub use payload::{Payload, PayloadHash};
pub use post_policy::PostForm;
pub use presign::Presigned;
pub(crate) use presign::{check_lifetime, is_presigned};
pub(crate) use rules::Family;
pub use rules::PathEncoding;
pub use signature::Signature;
pub use signer::Signer;
