//! The CRCs of S3's checksums and of event streams.
//!
//! WebAssembly has no carry-less multiplication, and the tables that crc-fast falls back on would
//! be most of a module's size.

#[cfg(not(wasm))]
mod fast;
#[cfg(wasm)]
mod small;

#[cfg(not(wasm))]
pub(crate) use fast::{Crc, crc32};
#[cfg(wasm)]
pub(crate) use small::{Crc, crc32};
