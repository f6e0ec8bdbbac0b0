//! What was signed, and how it differs from what a server saw.

mod diagnosis;
mod echo;
mod explanation;
mod parts;

pub use diagnosis::{Diagnosis, SignedPart};
pub use explanation::Explanation;
