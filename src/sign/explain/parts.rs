//! A canonical request taken apart, and shown without its secrets.

use std::collections::BTreeMap;

use crate::{credentials::TokenKind, sign::canonical::pairs};

pub(super) const MASK: &str = "<masked>";

pub(super) struct CanonicalParts<'a> {
    pub(super) method: &'a [u8],
    pub(super) path: &'a [u8],
    pub(super) query: &'a [u8],
    pub(super) headers: BTreeMap<&'a [u8], &'a [u8]>,
    pub(super) signed_headers: &'a [u8],
    pub(super) payload_hash: &'a [u8],
}

impl<'a> CanonicalParts<'a> {
    pub(super) fn parse(text: &'a [u8]) -> Option<Self> {
        let lines: Vec<&[u8]> = text.split(|&byte| byte == b'\n').collect();
        let [method, path, query, ref headers @ .., b"", signed_headers, payload_hash] = lines[..]
        else {
            return None;
        };
        let headers = headers.iter().map(|line| {
            let colon = line.iter().position(|&byte| byte == b':')?;
            Some((&line[..colon], &line[colon + 1..]))
        });
        let headers = headers.collect::<Option<_>>()?;
        Some(Self { method, path, query, headers, signed_headers, payload_hash })
    }

    /// Whether the body has signatures of its own.
    pub(super) fn is_streamed(&self) -> bool {
        self.payload_hash.starts_with(b"STREAMING-AWS4-")
    }

    /// The values that masking hides.
    pub(super) fn secrets(&self, sensitive: &[String]) -> Vec<String> {
        let headers = self.headers.iter().filter(|(name, _)| is_secret_header(name, sensitive));
        let parameters = pairs(self.query).filter(|(name, _)| is_token_parameter(name));
        let values = headers.map(|(_, value)| *value).chain(parameters.map(|(_, value)| value));
        values.filter(|value| !value.is_empty()).map(show).collect()
    }

    pub(super) fn masked(&self, sensitive: &[String]) -> String {
        let mut lines = vec![show(self.method), show(self.path), show_query(self.query)];
        for (name, value) in &self.headers {
            lines.push(format!("{}:{}", show(name), show_header(name, value, sensitive)));
        }
        lines.extend([String::new(), show(self.signed_headers), show(self.payload_hash)]);
        lines.join("\n")
    }
}

/// Text that is safe to print: a server's echo may hold terminal escapes.
pub(super) fn show(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).replace(char::is_control, "\u{fffd}")
}

pub(super) fn show_header(name: &[u8], value: &[u8], sensitive: &[String]) -> String {
    if is_secret_header(name, sensitive) { MASK.to_owned() } else { show(value) }
}

pub(super) fn show_query(query: &[u8]) -> String {
    let pair = |pair: &str| match pair.split_once('=') {
        Some((name, _)) if is_token_parameter(name.as_bytes()) => format!("{name}={MASK}"),
        _ => pair.to_owned(),
    };
    show(query).split('&').map(pair).collect::<Vec<_>>().join("&")
}

fn is_secret_header(name: &[u8], sensitive: &[String]) -> bool {
    let name = show(name).to_ascii_lowercase();
    TokenKind::ALL.iter().any(|kind| kind.header() == name)
        || name.ends_with("-server-side-encryption-customer-key")
        || sensitive.binary_search(&name).is_ok()
}

fn is_token_parameter(name: &[u8]) -> bool {
    TokenKind::ALL.iter().any(|kind| kind.parameter().as_bytes().eq_ignore_ascii_case(name))
}
