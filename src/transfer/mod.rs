//! What uploads and downloads share. Nothing here knows the direction.
//!
//! Each rule is a plain type that is given the time, and has its tests beside it:
//!
//! | File | Kept for each | Decides |
//! |---|---|---|
//! | `failure` | attempt | what its failure means |
//! | `stall` | attempt | when it has been silent for too long |
//! | `retries` | request | whether it is sent again, and when |
//! | `deadline` | transfer | when it has waited for too long |
//! | `straggler` | transfer | which part is worth a second try |
//! | `window` | host | how many requests it gets at once |
//! | `bandwidth` | `BandwidthLimit` | when bytes may go |
//!
//! `queue` holds requests back by the windows and the user's limit, and `engine` runs an attempt by
//! all of these.

#![cfg_attr(
    not(all(feature = "upload", feature = "download")),
    allow(dead_code, unused_imports, reason = "each direction uses a part")
)]

mod bandwidth;
mod cancellation;
mod deadline;
mod engine;
mod failure;
mod memory;
mod options;
mod progress;
mod queue;
mod retries;
mod stall;
mod straggler;
mod window;

pub use self::bandwidth::BandwidthLimit;
pub(crate) use self::{
    bandwidth::Pacer,
    cancellation::{Cancellation, cancelled, catch_panic, panicked, race},
    engine::{Attempt, Settings, Transfer},
    failure::{Action, Cause, Effect, Failure},
    memory::{MemoryAccount, MemoryLease},
    options::{RequestOptions, parse_object_url},
    progress::{Progress, ProgressListener},
    queue::Load,
    retries::Retries,
    stall::Traffic,
    straggler::Siblings,
};
