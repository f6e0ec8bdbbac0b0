//! AWS's event stream format, as Transcribe and Bedrock use it.
//!
//! With the layer, send encoded [`Message`]s as a request's body under
//! [`Payload::Events`](crate::Payload::Events), and read the response as [`Messages`]. Over a
//! WebSocket, sign each message yourself with an [`EventSigner`].
//!
//! ```
//! use tower_sigv4::event_stream::{Decoder, Message};
//!
//! let message = Message::new(&b"audio"[..])
//!     .with_header(":message-type", "event")
//!     .with_header(":event-type", "AudioEvent");
//!
//! let mut decoder = Decoder::new();
//! decoder.push(&message.encode()?);
//! assert_eq!(decoder.decode()?, Some(message));
//! decoder.finish()?;
//! # Ok::<(), tower_sigv4::Error>(())
//! ```

mod decoder;
mod message;
mod messages;
mod signer;
mod value;
mod wire;

pub use decoder::Decoder;
pub use message::Message;
pub use messages::{Messages, StreamError};
pub use signer::EventSigner;
pub use value::Value;
