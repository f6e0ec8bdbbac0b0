//! Ctrl-C or SIGTERM as an error, so that a transfer can clean up after it.

use std::{io, process};

#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tower_sigv4::BoxError;

pub struct Interrupt(watch::Receiver<bool>);

impl Interrupt {
    /// The first signal ends whatever is guarded. The second ends the process.
    pub fn listen() -> io::Result<Self> {
        #[cfg(unix)]
        let (mut ctrl_c, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        #[cfg(windows)]
        let (mut ctrl_c, mut terminate) =
            (tokio::signal::windows::ctrl_c()?, tokio::signal::windows::ctrl_close()?);
        let (sender, receiver) = watch::channel(false);
        tokio::spawn(async move {
            loop {
                let status: i32 = tokio::select! {
                    Some(()) = ctrl_c.recv() => 130,
                    Some(()) = terminate.recv() => 143,
                    else => return,
                };
                if sender.send_replace(true) {
                    process::exit(status);
                }
            }
        });
        Ok(Self(receiver))
    }

    /// Completes once a signal has come.
    pub fn pressed(&self) -> impl Future<Output = ()> + use<> {
        let mut pressed = self.0.clone();
        async move { drop(pressed.wait_for(|&pressed| pressed).await) }
    }

    /// Runs `work`, unless or until a signal comes.
    pub async fn guard<T>(
        &self,
        work: impl Future<Output = Result<T, BoxError>>,
    ) -> Result<T, BoxError> {
        tokio::select! {
            biased;
            () = self.pressed() => Err("interrupted".into()),
            result = work => result,
        }
    }
}
