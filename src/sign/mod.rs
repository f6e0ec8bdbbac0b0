//! Signing with no I/O and no runtime.
//!
//! `signer` and `rules` say what to sign for. `canonical` writes the canonical request, which
//! `context` signs for either algorithm. `request`, `presign`, `post_policy` and `chunked` are the
//! ways to use that, and `chain` links the signatures of chunks, trailers and events.

// These add methods to `Signer`, which rustdoc shows in this order.
mod signer;

mod from_host;
mod request;

mod chunked;
mod presign;

mod post_policy;

// The parts that they are made of.
mod canonical;
mod chain;
mod checksum;
mod context;
mod escape;
mod explain;
pub(crate) mod headers;
mod length;
mod payload;
mod rules;
mod signature;
mod target;

pub(crate) use canonical::has_parameter;
pub(crate) use chain::{Link, SignatureChain};
pub use checksum::Checksum;
pub(crate) use checksum::RunningChecksum;
pub use chunked::{ChunkEncoder, ChunkOptions};
pub(crate) use chunked::{DEFAULT_CHUNK_SIZE, check_chunk_size};
pub(crate) use context::OwnedContext;
#[cfg(any(feature = "upload", feature = "config"))]
pub(crate) use escape::escape_component;
pub use escape::{escape_object_key, escape_path_segment};
pub use explain::{Diagnosis, Explanation, SignedPart};
pub(crate) use from_host::with_scope_of;
pub(crate) use length::{Length, declared_length};
pub use payload::{Payload, PayloadHash};
pub use post_policy::PostForm;
pub use presign::Presigned;
pub(crate) use presign::{BodyBytes, check_lifetime, is_presigned};
pub(crate) use rules::Family;
pub use rules::PathEncoding;
pub use signature::Signature;
pub use signer::Signer;
