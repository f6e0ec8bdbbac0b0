//! What AWS's host names say about the service and region to sign for.

mod documented;
mod locate;
mod names;
mod region;
mod table;

pub(crate) use self::{locate::locate, names::signing_name_meant, region::is_region};
