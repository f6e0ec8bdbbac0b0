//! The task that an upload runs in, so that it can clean up after its caller is gone.

use std::{
    future,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use tracing::Instrument;

use super::{
    error::UploadError,
    session::Session,
    source::Input,
    steps::{self, MultipartOptions},
    uploaded::Uploaded,
};
use crate::{
    error::{Error, ErrorKind},
    runtime::{Handle, JoinError, JoinHandle},
    transfer::{catch_panic, race},
};

pub(super) type CancelSignal = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Dropping it stops the upload. Its clean-up then waits out an outage, since nobody waits for it.
pub(super) struct UploadTask {
    session: Arc<Session>,
    handle: JoinHandle<Result<Uploaded, UploadError>>,
}

impl UploadTask {
    pub(super) fn spawn(
        session: Session,
        input: Input,
        options: MultipartOptions,
        signal: Option<CancelSignal>,
    ) -> Result<Self, Error> {
        let runtime = Handle::try_current().map_err(|error| {
            Error::caused_by(ErrorKind::Unsupported, "an upload needs a tokio runtime", error)
        })?;
        let session = Arc::new(session);
        let transfer = steps::run(Arc::clone(&session), input, options).in_current_span();
        let handle = match signal {
            None => runtime.spawn(transfer),
            Some(signal) => {
                runtime.spawn(race(cancel_on(signal, Arc::clone(&session)), Box::pin(transfer)))
            }
        };
        Ok(Self { session, handle })
    }

    pub(super) fn cancel(&self) {
        self.session.transfer.cancellation.cancel();
    }
}

/// The outer error is a panic.
impl Future for UploadTask {
    type Output = Result<Result<Uploaded, UploadError>, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.handle).poll(cx).map(|ended| match ended {
            Err(error) if error.is_cancelled() => {
                Ok(Err(Error::new(ErrorKind::Cancelled, "the runtime shut down").into()))
            }
            ended => ended,
        })
    }
}

impl Drop for UploadTask {
    fn drop(&mut self) {
        if !self.handle.is_finished() {
            self.session.transfer.cancellation.abandon();
        }
    }
}

/// Never completes, since the upload itself says when it has ended. A signal that panics cancels.
async fn cancel_on<T>(signal: CancelSignal, session: Arc<Session>) -> T {
    catch_panic(signal).await;
    session.transfer.cancellation.cancel();
    future::pending().await
}
