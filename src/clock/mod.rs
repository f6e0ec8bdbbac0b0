//! Where the time comes from, how a signature writes it, how drift is corrected, and how long to
//! back off.

mod backoff;
mod drift;
mod timestamp;

use std::time::SystemTime;

pub(crate) use backoff::Backoff;
pub use drift::ClockSkew;
pub(crate) use drift::{Reading, ServerClock, date_of, seconds_between};
pub(crate) use timestamp::Timestamp;

/// The source of the current time for a [`SigV4Layer`](crate::SigV4Layer).
///
/// The default is [`SystemTime::now`], or on WebAssembly `Date.now()`. Any
/// `Fn() -> SystemTime` is a clock.
///
/// ```
/// use std::time::{Duration, UNIX_EPOCH};
/// use tower_sigv4::{Credentials, SigV4Layer, Signer};
///
/// let layer = SigV4Layer::new(Signer::new("s3", "us-east-1")?, Credentials::new("id", "secret")?)
///     .with_clock(|| UNIX_EPOCH + Duration::from_secs(1_369_353_600));
/// # Ok::<(), tower_sigv4::Error>(())
/// ```
pub trait Clock: Send + Sync + 'static {
    /// Returns the current time.
    fn now(&self) -> SystemTime;
}

impl<F> Clock for F
where
    F: Fn() -> SystemTime + Send + Sync + 'static,
{
    fn now(&self) -> SystemTime {
        self()
    }
}
