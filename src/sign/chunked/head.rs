use std::time::SystemTime;

use http::{HeaderMap, HeaderValue, Request, header};

use super::{
    ChunkEncoder,
    framing::{ChunkFraming, encoded_len},
};
use crate::{
    credentials::Credentials,
    error::{Error, ErrorKind},
    sign::{
        Checksum, PayloadHash, SignatureChain, Signer, declared_length,
        headers::{self, Present},
        request::HashHeader,
        target,
    },
};

pub(crate) const DEFAULT_CHUNK_SIZE: usize = 64 * 1024;

/// How [`Signer::sign_chunked`] frames a body. The default is signed chunks of 64 KiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkOptions {
    pub(super) chunk_size: usize,
    pub(super) signed: bool,
    pub(super) checksum: Option<Checksum>,
}

impl ChunkOptions {
    /// Signs each chunk.
    pub fn signed() -> Self {
        Self { chunk_size: DEFAULT_CHUNK_SIZE, signed: true, checksum: None }
    }

    /// Leaves the chunks unsigned, and ends them with a checksum.
    pub fn unsigned(checksum: Checksum) -> Self {
        Self { signed: false, ..Self::signed().with_checksum(checksum) }
    }

    /// Ends the chunks with a checksum.
    #[must_use]
    pub fn with_checksum(self, checksum: Checksum) -> Self {
        Self { checksum: Some(checksum), ..self }
    }

    /// Sets the size of every chunk but the last.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidChunkSize`] outside 8 KiB, which is S3's least, to 16 MiB, which is
    /// MinIO's most.
    pub fn with_chunk_size(self, bytes: usize) -> Result<Self, Error> {
        Ok(Self { chunk_size: check_chunk_size(bytes)?, ..self })
    }
}

impl Default for ChunkOptions {
    fn default() -> Self {
        Self::signed()
    }
}

pub(crate) fn check_chunk_size(bytes: usize) -> Result<usize, Error> {
    if (8 << 10..=16 << 20).contains(&bytes) {
        return Ok(bytes);
    }
    let message = format!("a chunk holds from 8192 bytes to 16 MiB, not {bytes} bytes");
    Err(Error::new(ErrorKind::InvalidChunkSize, message))
}

impl Signer {
    /// Signs the head of an S3 upload of `length` bytes, and returns the encoder for its body.
    ///
    /// This does what [`sign`](Self::sign) does, and sets the headers of the aws-chunked encoding,
    /// with `content-length` as the encoded length. If the request has an `x-amz-checksum-*` value
    /// of its own, signed chunks get no trailer. See [`ChunkEncoder`] for an example.
    ///
    /// # Errors
    ///
    /// The request is left as it was.
    ///
    /// - [`ErrorKind::ConflictingLength`] if a header declares another length.
    /// - [`ErrorKind::AlreadySigned`] if the request is already marked as chunked.
    /// - [`ErrorKind::Unsupported`] for unsigned chunks on a request that has its own checksum.
    /// - Those of [`sign`](Self::sign).
    pub fn sign_chunked<B>(
        &self,
        request: &mut Request<B>,
        length: u64,
        mut options: ChunkOptions,
        credentials: &Credentials,
        time: SystemTime,
    ) -> Result<ChunkEncoder, Error> {
        let present = self.check_head(request)?;
        check_unframed(request.headers(), present, length)?;
        if present.checksum {
            if !options.signed {
                let message =
                    "the request has its own checksum, so send it unsigned without chunks";
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
            options.checksum = None;
        }
        let width = options.signed.then(|| self.algorithm().signature_width());
        let encoded =
            encoded_len(length, options.chunk_size, width, options.checksum).ok_or_else(|| {
                Error::new(ErrorKind::ConflictingLength, "the length is too large to encode")
            })?;
        let uri = target::rewrite(request.uri(), self.rules())?;

        self.with_context(credentials, time, |context| {
            set_headers(request.headers_mut(), length, encoded, options.checksum)?;
            let marker = if options.signed {
                let trailer = if options.checksum.is_some() { "-TRAILER" } else { "" };
                PayloadHash(headers::value(format!(
                    "STREAMING-{}-PAYLOAD{trailer}",
                    context.algorithm()
                )))
            } else {
                PayloadHash::UNSIGNED_CHUNKS
            };
            let seed = context.sign_head(request, present, uri, marker, HashHeader::Send)?;
            let framing = ChunkFraming::new(
                options.signed.then(|| (SignatureChain::new(&seed), context.into_owned())),
            );
            Ok(ChunkEncoder::new(options, length, encoded, framing, seed))
        })
    }
}

fn check_unframed(map: &HeaderMap, present: Present, length: u64) -> Result<(), Error> {
    if PayloadHash::from_headers(map, present)?.is_some_and(|given| given.is_unsigned_chunks()) {
        return Err(PayloadHash::already_framed());
    }
    for name in [header::CONTENT_LENGTH, headers::DECODED_LENGTH] {
        if let Some(declared) = declared_length(map, name.clone())?.filter(|&other| other != length)
        {
            let message = format!("`{name}` says {declared} bytes, but the body has {length}");
            return Err(Error::new(ErrorKind::ConflictingLength, message));
        }
    }
    Ok(())
}

fn set_headers(
    map: &mut HeaderMap,
    length: u64,
    encoded: u64,
    checksum: Option<Checksum>,
) -> Result<(), Error> {
    const AWS_CHUNKED: &[u8] = b"aws-chunked";
    let mut encodings: Vec<&[u8]> = headers::list(map, &header::CONTENT_ENCODING).collect();
    if !encodings.iter().any(|encoding| encoding.eq_ignore_ascii_case(AWS_CHUNKED)) {
        encodings.retain(|encoding| !encoding.is_empty());
        encodings.push(AWS_CHUNKED);
        let value = headers::value(encodings.join(&b','));
        headers::set(map, header::CONTENT_ENCODING, value)?;
    }
    map.remove(header::TRANSFER_ENCODING);
    map.remove(headers::TRAILER);
    if let Some(checksum) = checksum {
        headers::set(map, headers::TRAILER, HeaderValue::from_static(checksum.header()))?;
    }
    headers::set(map, headers::DECODED_LENGTH, length.into())?;
    headers::set(map, header::CONTENT_LENGTH, encoded.into())
}
