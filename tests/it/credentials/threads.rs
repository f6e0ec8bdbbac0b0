//! Threads that have no tokio runtime, such as those of other crates' hooks.

use std::{
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
        mpsc,
    },
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use tokio::runtime::{Builder, Handle, Runtime};
use tower_sigv4::{Credentials, Error, ErrorKind, SigV4Layer};

use crate::support::*;

/// Runs `future` on this thread, which must have no runtime.
pub fn without_runtime<T>(future: impl Future<Output = T>) -> T {
    struct Signal(mpsc::Sender<()>);
    impl Wake for Signal {
        fn wake(self: Arc<Self>) {
            let _ = self.0.send(());
        }
    }
    assert!(Handle::try_current().is_err());
    let (sender, woken) = mpsc::channel();
    let waker = Waker::from(Arc::new(Signal(sender)));
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => woken.recv_timeout(MINUTE).expect("the future hangs"),
        }
    }
}

/// A layer whose clock is set by hand. Each key lasts an hour, and its ID is the minute in which it
/// was fetched and the name of the thread that fetched it.
struct Rig {
    layer: SigV4Layer,
    minute: Arc<AtomicU32>,
}

impl Rig {
    fn new() -> Self {
        let minute = Arc::new(AtomicU32::new(0));
        let (for_provider, for_clock) = (Arc::clone(&minute), Arc::clone(&minute));
        let provider = move || {
            let minute = for_provider.load(Ordering::SeqCst);
            async move {
                // This would panic outside a runtime.
                tokio::time::sleep(Duration::from_millis(1)).await;
                let id = format!("{minute}@{}", std::thread::current().name().unwrap());
                Ok(Credentials::new(id, "secret")?.with_expiry(time() + (minute + 60) * MINUTE))
            }
        };
        let clock = move || time() + for_clock.load(Ordering::SeqCst) * MINUTE;
        Self { layer: SigV4Layer::new(signer("s3"), provider).with_clock(clock), minute }
    }

    fn key_at(&self, minute: u32) -> Result<String, Error> {
        self.minute.store(minute, Ordering::SeqCst);
        let mut request = get(URL);
        let _receipt = without_runtime(self.layer.sign(&mut request))?;
        Ok(authorization(&request, "Credential").split('/').next().unwrap().to_owned())
    }
}

fn programs_runtime() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).thread_name("app").enable_time().build().unwrap()
}

#[test]
fn credentials_are_fetched_and_refreshed_on_the_runtime_that_made_the_layer() {
    let runtime = programs_runtime();
    let rig = runtime.block_on(async { Rig::new() });
    assert_eq!(rig.key_at(0).unwrap(), "0@app");
    assert_eq!(rig.key_at(61).unwrap(), "61@app");

    // Ahead of the expiry, the refresh runs in the background.
    assert_eq!(rig.key_at(115).unwrap(), "61@app");
    let is_refreshed = |_| {
        std::thread::sleep(Duration::from_millis(5));
        rig.key_at(115).unwrap() == "115@app"
    };
    assert!((0..5000).any(is_refreshed));
}

#[test]
fn a_layer_that_was_made_outside_a_runtime_keeps_the_first_that_uses_it() {
    let rig = Rig::new();
    assert_eq!(kind(rig.key_at(0)), ErrorKind::CredentialsUnavailable);
    let runtime = programs_runtime();
    runtime.block_on(signed(&rig.layer, get(URL))).unwrap();
    assert_eq!(rig.key_at(61).unwrap(), "61@app");
}

#[test]
fn a_runtime_that_has_shut_down_or_is_blocked_does_not_stop_the_refresh() {
    let rig = programs_runtime().block_on(async { Rig::new() });
    assert_eq!(rig.key_at(0).unwrap(), "0@tower-sigv4");

    let blocked = Builder::new_current_thread().enable_time().build().unwrap();
    let mut rig = blocked.block_on(async { Rig::new() });
    rig.layer = rig.layer.with_credentials_timeout(Duration::from_secs(1));
    assert_eq!(rig.key_at(0).unwrap(), "0@tower-sigv4");
}

#[test]
fn the_timeout_holds() {
    let runtime = programs_runtime();
    let layer = runtime.block_on(async { SigV4Layer::by_host(std::future::pending) });
    let layer = layer.with_credentials_timeout(Duration::from_millis(20));
    assert_eq!(kind(without_runtime(layer.sign(&mut get(URL)))), ErrorKind::CredentialsTimeout);
}
