//! Uploading one S3 object of any size.
//!
//! `uploader` and `upload` are what users hold. `transfer` decides between one `PUT` and parts,
//! and cleans up. `source` cuts the data, `parts` sends it, `stored` adds it up, and `multipart`
//! has the other calls, with the headers that `headers` routes to each. All of them go through
//! `session`, which retries and watches for stalls, and counts with `meter`.

mod checksum;
mod error;
mod headers;
mod meter;
mod multipart;
mod parts;
mod session;
mod source;
mod stop;
mod stored;
mod transfer;
#[expect(clippy::module_inception, reason = "a public type lives in the file of its name")]
mod upload;
mod uploaded;
mod uploader;
mod window;

pub use error::UploadError;
pub use upload::Upload;
pub use uploaded::Uploaded;
pub use uploader::Uploader;
