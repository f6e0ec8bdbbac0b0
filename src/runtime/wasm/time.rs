//! Clocks and timers. Like tokio's, the timers are `Send`.

use std::{
    error::Error,
    fmt,
    future::poll_fn,
    pin::pin,
    task::Poll,
    time::{Duration, SystemTime},
};

use gloo_timers::future::TimeoutFuture;
use send_wrapper::SendWrapper;
pub(crate) use web_time::Instant;
use web_time::web::SystemTimeExt;

/// `setTimeout` takes a signed 32-bit delay, and fires at once if it is given more.
const MAX_TIMER_MILLIS: u128 = i32::MAX as u128;

/// The time by the host's wall clock.
pub(crate) fn now() -> SystemTime {
    web_time::SystemTime::now().to_std()
}

/// Waits at least `duration`, and at least one turn of the host's event loop.
pub(crate) async fn sleep(duration: Duration) {
    let mut millis_left = duration.as_nanos().div_ceil(1_000_000);
    loop {
        let millis = millis_left.min(MAX_TIMER_MILLIS);
        SendWrapper::new(TimeoutFuture::new(millis as u32)).await;
        millis_left -= millis;
        if millis_left == 0 {
            return;
        }
    }
}

pub(crate) async fn sleep_until(deadline: Instant) {
    sleep(deadline.saturating_duration_since(Instant::now())).await;
}

/// Gives `future` up after `limit`. One that is ready at once sets no timer.
pub(crate) async fn timeout<F: Future>(limit: Duration, future: F) -> Result<F::Output, Elapsed> {
    let mut future = pin!(future);
    let mut timer = pin!(sleep(limit));
    poll_fn(|cx| match future.as_mut().poll(cx) {
        Poll::Ready(output) => Poll::Ready(Ok(output)),
        Poll::Pending => timer.as_mut().poll(cx).map(|()| Err(Elapsed)),
    })
    .await
}

/// The error of [`timeout`].
#[derive(Debug)]
pub(crate) struct Elapsed;

impl fmt::Display for Elapsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the time limit has passed")
    }
}

impl Error for Elapsed {}
