//! What uploads and downloads share.

mod cancellation;
mod failure;
mod memory;
mod options;
mod progress;

pub(crate) use self::{
    cancellation::{Cancellation, cancelled, catch_panic, panicked, race},
    failure::Cause,
    memory::{Memory, MemoryAccount, MemoryLease},
    options::RequestOptions,
    progress::{Progress, ProgressListener},
};
