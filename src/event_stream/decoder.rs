use std::fmt;

use bytes::{Bytes, BytesMut};

use super::{Message, wire};
use crate::error::{Error, ErrorKind};

/// Reads [`Message`]s from bytes that arrive in pieces of any size.
///
/// It checks both CRCs of each message, and never allocates for bytes that it has not been given.
/// An error is final, since the next message's start is then unknown.
///
/// ```
/// use http_body_util::BodyExt;
/// use tower_sigv4::{BoxError, event_stream::Decoder};
///
/// async fn print_events(mut body: hyper::body::Incoming) -> Result<(), BoxError> {
///     let mut decoder = Decoder::new();
///     while let Some(frame) = body.frame().await {
///         decoder.push(&frame?.into_data().unwrap_or_default());
///         while let Some(message) = decoder.decode()? {
///             println!("{:?}", message.header(":event-type"));
///         }
///     }
///     Ok(decoder.finish()?)
/// }
/// ```
pub struct Decoder {
    buffer: BytesMut,
    limit: usize,
    failed: Option<Error>,
}

impl Decoder {
    /// Makes a decoder that accepts messages of up to 128 MiB.
    pub fn new() -> Self {
        Self { buffer: BytesMut::new(), limit: 128 << 20, failed: None }
    }

    /// Sets the longest message to accept.
    ///
    /// The format tells clients not to enforce the services' own limit of about 24 MiB, so this is
    /// only a guard against running out of memory.
    #[must_use]
    pub fn with_message_limit(self, bytes: usize) -> Self {
        Self { limit: bytes, ..self }
    }

    /// Adds the next bytes of the stream.
    pub fn push(&mut self, data: &[u8]) {
        if self.failed.is_none() {
            self.buffer.extend_from_slice(data);
        }
    }

    /// Returns the next message, or `None` if it has not all arrived.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidEvent`] if it is malformed or damaged, and [`ErrorKind::BodyTooLarge`]
    /// as soon as its declared length is above the limit.
    pub fn decode(&mut self) -> Result<Option<Message>, Error> {
        let message = self.next_encoded()?.map(Message::parse).transpose();
        message.inspect_err(|error| self.failed = Some(error.clone()))
    }

    /// Checks that the stream ended between messages. Call it once [`decode`](Self::decode) has
    /// returned `None` for the last bytes.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidEvent`] if bytes are left over, or the error that ended decoding.
    pub fn finish(&self) -> Result<(), Error> {
        match (&self.failed, self.buffer.len()) {
            (Some(error), _) => Err(error.clone()),
            (None, 0) => Ok(()),
            (None, left) => {
                let message =
                    format!("the event stream ended inside a message, after {left} of its bytes");
                Err(Error::new(ErrorKind::InvalidEvent, message))
            }
        }
    }

    /// Returns the next message's bytes, with its lengths and CRCs checked.
    pub(crate) fn next_encoded(&mut self) -> Result<Option<Bytes>, Error> {
        if let Some(error) = &self.failed {
            return Err(error.clone());
        }
        self.split_message().inspect_err(|error| self.failed = Some(error.clone()))
    }

    fn split_message(&mut self) -> Result<Option<Bytes>, Error> {
        let Some(prelude) = self.buffer.first_chunk() else { return Ok(None) };
        let len = wire::read_prelude(prelude)?;
        let limit = self.limit;
        if len > limit {
            let message =
                format!("an event stream message of {len} bytes is above the limit of {limit}");
            return Err(Error::new(ErrorKind::BodyTooLarge, message));
        }
        let Some(message) = self.buffer.get(..len) else { return Ok(None) };
        wire::check_crc(message)?;
        Ok(Some(self.buffer.split_to(len).freeze()))
    }
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder")
            .field("buffered", &self.buffer.len())
            .field("limit", &self.limit)
            .finish_non_exhaustive()
    }
}
