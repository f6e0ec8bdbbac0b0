//! The layers in a JavaScript host. Providers and services here hold an `Rc` or a promise, so that
//! none is `Send`.

mod credentials;
#[expect(dead_code, reason = "only the example hands a body to JavaScript")]
#[path = "../../../../examples/worker/src/fetch.rs"]
mod fetch;
mod layers;
mod live;
mod requests;
mod shared_layer;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tower_sigv4::Signer;
use wasm_bindgen::prelude::wasm_bindgen;

const URL: &str = "https://sqs.us-east-1.amazonaws.com/";

#[wasm_bindgen(start, private)]
fn show_panics() {
    console_error_panic_hook::set_once();
}

fn now() -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(js_sys::Date::now() as u64)
}

fn minutes(count: u64) -> Duration {
    Duration::from_secs(60 * count)
}

async fn sleep(millis: u32) {
    gloo_timers::future::TimeoutFuture::new(millis).await;
}

fn sqs() -> Signer {
    Signer::new("sqs", "us-east-1").unwrap()
}
