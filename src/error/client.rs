//! Telling what an HTTP client's error is about.
//!
//! An error is asked by its type where we can name the type, as we can reqwest's. hyper-util and
//! tower are not dependencies, so their errors are recognised by their text. Tests check those texts
//! against the real crates.

use std::{error::Error as StdError, io};

use super::{Error, ErrorKind, causes};

type AnyError = dyn StdError + 'static;

pub(crate) fn classify(error: &AnyError) -> (ErrorKind, &'static str) {
    if let Some(ours) = Error::find(error) {
        (ours.kind(), "could not send the request")
    } else if causes(error).any(is_connect) {
        (ErrorKind::Connect, "could not connect")
    } else if causes(error).any(is_timeout) {
        (ErrorKind::Timeout, "the request timed out")
    } else if causes(error).any(is_invalid) {
        (ErrorKind::InvalidRequest, "the client cannot send this request")
    } else {
        (ErrorKind::Transport, "the request failed on its way")
    }
}

/// Whether a `reqwest_middleware` client failed in a middleware that is not ours. That error says
/// nothing of the network.
#[cfg(feature = "retry")]
#[cfg_attr(not(feature = "reqwest-middleware"), expect(unused_variables, reason = "there is none"))]
pub(crate) fn is_from_other_middleware(error: &AnyError) -> bool {
    #[cfg(feature = "reqwest-middleware")]
    if let Some(reqwest_middleware::Error::Middleware(_)) = error.downcast_ref() {
        return Error::find(error).is_none();
    }
    false
}

fn is_connect(error: &AnyError) -> bool {
    // On WebAssembly, `fetch` does not say whether it connected.
    #[cfg(all(feature = "reqwest", not(wasm)))]
    if let Some(error) = as_reqwest(error) {
        return error.is_connect();
    }
    io_kind(error) == Some(io::ErrorKind::ConnectionRefused)
        || error.to_string() == "client error (Connect)"
}

pub(super) fn is_timeout(error: &AnyError) -> bool {
    #[cfg(feature = "reqwest")]
    if let Some(error) = as_reqwest(error) {
        return error.is_timeout();
    }
    io_kind(error) == Some(io::ErrorKind::TimedOut)
        || error.is::<tokio::time::error::Elapsed>()
        // The first text is tower's, and the second is hyper's.
        || matches!(&*error.to_string(), "request timed out" | "operation timed out")
}

fn is_invalid(error: &AnyError) -> bool {
    #[cfg(feature = "reqwest")]
    if let Some(error) = as_reqwest(error) {
        return error.is_builder() || error.is_redirect();
    }
    error.to_string().starts_with("client error (User")
}

#[cfg(feature = "reqwest")]
fn as_reqwest(error: &AnyError) -> Option<&reqwest::Error> {
    // This wrapper leaves reqwest's error out of the chain of sources.
    #[cfg(feature = "reqwest-middleware")]
    if let Some(reqwest_middleware::Error::Reqwest(error)) = error.downcast_ref() {
        return Some(error);
    }
    error.downcast_ref()
}

fn io_kind(error: &AnyError) -> Option<io::ErrorKind> {
    error.downcast_ref().map(io::Error::kind)
}
