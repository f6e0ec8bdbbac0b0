//! Uploading one S3 object of any size.
//!
//! `uploader` and `pending` are what users hold. `transfer` decides between one `PUT` and parts,
//! and cleans up. `source` cuts the data, `parts` sends it, `stored` adds it up, and `multipart`
//! has the other calls, with the headers that `headers` routes to each. All of them go through
//! `session`, which retries and watches for stalls, and counts with `meter`.

mod checksum;
mod error;
mod headers;
mod meter;
mod multipart;
mod object;
mod parts;
mod pending;
mod session;
mod source;
mod stop;
mod stored;
mod transfer;
mod uploader;
mod window;

pub use error::UploadError;
pub use object::Uploaded;
pub use pending::Upload;
pub use uploader::Uploader;
