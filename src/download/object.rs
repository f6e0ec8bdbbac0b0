//! What a response says about the object, and about which of its bytes the body holds.

use std::ops::Range;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, response::Parts};

use crate::error::{Error, ErrorKind};

/// The object, as the first response described it.
pub(super) struct Object {
    /// Of that response.
    pub(super) headers: HeaderMap,
    pub(super) size: u64,
    /// The bytes that are downloaded, which are all unless the caller asked for a range.
    pub(super) wanted: Range<u64>,
    /// Where the first range ends.
    pub(super) first_end: u64,
    /// Whether that response ignored the range. The rest of the download is then one range.
    pub(super) came_whole: bool,
}

/// The bytes that a response's body holds.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) range: Range<u64>,
    pub(super) object_size: u64,
}

impl Object {
    /// `asked` is the first request's range, and the caller wants nothing from `limit` on.
    pub(super) fn new(
        head: &Parts,
        size: u64,
        asked: &Range<u64>,
        limit: u64,
    ) -> Result<Self, Error> {
        if asked.start >= size && asked.start > 0 {
            let message =
                format!("the range begins at byte {}, and the object has {size}", asked.start);
            return Err(Error::new(ErrorKind::InvalidRange, message));
        }
        let wanted: Range<u64> = asked.start..limit.min(size);
        let came_whole: bool = is_whole(head);
        let first_end: u64 = if came_whole { wanted.end } else { asked.end.min(size) };
        Ok(Self { headers: head.headers.clone(), size, wanted, first_end, came_whole })
    }

    pub(super) fn len(&self) -> u64 {
        self.wanted.end - self.wanted.start
    }

    pub(super) fn is_all_wanted(&self) -> bool {
        self.wanted == (0..self.size)
    }

    pub(super) fn is_one_range(&self) -> bool {
        self.first_end == self.wanted.end
    }

    /// The ranges after the first.
    pub(super) fn later_ranges(&self, size: u64) -> impl Iterator<Item = Range<u64>> + use<> {
        let end: u64 = self.wanted.end;
        let starts = (self.first_end..end).step_by(usize::try_from(size).unwrap_or(usize::MAX));
        starts.map(move |start| start..end.min(start.saturating_add(size)))
    }

    /// Its ETag, unless that is a weak one, which `if-match` never matches.
    pub(super) fn strong_etag(&self) -> Option<&HeaderValue> {
        self.headers.get(header::ETAG).filter(|etag| !etag.as_bytes().starts_with(b"W/"))
    }

    /// Whether a later response's `headers` are of the same version, or `None` if they do not tell.
    ///
    /// Some stores ignore `if-match`, so this is asked of every response. The date is a last resort:
    /// it has only whole seconds, and a store's replicas may disagree on it.
    pub(super) fn is_same_version(&self, headers: &HeaderMap) -> Option<bool> {
        let compare = |name: HeaderName| {
            let (first, later) = self.headers.get(&name).zip(headers.get(&name))?;
            Some(opaque_part(first) == opaque_part(later))
        };
        compare(if self.headers.contains_key(header::ETAG) {
            header::ETAG
        } else {
            header::LAST_MODIFIED
        })
    }
}

impl Span {
    /// `length` is the body's, if it is known. `None` if the response does not make sense.
    pub(super) fn of(head: &Parts, length: Option<u64>) -> Option<Self> {
        let content_range: Option<&str> = text(&head.headers, "content-range");
        let declared: Option<Self> = content_range.and_then(|text| Self::parse(text, length));
        match head.status {
            StatusCode::PARTIAL_CONTENT => declared,
            // Some gateways give a range the status 200, and it must not pass for the whole object.
            StatusCode::OK if content_range.is_some() => declared,
            StatusCode::OK => length.map(|size| Self { range: 0..size, object_size: size }),
            _ => None,
        }
    }

    fn parse(text: &str, length: Option<u64>) -> Option<Self> {
        let (range, size) = text.strip_prefix("bytes ")?.split_once('/')?;
        let object_size: u64 = size.parse().ok()?;
        let range: Range<u64> = match range.split_once('-') {
            // No range of an empty object can be written, and stores differ in what they make up.
            _ if object_size == 0 => 0..0,
            Some((first, last)) => first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?,
            None => return None,
        };
        let len: u64 = range.end.checked_sub(range.start)?;
        let adds_up: bool = range.end <= object_size && length.is_none_or(|length| length == len);
        adds_up.then_some(Self { range, object_size })
    }
}

/// Whether a response ignores the range that was asked for, and so holds the whole object.
pub(super) fn is_whole(head: &Parts) -> bool {
    head.status == StatusCode::OK && !head.headers.contains_key(header::CONTENT_RANGE)
}

pub(super) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

pub(super) fn content_length(headers: &HeaderMap) -> Option<u64> {
    text(headers, "content-length")?.parse().ok()
}

/// The number of parts, if the ETag is that of an object that was uploaded in parts.
pub(super) fn part_count(headers: &HeaderMap) -> Option<u32> {
    text(headers, "etag")?.trim_end_matches('"').rsplit_once('-')?.1.parse().ok()
}

pub(super) fn changed() -> Error {
    Error::new(ErrorKind::ObjectChanged, "the object was replaced or deleted during its download")
}

/// A proxy may weaken an ETag, and some stores quote it for one method only.
fn opaque_part(value: &HeaderValue) -> &[u8] {
    let tag: &[u8] = value.as_bytes().strip_prefix(b"W/").unwrap_or(value.as_bytes());
    tag.strip_prefix(b"\"").and_then(|tag| tag.strip_suffix(b"\"")).unwrap_or(tag)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_is_taken_only_if_it_adds_up() {
        for (status, content_range, length, expected) in [
            (200, "", Some(10), Some((0..10, 10))),
            (200, "bytes 0-4/10", Some(5), Some((0..5, 10))),
            (200, "bytes 5-9/10", Some(10), None),
            (200, "", None, None),
            (204, "bytes 0-9/10", Some(10), None),
            (206, "bytes 5-9/10", Some(5), Some((5..10, 10))),
            (206, "bytes 5-9/10", None, Some((5..10, 10))),
            (206, "bytes 0--1/0", Some(0), Some((0..0, 0))),
            (206, "bytes 5-9/10", Some(10), None),
            (206, "bytes 5-10/10", None, None),
            (206, "bytes 9-5/10", None, None),
            (206, "bytes 0-9/*", None, None),
            (206, "bytes 0-18446744073709551615/18446744073709551615", None, None),
            (206, "", Some(10), None),
        ] {
            let mut response = http::Response::builder().status(status);
            if !content_range.is_empty() {
                response = response.header("content-range", content_range);
            }
            let span = Span::of(&response.body(()).unwrap().into_parts().0, length);
            assert_eq!(
                span.map(|span| (span.range, span.object_size)),
                expected,
                "{content_range}"
            );
        }
    }
}
