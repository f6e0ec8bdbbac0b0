//! Percent-encoding as SigV4 defines it: all but unreserved characters, in upper-case hex.

use percent_encoding::{percent_decode, percent_encode_byte};

/// Escapes an S3 key for the path of a URL.
///
/// Use it for any key that you did not write yourself: a raw `?` or `#` ends the path, and a raw
/// `%` begins an escape, so the request would reach another object.
///
/// ```
/// use tower_sigv4::escape_object_key;
///
/// assert_eq!(escape_object_key("reports/50% done?.txt"), "reports/50%25%20done%3F.txt");
/// assert_eq!(escape_object_key("a/../b"), "a%2F..%2Fb");
/// ```
///
/// A slash stays a slash, except beside a `.` or `..` segment, which URL parsers such as reqwest's
/// would silently remove. The layer then reaches the right key over hyper, and fails with
/// [`PathChanged`](crate::ErrorKind::PathChanged) over reqwest. Nothing protects a key that is
/// just `.` or `..` from such a parser.
pub fn escape_object_key(key: &str) -> String {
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

/// Escapes a name that is one segment of a URL's path, such as a model's or a function's ARN.
///
/// Unlike [`escape_object_key`], it escapes slashes too. No escape protects a name that is just
/// `.` or `..` from URL parsers, so a `ServiceClient` refuses such a path.
///
/// ```
/// let model = "arn:aws:bedrock:us-east-1:123456789012:inference-profile/us.example";
/// assert_eq!(
///     tower_sigv4::escape_path_segment(model),
///     "arn%3Aaws%3Abedrock%3Aus-east-1%3A123456789012%3Ainference-profile%2Fus.example",
/// );
/// ```
pub fn escape_path_segment(segment: &str) -> String {
    escape_component(segment)
}

/// Escapes a value for a query or a form.
pub(crate) fn escape_component(text: &str) -> String {
    let mut out = Vec::with_capacity(text.len());
    write_component(&mut out, text.as_bytes());
    into_string(out)
}

/// The kinds of byte in some text. One pass with no branch tells that most text needs no work.
#[derive(Clone, Copy)]
pub(super) struct Kinds(u8);

impl Kinds {
    pub(super) const UNRESERVED: Self = Self(0);
    pub(super) const SLASH: Self = Self(1);
    /// `:` and `@`.
    pub(super) const AUTHORITY: Self = Self(2);
    pub(super) const PLUS: Self = Self(4);
    pub(super) const BLANK: Self = Self(8);
    const OTHER: Self = Self(16);

    const TABLE: [u8; 256] = {
        let mut table = [0; 256];
        let mut byte = 0;
        while byte < 256 {
            table[byte] = match byte as u8 {
                b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' | b'-' | b'.' | b'_' | b'~' => {
                    Self::UNRESERVED.0
                }
                b'/' => Self::SLASH.0,
                b':' | b'@' => Self::AUTHORITY.0,
                b'+' => Self::PLUS.0,
                b' ' | b'\t' => Self::BLANK.0,
                _ => Self::OTHER.0,
            };
            byte += 1;
        }
        table
    };

    pub(super) fn of(text: &[u8]) -> Self {
        Self(text.iter().fold(0, |kinds, &byte| kinds | Self::TABLE[usize::from(byte)]))
    }

    pub(super) fn has(self, kind: Self) -> bool {
        self.0 & kind.0 != 0
    }

    /// Whether there is nothing but `kind` and unreserved characters.
    pub(super) fn is_only(self, kind: Self) -> bool {
        self.0 & !kind.0 == 0
    }
}

pub(super) fn is_unreserved(byte: u8) -> bool {
    Kinds::of(&[byte]).is_only(Kinds::UNRESERVED)
}

pub(super) fn is_plain_in_path(byte: u8) -> bool {
    Kinds::of(&[byte]).is_only(Kinds::SLASH)
}

/// Escapes a name or value of a query.
pub(super) fn write_component(out: &mut Vec<u8>, text: &[u8]) {
    write_escaped(out, text, is_unreserved);
}

pub(super) fn write_path(out: &mut Vec<u8>, path: &[u8]) {
    write_escaped(out, path, is_plain_in_path);
}

/// Splits `text` after its longest start that [`rewrite`] would leave alone in a query.
#[inline]
pub(super) fn split_canonical(text: &[u8]) -> (&[u8], &[u8]) {
    let mut len = 0;
    loop {
        let rest = &text[len..];
        len += rest.iter().position(|&byte| !is_unreserved(byte)).unwrap_or(rest.len());
        let escape = text.get(len..len + 3).filter(|escape| escape[0] == b'%');
        let byte = escape
            .and_then(|escape| percent_decode(escape).next())
            .filter(|&byte| !is_unreserved(byte));
        if byte.is_none_or(|byte| escape != Some(percent_encode_byte(byte).as_bytes())) {
            return text.split_at(len);
        }
        len += 3;
    }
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
