//! What AWS's host names say about the service and region to sign for, and what is known of
//! other `stores`.

mod documented;
mod locate;
mod names;
mod region;
mod stores;
mod table;

pub(crate) use self::{locate::locate, names::signing_name_meant, region::is_region};
#[cfg(transfer)]
pub(crate) use stores::ErrorResponse;
#[cfg(feature = "upload")]
pub(crate) use stores::LOWEST_PART_LIMIT;
pub(crate) use stores::Store;
#[cfg(feature = "download")]
pub(crate) use stores::hides_checksums_on_ranges;
