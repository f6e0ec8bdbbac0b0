//! Percent-encoding as SigV4 defines it: all but unreserved characters, in upper-case hex.

use percent_encoding::{percent_decode, percent_encode_byte};

/// Escapes an S3 key for the path of a URL.
///
/// Use it for any key that you did not write yourself: a raw `?` or `#` ends the path, and a raw
/// `%` begins an escape, so the request would reach another object.
///
/// ```
/// use tower_sigv4::escape_key;
///
/// assert_eq!(escape_key("reports/50% done?.txt"), "reports/50%25%20done%3F.txt");
/// assert_eq!(escape_key("a/../b"), "a%2F..%2Fb");
/// ```
///
/// A slash stays a slash, except beside a `.` or `..` segment, which URL parsers such as reqwest's
/// would silently remove. The layer then reaches the right key over hyper, and fails with
/// [`PathChanged`](crate::ErrorKind::PathChanged) over reqwest. Nothing protects a key that is
/// just `.` or `..` from such a parser.
pub fn escape_key(key: &str) -> String {
    let mut out = Vec::with_capacity(key.len());
    let mut after_dots = None;
    for segment in key.split('/') {
        let dots = matches!(segment, "." | "..");
        if let Some(after_dots) = after_dots.replace(dots) {
            out.extend_from_slice(if dots || after_dots { b"%2F" } else { b"/" });
        }
        write_component(&mut out, segment.as_bytes());
    }
    into_string(out)
}

const UNRESERVED: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte < 128 {
        table[byte as usize] =
            byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~');
        byte += 1;
    }
    table
};

pub(super) fn is_unreserved(byte: u8) -> bool {
    UNRESERVED[usize::from(byte)]
}

pub(super) fn is_plain_in_path(byte: u8) -> bool {
    is_unreserved(byte) || byte == b'/'
}

/// Escapes a name or value of a query.
pub(super) fn write_component(out: &mut Vec<u8>, text: &[u8]) {
    write_escaped(out, text, is_unreserved);
}

pub(super) fn write_path(out: &mut Vec<u8>, path: &[u8]) {
    write_escaped(out, path, is_plain_in_path);
}

/// Decodes `text` once and escapes it again. A stray `%` stands for itself.
pub(super) fn rewrite(out: &mut Vec<u8>, text: &[u8], is_plain: impl Fn(u8) -> bool) {
    for byte in percent_decode(text) {
        if is_plain(byte) {
            out.push(byte);
        } else {
            out.extend_from_slice(percent_encode_byte(byte).as_bytes());
        }
    }
}

fn write_escaped(out: &mut Vec<u8>, mut text: &[u8], is_plain: impl Fn(u8) -> bool) {
    while let Some(at) = text.iter().position(|&byte| !is_plain(byte)) {
        out.extend_from_slice(&text[..at]);
        out.extend_from_slice(percent_encode_byte(text[at]).as_bytes());
        text = &text[at + 1..];
    }
    out.extend_from_slice(text);
}

/// Takes bytes that we joined from ASCII and whole strings.
pub(super) fn into_string(text: Vec<u8>) -> String {
    String::from_utf8(text).expect("joined from valid UTF-8")
}
