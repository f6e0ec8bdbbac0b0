//! The canonical request, which both algorithms and both signature locations share.

use std::{mem, ops::Range};

use http::{HeaderMap, Method, Uri, header};
use smallvec::SmallVec;

use super::{
    escape::{self, Kinds},
    headers::{self, Present},
    rules::{PathEncoding, Rules},
};

/// A header to sign.
#[derive(Clone, Copy)]
pub(super) struct CanonicalHeader<'a> {
    pub(super) name: &'a str,
    value: &'a [u8],
    has_blanks: bool,
    pub(super) is_sensitive: bool,
}

/// The headers to sign, sorted. Most requests have few enough to need no allocation.
pub(super) type CanonicalHeaders<'a> = SmallVec<[CanonicalHeader<'a>; 16]>;

/// A name and a value in a query.
pub(super) type Pair<'a> = (&'a [u8], &'a [u8]);

/// A request's head, with the URI as it will be sent.
pub(super) struct Head<'a> {
    pub(super) method: &'a Method,
    pub(super) uri: &'a Uri,
    pub(super) map: &'a HeaderMap,
}

/// A path and query as they will be sent.
pub(super) struct RequestTarget<'a> {
    pub(super) path: &'a str,
    pub(super) query: &'a [u8],
    /// Ours, already escaped, which join the query.
    pub(super) parameters: &'a [Pair<'a>],
}

pub(super) struct CanonicalRequest<'a> {
    pub(super) text: Vec<u8>,
    pub(super) headers: &'a [CanonicalHeader<'a>],
    names: Range<usize>,
}

impl<'a> CanonicalHeader<'a> {
    /// A header whose value is known to hold no space or tab.
    pub(super) fn ours(name: &'a str, value: &'a [u8]) -> Self {
        Self { name, value, has_blanks: false, is_sensitive: false }
    }
}

/// Adds `host` and those of the request's own headers that are signed.
pub(super) fn add_request_fields<'a>(
    fields: &mut CanonicalHeaders<'a>,
    Head { method, uri, map }: Head<'a>,
    present: Present,
    rules: &'a Rules,
) {
    let mut hop_by_hop: Vec<Vec<u8>> = Vec::new();
    if present.connection {
        hop_by_hop.extend(headers::list(map, &header::CONNECTION).map(<[u8]>::to_ascii_lowercase));
        hop_by_hop.sort_unstable();
    }
    let host = rules.signing_host.as_ref().or(uri.authority().filter(|_| !present.host));
    if let Some(host) = host {
        fields.push(CanonicalHeader::ours("host", host.as_str().as_bytes()));
    }
    for (name, value) in map {
        let text = name.as_str();
        let bytes = value.as_bytes();
        let signed = match text {
            "host" => host.is_none(),
            "x-amz-content-sha256" => false,
            // Clients and proxies drop a zero length where the method expects no body.
            "content-length" if bytes.trim_ascii() == b"0" && !headers::expects_body(method) => {
                false
            }
            _ if present.signature && headers::is_from_signing(text) => false,
            _ => {
                rules.signs(name)
                    && hop_by_hop
                        .binary_search_by(|hop| hop.as_slice().cmp(text.as_bytes()))
                        .is_err()
            }
        };
        if signed {
            let has_blanks = Kinds::of(bytes).has(Kinds::BLANK);
            fields.push(CanonicalHeader {
                name: text,
                value: bytes,
                has_blanks,
                is_sensitive: value.is_sensitive(),
            });
        }
    }
}

/// A stable sort, which keeps the values of a repeated header in their order.
pub(super) fn sort(fields: &mut [CanonicalHeader<'_>]) {
    // Most names differ in their first letter, which saves a call to compare them.
    fields.sort_by_key(|field| (field.name.bytes().next(), field.name));
}

/// Writes each name once, with `separator` between them.
pub(super) fn write_names(out: &mut Vec<u8>, fields: &[CanonicalHeader<'_>], separator: u8) {
    let mut previous = "";
    for field in fields {
        if mem::replace(&mut previous, field.name) != field.name {
            out.extend_from_slice(field.name.as_bytes());
            out.push(separator);
        }
    }
    out.pop();
}

impl<'a> CanonicalRequest<'a> {
    pub(super) fn new(
        method: &Method,
        RequestTarget { path, query, parameters }: RequestTarget<'_>,
        headers: &'a [CanonicalHeader<'a>],
        payload_hash: &[u8],
        rules: &Rules,
    ) -> Self {
        let header_len: usize = headers.iter().map(|h| 3 * h.name.len() + h.value.len() + 4).sum();
        let query_len = parameters
            .iter()
            .fold(query.len(), |len, (name, value)| len + name.len() + value.len() + 2);
        // The constant covers the method, the payload hash, some escapes, and what is written
        // after the request: the string to sign, then `Authorization`.
        let mut text = Vec::with_capacity(path.len() + query_len + header_len + 448);
        text.extend_from_slice(method.as_str().as_bytes());
        text.push(b'\n');
        write_path(&mut text, path, rules);
        text.push(b'\n');
        write_query(&mut text, query, parameters);
        text.push(b'\n');
        write_headers(&mut text, headers);
        text.push(b'\n');
        let start = text.len();
        write_names(&mut text, headers, b';');
        let names = start..text.len();
        text.push(b'\n');
        text.extend_from_slice(payload_hash);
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
pub(super) fn pairs(query: &[u8]) -> impl Iterator<Item = Pair<'_>> {
    query.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()).map(|pair| {
        let equals = pair.iter().position(|&byte| byte == b'=');
        equals.map_or((pair, &[][..]), |at| (&pair[..at], &pair[at + 1..]))
    })
}

/// Whether the query has a parameter of this name, with or without a value.
#[inline]
pub(crate) fn has_parameter(uri: &Uri, name: &str) -> bool {
    let query = uri.query().unwrap_or_default();
    query.contains(name) && pairs(query.as_bytes()).any(|(found, _)| found == name.as_bytes())
}

fn write_query(out: &mut Vec<u8>, query: &[u8], parameters: &[Pair<'_>]) {
    let mut escaped = Vec::new();
    let mut sorted: SmallVec<[Pair<'_>; 16]> = SmallVec::new();
    if !split_if_canonical(query, |pair| sorted.push(pair)) {
        escaped.reserve(query.len() + 32);
        for (name, value) in pairs(query) {
            for (text, separator) in [(name, b'='), (value, b'&')] {
                escape::rewrite(&mut escaped, text, escape::is_unreserved);
                escaped.push(separator);
            }
        }
        sorted.clear();
        sorted.extend(pairs(&escaped));
    }
    // Ours come sorted, and before the lower-case names that callers mostly use.
    if !parameters.is_empty() {
        sorted.insert_from_slice(0, parameters);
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

/// Does what [`pairs`] does, unless it meets something that would be escaped another way.
fn split_if_canonical<'a>(mut rest: &'a [u8], mut found: impl FnMut(Pair<'a>)) -> bool {
    while !rest.is_empty() {
        let (name, mut after) = escape::split_canonical(rest);
        let mut value: &[u8] = &[];
        if let [b'=', tail @ ..] = after {
            (value, after) = escape::split_canonical(tail);
        }
        if after.len() < rest.len() {
            found((name, value));
        }
        rest = match after {
            [] => after,
            [b'&', tail @ ..] => tail,
            _ => return false,
        };
    }
    true
}

fn write_headers(out: &mut Vec<u8>, fields: &[CanonicalHeader<'_>]) {
    let mut previous = "";
    for field in fields {
        if field.name == previous {
            out.pop();
            out.push(b',');
        } else {
            out.extend_from_slice(field.name.as_bytes());
            out.push(b':');
        }
        write_value(out, field);
        out.push(b'\n');
        previous = field.name;
    }
}

/// Trims a value and folds each run of spaces and tabs to one space.
fn write_value(out: &mut Vec<u8>, field: &CanonicalHeader<'_>) {
    if !field.has_blanks {
        return out.extend_from_slice(field.value);
    }
    let words =
        field.value.split(|byte| matches!(byte, b' ' | b'\t')).filter(|word| !word.is_empty());
    for (index, word) in words.enumerate() {
        if index > 0 {
            out.push(b' ');
        }
        out.extend_from_slice(word);
    }
}
