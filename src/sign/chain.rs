//! Signatures that each cover the one before, for chunks, trailers and events.

use super::{OwnedContext, PayloadHash, Signature};
use crate::crypto::{Digest, hex};

/// What the next signature covers, besides the previous one.
pub(crate) enum Link<'a> {
    Chunk(&'a Digest),
    Trailer(&'a Digest),
    Event { headers: &'a Digest, payload: &'a Digest },
}

pub(crate) struct SignatureChain {
    previous: Signature,
    string_to_sign: Vec<u8>,
}

impl SignatureChain {
    pub(crate) fn new(seed: &Signature) -> Self {
        Self { previous: Signature::new(seed.as_bytes()), string_to_sign: Vec::with_capacity(512) }
    }

    /// The latest link's signature, or the seed.
    pub(crate) fn signature(&self) -> &Signature {
        &self.previous
    }

    pub(crate) fn sign(&mut self, context: &OwnedContext, link: Link<'_>) -> &Signature {
        let context = context.borrow();
        let Self { previous, string_to_sign: text } = self;
        text.clear();
        let suffix = if matches!(link, Link::Trailer(_)) { "-TRAILER" } else { "-PAYLOAD" };
        context.write_preamble(text, suffix);
        previous.write_hex(text);
        text.push(b'\n');
        match link {
            Link::Chunk(data) => {
                text.extend_from_slice(PayloadHash::EMPTY.as_bytes());
                text.push(b'\n');
                hex::push(text, data);
            }
            Link::Trailer(line) => hex::push(text, line),
            Link::Event { headers, payload } => {
                hex::push(text, headers);
                text.push(b'\n');
                hex::push(text, payload);
            }
        }
        *previous = context.sign(text);
        previous
    }
}
