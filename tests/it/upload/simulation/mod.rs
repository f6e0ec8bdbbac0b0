//! Uploads over a simulated `network` to a simulated `store`, on paused time.
//!
//! `conditions` sweeps one kind of trouble at a time, `mixed` draws them all at once, and `resume`
//! kills uploads and goes on with them. `SIGV4_UPLOAD_SEEDS=1000..2000` runs other seeds than the usual.

mod content;
mod network;
mod source;
mod store;

mod conditions;
mod hosts;
mod mixed;
mod resume;
mod stragglers;

use std::{ops::Range, time::Duration};

use tower::Layer;
use tower_sigv4::Uploader;

use self::network::Network;
use crate::support::layer;

const PATIENCE: Duration = Duration::from_secs(300);
const PATH: &str = "/bucket/key";

fn uploader(network: &Network) -> Uploader {
    Uploader::new(layer("s3").layer(network.client()))
}

fn seeds(usual: Range<u64>) -> Range<u64> {
    crate::support::seeds("SIGV4_UPLOAD_SEEDS", usual)
}

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}
