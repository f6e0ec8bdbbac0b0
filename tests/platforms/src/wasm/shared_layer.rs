//! A layer that the requests of a Worker share. `run.mjs` makes them begin and end.

use std::{cell::Cell, collections::BTreeMap, pin::pin, sync::Mutex};

use futures_util::future::{Either, select};
use tower_sigv4::{Credentials, SigV4Layer};
use wasm_bindgen::prelude::wasm_bindgen;

use super::{URL, minutes, now, sleep, sqs};
use crate::support::*;

static LAYERS: Mutex<BTreeMap<String, SigV4Layer>> = Mutex::new(BTreeMap::new());

/// Its provider takes 400 ms to give the key `CALL1`, then `CALL2` and so on, each for an hour.
fn new_layer() -> SigV4Layer {
    let calls = Cell::new(0);
    SigV4Layer::new(sqs(), move || {
        calls.set(calls.get() + 1);
        let id = format!("CALL{}", calls.get());
        async {
            sleep(400).await;
            Ok(Credentials::new(id, "secret")?.with_expiry(now() + minutes(60)))
        }
    })
}

/// Returns the key that the layer called `name` signs with, or `none` if that takes too long.
///
/// It then goes on for `linger_millis`, as a request does that has a call to make.
#[wasm_bindgen]
pub async fn sign_with_shared_layer(
    name: String,
    minutes_ahead: u32,
    timeout_millis: u32,
    linger_millis: u32,
) -> String {
    let layer = LAYERS.lock().unwrap().entry(name).or_insert_with(new_layer).clone();
    let layer = layer.with_clock(move || now() + minutes(minutes_ahead.into()));
    let key = match select(pin!(signed(&layer, get(URL))), pin!(sleep(timeout_millis))).await {
        Either::Left((request, _)) => key_id(&request.unwrap()).to_owned(),
        Either::Right(_) => "none".to_owned(),
    };
    sleep(linger_millis).await;
    key
}
