//! `Uploader`.

mod faults;
mod simulation;
mod sources;
mod stores;
mod uploader;
mod writer;
