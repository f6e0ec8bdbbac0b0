//! Uploading one S3 object of any size.
//!
//! Start reading at `steps`, which is an upload from top to bottom: `put` for one `PutObject`,
//! or else `multipart` or `resume`, then `parts` and `completion`. Every request goes through the
//! one retry loop in `send`, which runs on the crate's `transfer` module.

mod checksum;
mod error;
mod operation;
mod uploaded;

mod headers;

mod source;

mod payload;
mod session;
mod settings;

mod send;
mod stragglers;

mod multipart;
mod stored;

mod completion;
mod parts;
mod probe;
mod put;
mod resume;
mod steps;

mod task;
mod writer;

#[expect(clippy::module_inception, reason = "a public type lives in the file of its name")]
mod upload;
mod uploader;

pub use error::UploadError;
pub use upload::Upload;
pub use uploaded::Uploaded;
pub use uploader::Uploader;
pub use writer::UploadWriter;
