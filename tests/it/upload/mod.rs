//! `Uploader`.

mod faults;
mod outcome;
mod simulation;
mod sources;
mod stores;
mod uploader;
mod writer;
