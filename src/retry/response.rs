use http::{Extensions, Response};
use http_body::Body;

use super::body::RetryBody;
use crate::{
    error::{Error, ErrorKind},
    middleware::HttpResponse,
};

/// A response as [`Retry`](crate::Retry) hands it on.
pub(super) trait RetryResponse: HttpResponse<Body: Body> + Sized {
    type Output;

    /// Hands it on unread.
    fn pass(self) -> Self::Output;
    /// Makes it one whose body can be read ahead. The extensions are for `close`.
    fn open(self) -> (Response<RetryBody<Self::Body>>, Extensions);
    /// Puts it together again.
    fn close(response: Response<RetryBody<Self::Body>>, kept: Extensions) -> Self::Output;
    /// Why its body could not be read.
    fn body_error(error: <Self::Body as Body>::Error) -> Error;
}

impl<B: Body> RetryResponse for Response<B> {
    type Output = Response<RetryBody<B>>;

    fn pass(self) -> Self::Output {
        self.map(RetryBody::new)
    }

    fn open(self) -> (Self::Output, Extensions) {
        (self.pass(), Extensions::new())
    }

    fn close(response: Self::Output, _: Extensions) -> Self::Output {
        response
    }

    /// `Retry` asks nothing of this error's type, so it cannot be the source.
    fn body_error(_: B::Error) -> Error {
        Error::new(ErrorKind::Transport, "the response's body was cut off")
    }
}
