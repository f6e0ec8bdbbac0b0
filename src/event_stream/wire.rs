//! The bytes of a message. Numbers are big-endian.
//!
//! ```text
//! message  total length (u32), headers' length (u32), CRC32 of those, headers, payload, CRC32 of all
//! header   name's length (u8), name, type (u8), value
//! ```

use bytes::{Buf, BufMut, Bytes};

use super::Value;
use crate::{
    crypto::crc32,
    error::{Error, ErrorKind},
};

pub(super) const PRELUDE: usize = 12;
/// The prelude and the closing CRC.
pub(super) const OVERHEAD: usize = PRELUDE + 4;

/// Leaves room for a prelude, and returns where the message starts.
pub(super) fn begin(out: &mut Vec<u8>) -> usize {
    out.extend_from_slice(&[0; PRELUDE]);
    out.len() - PRELUDE
}

/// Completes the message at `start`, whose headers and payload have been written.
pub(super) fn end(out: &mut Vec<u8>, start: usize, payload_start: usize) -> Result<(), Error> {
    let message = &mut out[start..];
    let total = u32::try_from(message.len() + 4).map_err(|_| invalid("is 4 GiB or more"))?;
    let headers = (payload_start - start - PRELUDE) as u32;
    message[..4].copy_from_slice(&total.to_be_bytes());
    message[4..8].copy_from_slice(&headers.to_be_bytes());
    let crc = crc32(&message[..8]);
    message[8..PRELUDE].copy_from_slice(&crc.to_be_bytes());
    let crc = crc32(message);
    out.put_u32(crc);
    Ok(())
}

/// Checks a prelude, and returns the whole message's length.
pub(super) fn read_prelude(prelude: &[u8; PRELUDE]) -> Result<usize, Error> {
    let mut fields = &prelude[..];
    let total = fields.get_u32();
    let headers = fields.get_u32();
    let crc = fields.get_u32();
    if crc != crc32(&prelude[..8]) {
        return Err(invalid("has a wrong CRC in its prelude; is this an event stream?"));
    }
    if u64::from(total) < u64::from(headers) + OVERHEAD as u64 {
        return Err(invalid("is shorter than its own headers"));
    }
    Ok(total as usize)
}

pub(super) fn check_crc(message: &[u8]) -> Result<(), Error> {
    match message.split_last_chunk() {
        Some((covered, crc)) if crc32(covered) == u32::from_be_bytes(*crc) => Ok(()),
        _ => Err(invalid("has a wrong CRC")),
    }
}

/// Splits a checked message into its headers and its payload.
pub(super) fn split(mut message: Bytes) -> (Bytes, Bytes) {
    let headers = (&message[4..]).get_u32() as usize;
    message.truncate(message.len() - 4);
    message.advance(PRELUDE);
    (message.split_to(headers), message)
}

pub(super) fn write_header(out: &mut Vec<u8>, name: &str, value: &Value) -> Result<(), Error> {
    let len = u8::try_from(name.len()).ok().filter(|&len| len > 0);
    out.push(len.ok_or_else(|| invalid("has a header whose name is not 1 to 255 bytes"))?);
    out.extend_from_slice(name.as_bytes());
    let mut fixed = |kind: u8, bytes: &[u8]| {
        out.push(kind);
        out.extend_from_slice(bytes);
        Ok(())
    };
    match value {
        Value::Bool(true) => fixed(0, &[]),
        Value::Bool(false) => fixed(1, &[]),
        Value::I8(number) => fixed(2, &number.to_be_bytes()),
        Value::I16(number) => fixed(3, &number.to_be_bytes()),
        Value::I32(number) => fixed(4, &number.to_be_bytes()),
        Value::I64(number) => fixed(5, &number.to_be_bytes()),
        Value::Bytes(bytes) => write_sized(out, 6, bytes),
        Value::String(text) => write_sized(out, 7, text.as_bytes()),
        Value::Timestamp(millis) => fixed(8, &millis.to_be_bytes()),
        Value::Uuid(bytes) => fixed(9, bytes),
    }
}

fn write_sized(out: &mut Vec<u8>, kind: u8, bytes: &[u8]) -> Result<(), Error> {
    let len =
        i16::try_from(bytes.len()).map_err(|_| invalid("has a header value above 32,767 bytes"))?;
    out.push(kind);
    out.put_i16(len);
    out.extend_from_slice(bytes);
    Ok(())
}

pub(super) fn read_header(input: &mut Bytes) -> Result<(String, Value), Error> {
    let [len] = array(input)?;
    if len == 0 {
        return Err(invalid("has a header with no name"));
    }
    let name = text(take(input, len.into())?)?;
    let value = match array(input)? {
        [0] => Value::Bool(true),
        [1] => Value::Bool(false),
        [2] => Value::I8(i8::from_be_bytes(array(input)?)),
        [3] => Value::I16(i16::from_be_bytes(array(input)?)),
        [4] => Value::I32(i32::from_be_bytes(array(input)?)),
        [5] => Value::I64(i64::from_be_bytes(array(input)?)),
        [6] => Value::Bytes(read_sized(input)?),
        [7] => Value::String(text(read_sized(input)?)?),
        [8] => Value::Timestamp(i64::from_be_bytes(array(input)?)),
        [9] => Value::Uuid(array(input)?),
        [kind] => return Err(invalid(&format!("has a header of the unknown type {kind}"))),
    };
    Ok((name, value))
}

fn read_sized(input: &mut Bytes) -> Result<Bytes, Error> {
    let len = u16::from_be_bytes(array(input)?);
    take(input, len.into())
}

fn take(input: &mut Bytes, len: usize) -> Result<Bytes, Error> {
    if input.len() < len { Err(header_cut_short()) } else { Ok(input.split_to(len)) }
}

fn array<const N: usize>(input: &mut Bytes) -> Result<[u8; N], Error> {
    let array = *input.first_chunk().ok_or_else(header_cut_short)?;
    input.advance(N);
    Ok(array)
}

fn text(bytes: Bytes) -> Result<String, Error> {
    String::from_utf8(bytes.into()).map_err(|_| invalid("has a header that is not UTF-8"))
}

fn header_cut_short() -> Error {
    invalid("has a header that runs past the headers' end")
}

fn invalid(problem: &str) -> Error {
    Error::new(ErrorKind::InvalidEvent, format!("an event stream message {problem}"))
}
