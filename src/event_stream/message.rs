use bytes::Bytes;

use super::{Value, wire};
use crate::error::Error;

/// One message of an event stream: typed headers and a payload.
///
/// See the [module](super) for an example.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    headers: Vec<(String, Value)>,
    payload: Bytes,
}

impl Message {
    /// Makes a message with no headers.
    pub fn new(payload: impl Into<Bytes>) -> Self {
        Self { headers: Vec::new(), payload: payload.into() }
    }

    /// Adds a header after the others.
    #[must_use]
    pub fn with_header(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Returns the first header with exactly this name.
    pub fn header(&self, name: &str) -> Option<&Value> {
        self.headers().find(|&(known, _)| known == name).map(|(_, value)| value)
    }

    /// Returns the headers in their order.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.headers.iter().map(|(name, value)| (name.as_str(), value))
    }

    /// Returns the payload.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }

    /// Returns the message as it goes on the wire.
    ///
    /// # Errors
    ///
    /// [`InvalidEvent`](crate::ErrorKind::InvalidEvent) if a header's name is not 1 to 255 bytes,
    /// a value is above 32,767 bytes, or the whole is 4 GiB or more.
    pub fn encode(&self) -> Result<Bytes, Error> {
        let mut out = Vec::with_capacity(self.size_hint());
        self.write(&mut out)?;
        Ok(out.into())
    }

    /// Enough room for the message if its headers are of the usual size.
    pub(super) fn size_hint(&self) -> usize {
        wire::OVERHEAD + 64 * self.headers.len() + self.payload.len()
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        let start = wire::begin(out);
        self.headers().try_for_each(|(name, value)| wire::write_header(out, name, value))?;
        let payload_start = out.len();
        out.extend_from_slice(&self.payload);
        wire::end(out, start, payload_start)
    }

    /// Parses a whole message whose lengths and CRCs have been checked.
    pub(super) fn parse(encoded: Bytes) -> Result<Self, Error> {
        let (mut headers, payload) = wire::split(encoded);
        let mut message = Self::new(payload);
        while !headers.is_empty() {
            message.headers.push(wire::read_header(&mut headers)?);
        }
        Ok(message)
    }
}
