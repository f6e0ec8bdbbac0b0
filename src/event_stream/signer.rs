use std::{fmt, time::SystemTime};

use bytes::Bytes;

use super::{Message, Value, wire};
use crate::{
    clock::Timestamp,
    credentials::Credentials,
    crypto::{Digest, sha256},
    error::{Error, ErrorKind},
    sign::{Link, OwnedContext, Signature, SignatureChain, Signer},
};

/// The start of the `:chunk-signature` header: its name, the type of byte arrays, and 32.
const SIGNATURE_HEADER: &[u8] = b"\x10:chunk-signature\x06\x00\x20";
/// What a signed message adds to the one inside it.
const ENVELOPE: usize = wire::OVERHEAD + 15 + SIGNATURE_HEADER.len() + 32;

/// Signs the messages of an event stream, each chained to the one before.
///
/// It keeps the credentials that opened the stream, and follows the date across midnight.
///
/// ```
/// use std::time::{Duration, SystemTime};
/// use tower_sigv4::{Credentials, Signer, event_stream::{EventSigner, Message}};
///
/// let signer = Signer::new("transcribe", "us-east-1")?;
/// let credentials = Credentials::new("AKIDEXAMPLE", "secret")?;
/// let url = "wss://transcribestreaming.us-east-1.amazonaws.com:8443/stream-transcription-websocket";
/// let request = http::Request::get(url).body("")?;
/// let presigned = signer.presign(&request, Duration::from_secs(300), &credentials, SystemTime::now())?;
///
/// let mut events = EventSigner::new(&signer, &credentials, presigned.signature())?;
/// let first = events.sign(&Message::new(&b"audio"[..]), SystemTime::now())?;
/// let last = events.sign_end(SystemTime::now())?;
/// # Ok::<(), tower_sigv4::BoxError>(())
/// ```
pub struct EventSigner {
    signer: Signer,
    credentials: Credentials,
    /// The latest event's time and key.
    context: Option<OwnedContext>,
    chain: SignatureChain,
}

impl EventSigner {
    /// Starts from `seed`: the signature of the request or presigned URL that opened the stream.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Unsupported`] with SigV4a, and [`ErrorKind::InvalidSignature`] if the seed is
    /// not a SigV4 signature.
    pub fn new(
        signer: &Signer,
        credentials: &Credentials,
        seed: &Signature,
    ) -> Result<Self, Error> {
        signer.require_v4("an event stream")?;
        if seed.as_bytes().len() != size_of::<Digest>() {
            return Err(Error::new(
                ErrorKind::InvalidSignature,
                "the seed is not a SigV4 signature",
            ));
        }
        Ok(Self {
            signer: signer.clone(),
            credentials: credentials.clone(),
            context: None,
            chain: SignatureChain::new(seed),
        })
    }

    /// Signs a message, and returns the signed message that carries it, ready to send.
    ///
    /// # Errors
    ///
    /// Those of [`Message::encode`] and [`sign_parts`](Self::sign_parts).
    pub fn sign(&mut self, message: &Message, time: SystemTime) -> Result<Bytes, Error> {
        self.wrap(message.size_hint(), time, |out| message.write(out))
    }

    /// Returns the signed message with no payload that ends the stream.
    ///
    /// # Errors
    ///
    /// Those of [`sign_parts`](Self::sign_parts).
    pub fn sign_end(&mut self, time: SystemTime) -> Result<Bytes, Error> {
        self.sign_encoded(&[], time)
    }

    /// Signs an event that you encode and frame yourself.
    ///
    /// `headers` is the encoded `:date` header, and `time` is the same time.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidTime`] or [`ErrorKind::KeyOutOfScope`] if there is no key for `time`.
    /// The chain is left as it was.
    pub fn sign_parts(
        &mut self,
        headers: &[u8],
        payload: &[u8],
        time: SystemTime,
    ) -> Result<Signature, Error> {
        let timestamp = Timestamp::new(time)?;
        let context =
            match self.context.take().and_then(|context| context.later_that_day(timestamp)) {
                Some(context) => context,
                None => OwnedContext::new(&self.signer, &self.credentials, time)?,
            };
        let link = Link::Event { headers: &sha256(headers), payload: &sha256(payload) };
        Ok(self.chain.sign(self.context.insert(context), link).clone())
    }

    /// Returns the latest event's signature, or the seed before the first.
    pub fn signature(&self) -> &Signature {
        self.chain.signature()
    }

    pub(crate) fn sign_encoded(
        &mut self,
        message: &[u8],
        time: SystemTime,
    ) -> Result<Bytes, Error> {
        self.wrap(message.len(), time, |out| {
            out.extend_from_slice(message);
            Ok(())
        })
    }

    /// Writes the payload in its final place, then fills in the signature before it.
    fn wrap(
        &mut self,
        size_hint: usize,
        time: SystemTime,
        write_payload: impl FnOnce(&mut Vec<u8>) -> Result<(), Error>,
    ) -> Result<Bytes, Error> {
        let mut out = Vec::with_capacity(ENVELOPE + size_hint);
        let start = wire::begin(&mut out);
        wire::write_header(
            &mut out,
            ":date",
            &Value::Timestamp(Timestamp::new(time)?.unix_millis()),
        )?;
        let date = wire::PRELUDE..out.len();
        out.extend_from_slice(SIGNATURE_HEADER);
        let slot = out.len()..out.len() + size_of::<Digest>();
        out.resize(slot.end, 0);
        write_payload(&mut out)?;

        let signature = self.sign_parts(&out[date], &out[slot.end..], time)?;
        out[slot.clone()].copy_from_slice(signature.as_bytes());
        wire::end(&mut out, start, slot.end)?;
        Ok(out.into())
    }
}

impl fmt::Debug for EventSigner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventSigner")
            .field("signer", &self.signer)
            .field("signature", self.signature())
            .finish_non_exhaustive()
    }
}
