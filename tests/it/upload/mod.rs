//! `Uploader`.

mod faults;
mod stores;
mod uploader;
mod writer;
