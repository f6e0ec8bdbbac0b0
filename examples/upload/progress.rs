//! The progress bar, and the body that moves it.

use std::{
    fs,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use indicatif::{ProgressBar, ProgressStyle};
use tower_sigv4::BoxError;

use crate::parts::Data;

/// A bar that is drawn only when stderr is a terminal.
pub fn bar(length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => {
            (ProgressBar::new(length), "{wide_bar} {bytes}/{total_bytes} {bytes_per_sec} {eta}")
        }
        None => (ProgressBar::no_length(), "{spinner} {bytes} {bytes_per_sec}"),
    };
    bar.with_style(ProgressStyle::with_template(template).expect("the template is valid"))
}

/// The most that has been resident, where Linux tells.
pub fn peak_memory() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(kib.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}

/// A body that moves the bar. Its clones, which retries send, count no byte twice.
#[derive(Clone)]
pub struct Counted {
    data: Data,
    bar: ProgressBar,
    position: u64,
    furthest: Arc<AtomicU64>,
}

impl Counted {
    pub fn new(data: Data, bar: ProgressBar) -> Self {
        Self { data, bar, position: 0, furthest: Arc::default() }
    }
}

impl Body for Counted {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = ready!(Pin::new(&mut self.data).poll_frame(cx)?);
        self.position += frame.as_ref().and_then(Frame::data_ref).map_or(0, Bytes::len) as u64;
        let counted = self.furthest.fetch_max(self.position, Ordering::Relaxed);
        self.bar.inc(self.position.saturating_sub(counted));
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.data.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.data.size_hint()
    }
}
