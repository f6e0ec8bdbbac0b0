use bytes::Bytes;

/// The value of a [`Message`](super::Message)'s header.
///
/// These are the format's ten types: `true` and `false` are one each.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// A boolean.
    Bool(bool),
    /// An 8-bit integer.
    I8(i8),
    /// A 16-bit integer.
    I16(i16),
    /// A 32-bit integer.
    I32(i32),
    /// A 64-bit integer.
    I64(i64),
    /// Up to 32,767 bytes.
    Bytes(Bytes),
    /// Up to 32,767 bytes of text.
    String(String),
    /// Milliseconds since 1970 in UTC.
    Timestamp(i64),
    /// A UUID, in network byte order.
    Uuid([u8; 16]),
}

impl Value {
    /// Returns the text, if this is a string.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::String(text)
    }
}
