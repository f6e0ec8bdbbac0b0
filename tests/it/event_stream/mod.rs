//! Event streams.

mod messages;
mod signing;
