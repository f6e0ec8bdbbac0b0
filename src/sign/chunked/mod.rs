//! S3's aws-chunked encoding. `head` signs the request, `queue` gathers the input, `framing` knows
//! the wire format, and `encoder` drives the last two.

mod encoder;
mod framing;
mod head;
mod queue;

pub use encoder::ChunkEncoder;
pub use head::ChunkOptions;
pub(crate) use head::{DEFAULT_CHUNK_SIZE, check_chunk_size};
