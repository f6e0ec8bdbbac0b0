//! Ctrl-C as an error, so that an upload can clean up after it.

use std::{io, process};

#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tower_sigv4::BoxError;

pub struct Interrupt(watch::Receiver<bool>);

impl Interrupt {
    /// The first Ctrl-C ends whatever is guarded. The second ends the process.
    pub fn listen() -> io::Result<Self> {
        #[cfg(unix)]
        let mut ctrl_c = signal(SignalKind::interrupt())?;
        #[cfg(windows)]
        let mut ctrl_c = tokio::signal::windows::ctrl_c()?;
        let (sender, receiver) = watch::channel(false);
        tokio::spawn(async move {
            ctrl_c.recv().await;
            sender.send_replace(true);
            if ctrl_c.recv().await.is_some() {
                process::exit(130);
            }
        });
        Ok(Self(receiver))
    }

    /// Completes once Ctrl-C is or has been pressed.
    pub fn pressed(&self) -> impl Future<Output = ()> + use<> {
        let mut pressed = self.0.clone();
        async move { drop(pressed.wait_for(|&pressed| pressed).await) }
    }

    /// Runs `work`, unless Ctrl-C is or has been pressed.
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
