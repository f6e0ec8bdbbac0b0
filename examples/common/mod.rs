//! What `upload` and `download` share.

pub mod client;
mod connect;
pub mod interrupt;
pub mod progress;

use std::{error::Error, iter, process::ExitCode, time::Duration};

use http::{HeaderName, HeaderValue};
use tower_sigv4::BoxError;

pub const MIB: u64 = 1024 * 1024;

/// Runs a program, and prints its error.
pub fn main(run: impl Future<Output = Result<(), BoxError>>) -> ExitCode {
    report(tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(run);
        // A read of standard input or a write to a pipe may never end, so do not wait for it.
        runtime.shutdown_background();
        result
    }))
}

pub fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue), BoxError> {
    let (name, value) = text.split_once(':').ok_or("a header is written as 'name: value'")?;
    let name: HeaderName = name.parse().map_err(|error| format!("{error}: {name:?}"))?;
    let value = HeaderValue::from_bytes(value.as_bytes().trim_ascii())
        .map_err(|error| format!("{error} of {name}"))?;
    Ok((name, value))
}

/// Bytes, or with K, M, G or T their binary multiples. `8M`, `8MB` and `8MiB` are the same.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let letter = unit.trim().to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"]
        .iter()
        .position(|known| *known == letter.trim_end_matches("IB").trim_end_matches('B'));
    let number = text[..text.len() - unit.len()].parse::<u64>().ok();
    (number.zip(power).and_then(|(number, power)| number.checked_mul(1 << (10 * power))))
        .ok_or("write a whole number of bytes, or a size such as 8M or 2G")
}

/// The same for bytes a second.
pub fn parse_rate(text: &str) -> Result<u64, &'static str> {
    Some(parse_size(text)?).filter(|&rate| rate > 0).ok_or("the rate must be above zero")
}

/// As in "1000 bytes in 0.25 s: 4 MB/s".
pub fn describe_speed(bytes: u64, elapsed: Duration) -> String {
    let seconds: f64 = elapsed.as_secs_f64();
    format!("{bytes} bytes in {seconds:.2} s: {:.0} MB/s", bytes as f64 / seconds / 1e6)
}

/// Prints an error with its whole chain of causes.
fn report(result: Result<(), BoxError>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    for cause in iter::successors(error.source(), |&cause: &&dyn Error| cause.source()) {
        eprintln!("  caused by: {cause}");
    }
    ExitCode::FAILURE
}
