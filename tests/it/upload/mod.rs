//! `Uploader`.

mod faults;
mod simulation;
mod stores;
mod uploader;
mod writer;
