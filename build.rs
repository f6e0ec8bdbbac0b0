//! Sets three `cfg`s, and refuses the features that WebAssembly cannot have.
//!
//! - `transfer`, short for the features `upload` or `download`.
//! - `unoptimised`, which no built-in `cfg` tells.
//! - `wasm`, short for `wasm32-unknown-unknown`. WASI has a clock and runs tokio, so it is not this.

use std::env;

const NATIVE_FEATURES: [&str; 6] =
    ["aws-lc-rs", "fs", "upload", "download", "config", "aws-config"];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(transfer, unoptimised, wasm)");
    if has("CARGO_CFG_FEATURE", "upload") || has("CARGO_CFG_FEATURE", "download") {
        println!("cargo::rustc-cfg=transfer");
    }
    if has("OPT_LEVEL", "0") || has("OPT_LEVEL", "1") {
        println!("cargo::rustc-cfg=unoptimised");
    }
    if has("CARGO_CFG_TARGET_FAMILY", "wasm") && has("CARGO_CFG_TARGET_OS", "unknown") {
        println!("cargo::rustc-cfg=wasm");
        refuse_native_features();
    }
}

/// A `compile_error!` would be followed by every error that the feature's code has on this target.
fn refuse_native_features() {
    let asked: Vec<_> =
        NATIVE_FEATURES.into_iter().filter(|name| has("CARGO_CFG_FEATURE", name)).collect();
    if !asked.is_empty() {
        println!(
            "cargo::error=these features need an operating system, which WebAssembly lacks: `{}`. \
             Leave them out, and use `default-features = false, features = [\"rust-crypto\"]`",
            asked.join("`, `"),
        );
    }
}

/// Whether `item` is in the comma-separated list that cargo gives in `variable`.
fn has(variable: &str, item: &str) -> bool {
    env::var(variable).is_ok_and(|list| list.split(',').any(|other| other == item))
}
