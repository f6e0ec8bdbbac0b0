//! What must hold on every platform, with few enough dependencies to be built for each.
//!
//! `.ci/platforms` runs it. A `#[case]` is a test natively, and on WebAssembly an export that
//! `run.mjs` calls in Node, in workerd and in Chromium.

#![cfg(any(test, target_family = "wasm"))]

mod known_answers;
#[cfg(not(target_family = "wasm"))]
mod native;
mod support;
#[cfg(target_family = "wasm")]
mod wasm;

#[cfg(not(target_family = "wasm"))]
use tokio::test as case;
#[cfg(target_family = "wasm")]
use wasm_bindgen::prelude::wasm_bindgen as case;
