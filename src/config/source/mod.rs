//! One file for each source of credentials, and `document` for the forms that they come in.

mod assume_role;
pub(super) mod container;
pub(crate) mod document;
pub(super) mod instance;
pub(super) mod keys;
pub(super) mod legacy;
pub(super) mod process;
pub(super) mod sts;

pub use assume_role::AssumeRole;
