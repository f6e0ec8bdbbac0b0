//! The signing layer.

mod axum_handler;
mod bad_input;
mod by_host;
mod clients;
mod in_place;
mod payload;
#[cfg(feature = "reqwest-middleware")]
mod reqwest_middleware;
mod send;
mod stack;
