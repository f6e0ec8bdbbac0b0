//! The progress bar, the warnings above it, and the memory that the transfer took.

use std::{
    fs,
    io::{self, Write},
};

use indicatif::{ProgressBar, ProgressStyle};
use tracing::Level;

/// A bar that is drawn only when stderr is a terminal.
pub fn bar(length: Option<u64>) -> ProgressBar {
    let bar = ProgressBar::no_length().with_style(style("{spinner} {bytes} {bytes_per_sec}"));
    length.inspect(|&length| set_length(&bar, length));
    bar
}

pub fn set_length(bar: &ProgressBar, length: u64) {
    bar.set_length(length);
    bar.set_style(style("{wide_bar} {bytes}/{total_bytes} {bytes_per_sec} {eta}"));
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is valid")
}

/// Prints the library's warnings, which say when a transfer waits for the store and why.
pub fn show_warnings(bar: &ProgressBar) {
    let bar = bar.clone();
    let log = tracing_subscriber::fmt().with_max_level(Level::WARN).with_ansi(false);
    log.without_time().with_target(false).with_writer(move || AboveBar(bar.clone())).init();
}

struct AboveBar(ProgressBar);

impl Write for AboveBar {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0.suspend(|| io::stderr().write_all(line)).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A line with the most that has been resident, where Linux tells.
pub fn peak_memory() -> Option<String> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    let bytes: u64 = kib.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024;
    Some(format!("peak memory: {:.1} MiB", bytes as f64 / super::MIB as f64))
}
