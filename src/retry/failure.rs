//! An attempt that ends with no response.

use std::future::poll_fn;

use tower_service::Service;

use super::retryable::Retryable;
use crate::error::{BoxError, Error, ErrorKind, client, signed_url};

pub(super) enum AttemptError {
    /// The inner service's `poll_ready` failed. By tower's contract it must not be used again.
    ServiceClosed(BoxError),
    Failed(BoxError),
}

impl AttemptError {
    /// What the error is about, and why it is retryable. `None` if it is permanent.
    pub(super) fn classify(&self) -> Option<(ErrorKind, Retryable)> {
        match self {
            Self::Failed(error) if !client::is_from_other_middleware(&**error) => {
                let (kind, _) = client::classify(&**error);
                Some((kind, Retryable::of_error(kind)?))
            }
            _ => None,
        }
    }

    pub(super) fn into_inner(self) -> BoxError {
        let (Self::ServiceClosed(error) | Self::Failed(error)) = self;
        signed_url::hide_in(error)
    }
}

impl From<Error> for AttemptError {
    fn from(error: Error) -> Self {
        Self::Failed(error.into())
    }
}

pub(super) async fn call_when_ready<S: Service<R, Error: Into<BoxError>>, R>(
    service: &mut S,
    request: R,
) -> Result<S::Response, AttemptError> {
    poll_fn(|cx| service.poll_ready(cx))
        .await
        .map_err(|error| AttemptError::ServiceClosed(error.into()))?;
    service.call(request).await.map_err(|error| AttemptError::Failed(error.into()))
}
