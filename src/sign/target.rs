//! The URI to send, which is changed only where clients or servers would disagree about it.

use std::{borrow::Cow, net::Ipv6Addr};

use bytes::Bytes;
use http::{
    Request, Uri, header,
    uri::{Authority, PathAndQuery},
};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::{
    Signer,
    escape::{self, Kinds},
    headers::{self, Present},
    rules::{PathEncoding, Rules},
};
use crate::error::{Error, ErrorKind};

impl Signer {
    /// Checks that a request has a host and room for a signature, and notes its headers.
    pub(crate) fn check_head<B>(&self, request: &Request<B>) -> Result<Present, Error> {
        let map = request.headers();
        headers::check_room(map)?;
        let present = Present::in_map(map);
        let has_host = if present.host {
            !map[header::HOST].as_bytes().trim_ascii().is_empty()
        } else {
            request.uri().authority().is_some()
        };
        if has_host || self.rules().signing_host.is_some() { Ok(present) } else { Err(no_host()) }
    }
}

/// Returns the URI to sign and send, if that is not `uri` itself.
pub(super) fn rewrite(uri: &Uri, rules: &Rules) -> Result<Option<Uri>, Error> {
    replace(uri, authority(uri)?, path_and_query(uri, rules))
}

/// Returns a URI that a browser's URL parser leaves alone, if that is not `uri` itself.
pub(super) fn as_browsers_send(uri: &Uri) -> Result<Option<Uri>, Error> {
    /// What some parser escapes in a path, or in the case of `\` takes for a slash.
    const CHANGED: &AsciiSet = &CONTROLS
        .add(b' ')
        .add(b'"')
        .add(b'<')
        .add(b'>')
        .add(b'`')
        .add(b'{')
        .add(b'}')
        .add(b'^')
        .add(b'|')
        .add(b'\\');
    // With no host this is a request's target and no URL, as in AWS's test suite.
    let Some(text) = uri.authority().map(Authority::as_str) else { return Ok(None) };
    let authority = {
        let address = text.strip_prefix('[').and_then(|rest| rest.split_once(']'));
        match address.map(|(address, port)| (address.parse::<Ipv6Addr>(), port)) {
            // Parsers write a mapped IPv4 address in hex too, where Rust keeps its dots.
            Some((Ok(address), port)) => Some(match address.segments() {
                [0, 0, 0, 0, 0, 0xffff, high, low] => format!("[::ffff:{high:x}:{low:x}]{port}"),
                _ => format!("[{address}]{port}"),
            }),
            _ => text
                .bytes()
                .any(|byte| byte.is_ascii_uppercase())
                .then(|| text.to_ascii_lowercase()),
        }
    };
    let path = Cow::from(utf8_percent_encode(uri.path(), CHANGED));
    let path_and_query = (path != uri.path()).then(|| match uri.query() {
        Some(query) => format!("{path}?{query}").into(),
        None => path.into_owned().into(),
    });
    replace(uri, authority, path_and_query)
}

#[inline]
fn replace(
    uri: &Uri,
    authority: Option<String>,
    path_and_query: Option<Bytes>,
) -> Result<Option<Uri>, Error> {
    if authority.is_none() && path_and_query.is_none() {
        return Ok(None);
    }
    let mut parts = uri.clone().into_parts();
    if let Some(authority) = authority {
        parts.authority = Some(Authority::try_from(authority).map_err(unusable)?);
    }
    if let Some(text) = path_and_query {
        parts.path_and_query = Some(PathAndQuery::from_maybe_shared(text).map_err(unusable)?);
    }
    Uri::from_parts(parts).map(Some).map_err(unusable)
}

/// Drops userinfo and a default port, which hyper omits on HTTP/1 but would keep on HTTP/2.
fn authority(uri: &Uri) -> Result<Option<String>, Error> {
    let Some(authority) = uri.authority() else { return Ok(None) };
    let text = authority.as_str();
    if !Kinds::of(text.as_bytes()).has(Kinds::AUTHORITY) {
        return Ok(None);
    }
    let host = Some(authority.host()).filter(|host| !host.is_empty()).ok_or_else(no_host)?;
    let without_userinfo = text.rsplit('@').next().unwrap_or(text);
    let digits = without_userinfo.strip_prefix(host).unwrap_or_default().trim_start_matches(':');
    if digits.is_empty() {
        return Ok((text != host).then(|| host.to_owned()));
    }
    let port: u16 = digits.parse().map_err(|_| {
        Error::new(ErrorKind::InvalidRequest, "the URI's port is not a number up to 65535")
    })?;
    Ok(match (uri.scheme_str(), port) {
        (Some("http" | "ws"), 80) | (Some("https" | "wss"), 443) => Some(host.to_owned()),
        _ if text == without_userinfo && !digits.starts_with(['0', '+']) => None,
        _ => Some(format!("{host}:{port}")),
    })
}

/// Stores differ on whether they check the path as sent or re-encoded, and on whether a `+` in the
/// query is a space. The canonical path and `%20` mean the same to all of them.
fn path_and_query(uri: &Uri, rules: &Rules) -> Option<Bytes> {
    let path = uri.path().as_bytes();
    let query = uri.query();
    let reencode =
        rules.path_encoding == PathEncoding::Single && !Kinds::of(path).is_only(Kinds::SLASH);
    if !reencode && !query.is_some_and(|query| Kinds::of(query.as_bytes()).has(Kinds::PLUS)) {
        return None;
    }
    let mut text = Vec::with_capacity(path.len() + query.map_or(0, str::len) + 32);
    if reencode {
        escape::rewrite(&mut text, path, escape::is_plain_in_path);
    } else {
        text.extend_from_slice(path);
    }
    if let Some(query) = query {
        text.push(b'?');
        text.extend_from_slice(query.replace('+', "%20").as_bytes());
    }
    (uri.path_and_query().map(|old| old.as_str().as_bytes()) != Some(&text)).then(|| text.into())
}

fn no_host() -> Error {
    Error::new(
        ErrorKind::MissingHost,
        "the request has no host; give an absolute URI or a `Host` header",
    )
}

fn unusable(cause: impl Into<http::Error>) -> Error {
    Error::caused_by(ErrorKind::InvalidRequest, "the URI is not valid once escaped", cause.into())
}
