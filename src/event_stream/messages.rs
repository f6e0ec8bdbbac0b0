use std::{
    error::Error as StdError,
    fmt,
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Buf;
use http::{Response, StatusCode};
use http_body::Body;

use super::{Decoder, Message, Value};
use crate::error::{BoxError, Error, ErrorKind};

/// The messages of a response, from either client.
///
/// A service reports a failure inside the stream, after its 200. That, and a stream that is cut
/// short, end this with an error. With the `stream` or `reqwest` feature it is a `Stream` too.
///
/// ```
/// use tower_sigv4::event_stream::{Messages, StreamError};
///
/// async fn print(response: reqwest::Response) -> Result<(), StreamError> {
///     let mut messages = Messages::from(response);
///     while let Some(message) = messages.message().await? {
///         println!("{:?}", message.payload());
///     }
///     Ok(())
/// }
/// ```
pub struct Messages<B> {
    status: StatusCode,
    /// `None` once it has ended or failed.
    body: Option<Pin<Box<B>>>,
    decoder: Decoder,
}

/// Why [`Messages`] ended early.
#[derive(Clone, Debug)]
pub struct StreamError(StreamCause);

#[derive(Clone, Debug)]
enum StreamCause {
    Service { code: String, message: String },
    Stream(Error),
}

impl<B: Body<Error: Into<BoxError>>> Messages<B> {
    /// Returns the next message, or `None` at the end.
    ///
    /// # Errors
    ///
    /// If the response's status is not a success, the service sends an exception or an error, or the
    /// stream is damaged or cut short. Nothing follows an error.
    pub async fn message(&mut self) -> Result<Option<Message>, StreamError> {
        poll_fn(|cx| self.poll_message(cx)).await
    }

    fn poll_message(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Message>, StreamError>> {
        let result =
            ready!(self.poll_decoded(cx)).map_err(|error| StreamError(StreamCause::Stream(error)));
        let result = result.and_then(|message| message.map(StreamError::check).transpose());
        if !matches!(result, Ok(Some(_))) {
            self.body = None;
        }
        Poll::Ready(result)
    }

    fn poll_decoded(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Message>, Error>> {
        let Some(body) = &mut self.body else { return Poll::Ready(Ok(None)) };
        if !self.status.is_success() {
            let message = format!("the server answered {}, and not with events", self.status);
            return Poll::Ready(Err(Error::new(ErrorKind::InvalidEvent, message)));
        }
        loop {
            if let Some(message) = self.decoder.decode()? {
                return Poll::Ready(Ok(Some(message)));
            }
            let Some(frame) = ready!(body.as_mut().poll_frame(cx)) else {
                return Poll::Ready(self.decoder.finish().map(|()| None));
            };
            if let Ok(mut data) = frame.map_err(Error::of_client)?.into_data() {
                self.decoder.push(&data.copy_to_bytes(data.remaining()));
            }
        }
    }
}

impl<B> From<Response<B>> for Messages<B> {
    fn from(response: Response<B>) -> Self {
        let status = response.status();
        Self { status, body: Some(Box::pin(response.into_body())), decoder: Decoder::new() }
    }
}

#[cfg(all(feature = "reqwest", not(wasm)))]
impl From<reqwest::Response> for Messages<reqwest::Body> {
    fn from(response: reqwest::Response) -> Self {
        Response::from(response).into()
    }
}

#[cfg(feature = "stream")]
impl<B: Body<Error: Into<BoxError>>> futures_core::Stream for Messages<B> {
    type Item = Result<Message, StreamError>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_message(cx).map(Result::transpose)
    }
}

impl<B> fmt::Debug for Messages<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Messages").field("decoder", &self.decoder).finish_non_exhaustive()
    }
}

impl StreamError {
    /// Returns the type of the service's exception, such as `throttlingException`, or its error's
    /// code. `None` means that the stream itself broke, and the source tells how.
    pub fn code(&self) -> Option<&str> {
        match &self.0 {
            StreamCause::Service { code, .. } => Some(code),
            StreamCause::Stream(_) => None,
        }
    }

    /// Returns the service's text. An exception's is its payload, usually JSON with a `message`.
    pub fn message(&self) -> Option<&str> {
        match &self.0 {
            StreamCause::Service { message, .. } => Some(message),
            StreamCause::Stream(_) => None,
        }
    }

    fn check(event: Message) -> Result<Message, Self> {
        let text = |name: &str| event.header(name).and_then(Value::as_str);
        let (code, message) = match text(":message-type") {
            Some(kind @ "exception") => (
                text(":exception-type").unwrap_or(kind),
                String::from_utf8_lossy(event.payload()).into_owned(),
            ),
            Some(kind @ "error") => (
                text(":error-code").unwrap_or(kind),
                text(":error-message").unwrap_or_default().to_owned(),
            ),
            _ => return Ok(event),
        };
        Err(Self(StreamCause::Service { code: code.to_owned(), message }))
    }
}

impl fmt::Display for StreamError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            StreamCause::Service { code, message } => {
                write!(f, "the service ended the stream with {code}: {message}")
            }
            StreamCause::Stream(_) => f.write_str("the event stream broke off"),
        }
    }
}

impl StdError for StreamError {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match &self.0 {
            StreamCause::Service { .. } => None,
            StreamCause::Stream(error) => Some(error),
        }
    }
}
