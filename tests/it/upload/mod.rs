//! `Uploader`.

mod faults;
mod uploader;
