//! Downloading one S3 object of any size.
//!
//! A download is cut into ranges, and `fetch` gets one of them through any trouble. The response to
//! the first range describes the `object`, and every later one must agree with it. `file` writes the
//! ranges at their offsets, and `reader` puts them in order for a `stream`. Either way, `verify`
//! finds the object's checksum and holds the bytes to it.

mod object;
mod session;

mod fetch;
mod verify;

mod downloaded;
mod file;
mod reader;
mod stream;
mod temporary;

#[expect(clippy::module_inception, reason = "a public type lives in the file of its name")]
mod download;
mod downloader;

pub use download::Download;
pub use downloaded::Downloaded;
pub use downloader::Downloader;
pub use stream::DownloadStream;
