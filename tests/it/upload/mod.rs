//! `Uploader`.

mod faults;
mod limits;
mod outcome;
mod simulation;
mod sources;
mod stores;
mod uploader;
mod writer;
