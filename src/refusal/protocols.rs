//! Where each of AWS's protocols keeps the parts of an error.

use http::HeaderMap;
use serde_json::Value;

use super::{summary::Summary, xml::Xml};

pub(super) fn read(headers: &HeaderMap, body: &[u8]) -> Summary {
    let header = |name: &str| text(headers.get(name)?.to_str().ok()?);
    let start = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_start();
    let words =
        || Summary { message: str::from_utf8(start).ok().and_then(text), ..Summary::default() };
    let in_body = match start.first() {
        Some(b'<') => xml(start),
        // An API of the user's own has its own shape.
        Some(b'{') => Some(json(start))
            .filter(|found| found.code.is_some() || found.message.is_some())
            .unwrap_or_else(words),
        // The first byte of a map.
        Some(0xa0..=0xbf) => cbor(body),
        _ => words(),
    };
    Summary {
        code: (header("x-amzn-query-error").and_then(|both| text(both.split(';').next()?)))
            .or_else(|| shape_name(&header("x-amzn-errortype")?))
            .or(in_body.code),
        message: in_body.message.or_else(|| header("x-amzn-error-message")),
        request_id: header("x-amzn-requestid")
            .or_else(|| header("x-amz-request-id"))
            .or(in_body.request_id),
        region: header("x-amz-bucket-region").or(in_body.region),
    }
}

fn xml(body: &[u8]) -> Summary {
    let document = Xml::parse(body);
    let find = |path: &str| text(document.text(path)?);
    Summary {
        code: find("Error/Code"),
        message: find("Message"),
        request_id: find("RequestId").or_else(|| find("RequestID")),
        region: find("Error/Region"),
    }
}

fn json(body: &[u8]) -> Summary {
    let document: Value = serde_json::from_slice(body).unwrap_or_default();
    let find =
        |pointers: &[&str]| pointers.iter().find_map(|at| text(document.pointer(at)?.as_str()?));
    // The last of each is OpenSearch's.
    Summary {
        code: find(&["/__type", "/code", "/Code", "/error/type"]).and_then(|id| shape_name(&id)),
        message: find(&["/message", "/Message", "/errorMessage", "/error/reason"]),
        ..Summary::default()
    }
}

/// Finds two text values by the bytes of their keys, which spares a decoder for all of CBOR.
fn cbor(body: &[u8]) -> Summary {
    let find = |key: &str| {
        let encoded = [&[0x60 + key.len() as u8], key.as_bytes()].concat();
        let at = body.windows(encoded.len()).position(|bytes| bytes == encoded)?;
        let (len, rest) = match &body[at + encoded.len()..] {
            [short @ 0x60..=0x77, rest @ ..] => (usize::from(short - 0x60), rest),
            [0x78, len, rest @ ..] => (usize::from(*len), rest),
            [0x79, high, low, rest @ ..] => (usize::from(u16::from_be_bytes([*high, *low])), rest),
            _ => return None,
        };
        text(str::from_utf8(rest.get(..len)?).ok()?)
    };
    Summary {
        code: find("__type").and_then(|id| shape_name(&id)),
        message: find("message").or_else(|| find("Message")),
        ..Summary::default()
    }
}

/// The `Name` of `some.namespace#Name:http://more`.
fn shape_name(id: &str) -> Option<String> {
    text(id.split(':').next()?.rsplit('#').next()?)
}

fn text(text: &str) -> Option<String> {
    Some(text.trim()).filter(|text| !text.is_empty()).map(str::to_owned)
}
