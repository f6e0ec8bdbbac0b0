//! The bytes around the data.
//!
//! ```text
//! chunk             HEX[;chunk-signature=SIG]\r\nDATA\r\n
//! end               0[;chunk-signature=SIG]\r\n\r\n
//! end with trailer  0[;chunk-signature=SIG]\r\nNAME:BASE64\r\n[x-amz-trailer-signature:SIG\r\n]\r\n
//! ```

use std::mem;

use http::HeaderValue;

use crate::{
    crypto::{Digest, sha256},
    sign::{Checksum, Link, OwnedContext, SignatureChain},
};

const CHUNK_SIGNATURE: &[u8] = b";chunk-signature=";
const TRAILER_SIGNATURE: &[u8] = b"x-amz-trailer-signature:";
const CRLF: &[u8] = b"\r\n";

/// The most that stands between one chunk's data and the next's.
pub(super) const MAX_HEADER_LEN: usize = 2 + 7 + CHUNK_SIGNATURE.len() + 144 + 2;

/// The length of `length` bytes once encoded, with signatures of `width` characters if any.
pub(super) fn encoded_len(
    length: u64,
    chunk_size: usize,
    width: Option<usize>,
    checksum: Option<Checksum>,
) -> Option<u64> {
    let signature = width.map_or(0, |width| CHUNK_SIGNATURE.len() + width);
    let overhead = |size: u64| (hex_digits(size) + signature + 2 * CRLF.len()) as u64;
    let full = length / chunk_size as u64;
    let rest = length % chunk_size as u64;
    let trailer = checksum.map_or(0, |checksum| {
        let signature = width.map_or(0, |width| TRAILER_SIGNATURE.len() + width + CRLF.len());
        checksum.header().len() + 1 + checksum.value_len() + CRLF.len() + signature
    });
    let last = if rest > 0 { overhead(rest) } else { 0 };
    length.checked_add(full * overhead(chunk_size as u64) + last + overhead(0) + trailer as u64)
}

fn hex_digits(size: u64) -> usize {
    size.checked_ilog2().unwrap_or(0) as usize / 4 + 1
}

pub(super) struct ChunkFraming {
    chain: Option<(SignatureChain, OwnedContext)>,
    /// The line break after a chunk goes out with the next header, which saves a write.
    after_data: bool,
}

impl ChunkFraming {
    pub(super) fn new(chain: Option<(SignatureChain, OwnedContext)>) -> Self {
        Self { chain, after_data: false }
    }

    pub(super) fn is_signed(&self) -> bool {
        self.chain.is_some()
    }

    /// Writes what goes before `size` bytes of data. Unsigned chunks ignore `digest`.
    pub(super) fn write_header(&mut self, out: &mut Vec<u8>, size: usize, digest: &Digest) {
        if mem::replace(&mut self.after_data, true) {
            out.extend_from_slice(CRLF);
        }
        let places = (0..hex_digits(size as u64)).rev();
        out.extend(places.map(|place| b"0123456789abcdef"[size >> (4 * place) & 15]));
        self.write_signature(out, CHUNK_SIGNATURE, Link::Chunk(digest));
        out.extend_from_slice(CRLF);
    }

    pub(super) fn write_end(
        &mut self,
        out: &mut Vec<u8>,
        trailer: Option<&(Checksum, HeaderValue)>,
    ) {
        self.write_header(out, 0, &sha256(b""));
        if let Some((checksum, value)) = trailer {
            let line = [checksum.header().as_bytes(), b":", value.as_bytes()].concat();
            out.extend_from_slice(&line);
            out.extend_from_slice(CRLF);
            if self.is_signed() {
                let digest = sha256(&[&line[..], b"\n"].concat());
                self.write_signature(out, TRAILER_SIGNATURE, Link::Trailer(&digest));
                out.extend_from_slice(CRLF);
            }
        }
        out.extend_from_slice(CRLF);
    }

    fn write_signature(&mut self, out: &mut Vec<u8>, label: &[u8], link: Link<'_>) {
        let Some((chain, context)) = &mut self.chain else { return };
        out.extend_from_slice(label);
        let end = out.len() + context.borrow().signer.algorithm().signature_width();
        chain.sign(context, link).write_hex(out);
        // SigV4a's signatures vary in length, and `content-length` was signed long ago.
        out.resize(end, b'*');
    }
}
