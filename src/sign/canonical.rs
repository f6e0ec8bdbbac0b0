//! The canonical request, which both algorithms and both signature locations share.

use std::ops::Range;

use http::{HeaderMap, Method, Uri, header};
use smallvec::SmallVec;

use super::{
    escape, headers,
    rules::{PathEncoding, Rules},
};

/// A header to sign.
#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub(super) name: &'a str,
    pub(super) value: &'a [u8],
    pub(super) is_sensitive: bool,
}

/// The headers to sign. Most requests have few enough to need no allocation.
pub(super) type Fields<'a> = SmallVec<[Field<'a>; 16]>;

pub(super) struct CanonicalRequest<'a> {
    pub(super) text: Vec<u8>,
    pub(super) headers: &'a [Field<'a>],
    names: Range<usize>,
}

impl<'a> Field<'a> {
    pub(super) fn new(name: &'a str, value: &'a [u8]) -> Self {
        Self { name, value, is_sensitive: false }
    }
}

/// Picks the headers to sign: `host`, those of the request that `keep` allows, and `added`.
pub(super) fn fields<'a>(
    method: &Method,
    uri: &'a Uri,
    map: &'a HeaderMap,
    rules: &'a Rules,
    mut keep: impl FnMut(&str) -> bool,
    added: impl IntoIterator<Item = Field<'a>>,
) -> Fields<'a> {
    let mut hop_by_hop: Vec<Vec<u8>> = Vec::new();
    if map.contains_key(header::CONNECTION) {
        hop_by_hop.extend(headers::list(map, &header::CONNECTION).map(<[u8]>::to_ascii_lowercase));
        hop_by_hop.sort_unstable();
    }

    let mut fields = Fields::new();
    let mut host = rules.signing_host.as_ref().or(uri.authority());
    for (name, value) in map {
        let (text, bytes) = (name.as_str(), value.as_bytes());
        let signed = match text {
            "host" if rules.signing_host.is_some() => false,
            "host" => {
                host = None;
                true
            }
            // Clients and proxies drop a zero length where the method expects no body.
            "content-length" if bytes.trim_ascii() == b"0" && !headers::expects_body(method) => {
                false
            }
            _ => {
                keep(text)
                    && rules.signs(name)
                    && hop_by_hop
                        .binary_search_by(|hop| hop.as_slice().cmp(text.as_bytes()))
                        .is_err()
            }
        };
        if signed {
            fields.push(Field { name: text, value: bytes, is_sensitive: value.is_sensitive() });
        }
    }
    if let Some(host) = host {
        fields.push(Field::new("host", host.as_str().as_bytes()));
    }
    added.into_iter().for_each(|field| fields.push(field));
    // A stable sort keeps the values of a repeated header in their order.
    fields.sort_by(|a, b| a.name.cmp(b.name));
    fields
}

/// Writes each name once, with `separator` between them.
pub(super) fn write_names(out: &mut Vec<u8>, fields: &[Field<'_>], separator: u8) {
    for same_name in fields.chunk_by(|a, b| a.name == b.name) {
        out.extend_from_slice(same_name[0].name.as_bytes());
        out.push(separator);
    }
    out.pop();
}

impl<'a> CanonicalRequest<'a> {
    /// `path` and `query` are as they will be sent.
    pub(super) fn new(
        method: &Method,
        (path, query): (&str, &[u8]),
        headers: &'a [Field<'a>],
        payload_hash: &[u8],
        rules: &Rules,
    ) -> Self {
        let header_len: usize = headers.iter().map(|h| 3 * h.name.len() + h.value.len() + 4).sum();
        // The constant covers the method, the payload hash, some escapes, and what is written
        // after the request: the string to sign, then `Authorization`.
        let mut text = Vec::with_capacity(path.len() + query.len() + header_len + 448);
        text.extend_from_slice(method.as_str().as_bytes());
        text.push(b'\n');
        write_path(&mut text, path, rules);
        text.push(b'\n');
        write_query(&mut text, query);
        text.push(b'\n');
        write_headers(&mut text, headers);
        text.push(b'\n');
        let start = text.len();
        write_names(&mut text, headers, b';');
        let names = start..text.len();
        text.push(b'\n');
        text.extend_from_slice(payload_hash.trim_ascii());
        Self { text, headers, names }
    }

    /// Gives up the text, and says where in it the list of signed headers is.
    pub(super) fn into_buffer(self) -> (Vec<u8>, Range<usize>) {
        (self.text, self.names)
    }
}

fn write_path(out: &mut Vec<u8>, path: &str, rules: &Rules) {
    let write = |out: &mut Vec<u8>, text: &str| match rules.path_encoding {
        PathEncoding::Single => out.extend_from_slice(text.as_bytes()),
        PathEncoding::Double => escape::write_path(out, text.as_bytes()),
    };
    let may_change = |pair: &[u8]| matches!(pair, b"//" | b"/.");
    let normalize = rules.normalize_path && path.as_bytes().windows(2).any(may_change);
    if !normalize && !path.is_empty() {
        return write(out, path);
    }
    let mut segments: SmallVec<[&str; 16]> = SmallVec::new();
    for segment in path.split('/') {
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    if matches!(path.rsplit('/').next(), Some("" | "." | "..")) {
        segments.push("");
    }
    for segment in segments {
        out.push(b'/');
        write(out, segment);
    }
}

/// The names and values of a query, still escaped. A bare name has an empty value.
pub(super) fn pairs(query: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    query.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()).map(|pair| {
        let equals = pair.iter().position(|&byte| byte == b'=');
        equals.map_or((pair, &[][..]), |at| (&pair[..at], &pair[at + 1..]))
    })
}

fn write_query(out: &mut Vec<u8>, query: &[u8]) {
    let mut escaped = Vec::new();
    let mut sorted: SmallVec<[(&[u8], &[u8]); 16]> = pairs(query).collect();
    let is_plain = |text: &[u8]| text.iter().all(|&byte| escape::is_unreserved(byte));
    if !sorted.iter().all(|(name, value)| is_plain(name) && is_plain(value)) {
        escaped.reserve(query.len() + 32);
        for (name, value) in sorted {
            for (text, separator) in [(name, b'='), (value, b'&')] {
                escape::rewrite(&mut escaped, text, escape::is_unreserved);
                escaped.push(separator);
            }
        }
        sorted = pairs(&escaped).collect();
    }
    sorted.sort_unstable();
    for (index, (name, value)) in sorted.iter().enumerate() {
        if index > 0 {
            out.push(b'&');
        }
        out.extend_from_slice(name);
        out.push(b'=');
        out.extend_from_slice(value);
    }
}

fn write_headers(out: &mut Vec<u8>, fields: &[Field<'_>]) {
    for same_name in fields.chunk_by(|a, b| a.name == b.name) {
        out.extend_from_slice(same_name[0].name.as_bytes());
        let mut separator = b':';
        for field in same_name {
            out.push(separator);
            write_value(out, field.value);
            separator = b',';
        }
        out.push(b'\n');
    }
}

/// Trims a value and folds each run of spaces and tabs to one space.
fn write_value(out: &mut Vec<u8>, value: &[u8]) {
    // A header value has no other bytes this low. With no early exit, the scan is vectorised.
    let is_blank = |byte: &u8| *byte <= b' ';
    if !value.iter().fold(false, |found, byte| found | is_blank(byte)) {
        return out.extend_from_slice(value);
    }
    for (index, word) in value.split(is_blank).filter(|word| !word.is_empty()).enumerate() {
        if index > 0 {
            out.push(b' ');
        }
        out.extend_from_slice(word);
    }
}
