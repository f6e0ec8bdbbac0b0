//! Where each of AWS's protocols keeps the parts of an error.

use http::HeaderMap;

use super::{json, xml::Xml};

/// How much of an error's body is read.
pub(super) const LIMIT: usize = 64 * 1024;
/// DynamoDB's errors hold the items that failed a condition: up to 4 MB of them for a transaction,
/// which grow as JSON. No response of DynamoDB's is larger than this.
const JSON_LIMIT: usize = 16 * 1024 * 1024;

/// What every protocol's error may have.
#[derive(Clone, Default)]
pub(super) struct Summary {
    pub(super) code: Option<String>,
    pub(super) message: Option<String>,
    pub(super) request_id: Option<String>,
    pub(super) region: Option<String>,
}

impl Summary {
    pub(super) fn texts_mut(&mut self) -> impl Iterator<Item = &mut String> {
        [&mut self.code, &mut self.message, &mut self.request_id, &mut self.region]
            .into_iter()
            .flatten()
    }

    /// Whether the signature's time is what was refused.
    pub(super) fn is_for_time(&self) -> bool {
        let message = self.message.as_deref().unwrap_or_default();
        let has_code = matches!(
            self.code.as_deref(),
            Some("RequestTimeTooSkewed" | "RequestExpired" | "RequestInTheFuture")
        );
        // Other services than S3 and EC2 use the code of a wrong signature for this.
        has_code
            || message.starts_with("Signature expired")
            || message.starts_with("Signature not yet current")
    }
}

/// An error's body, told by its first byte.
#[derive(Clone, Copy)]
pub(super) enum ErrorDocument<'a> {
    Xml(&'a [u8]),
    Json(&'a [u8]),
    Cbor(&'a [u8]),
    Text(&'a [u8]),
}

impl<'a> ErrorDocument<'a> {
    /// Takes as much of `body` as its protocol needs.
    pub(super) fn of(body: &'a [u8]) -> Self {
        let body = body.trim_ascii_start();
        let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_start();
        let up_to = |limit: usize| &body[..body.len().min(limit)];
        match body.first() {
            Some(b'<') => Self::Xml(up_to(LIMIT)),
            Some(b'{') => Self::Json(up_to(JSON_LIMIT)),
            // The first byte of a map: RFC 8949, section 3.1.
            Some(0xa0..=0xbf) => Self::Cbor(up_to(LIMIT)),
            _ => Self::Text(up_to(LIMIT)),
        }
    }

    /// How much of a body that begins like this one is read.
    pub(super) fn limit(self) -> usize {
        if matches!(self, Self::Json(_)) { JSON_LIMIT } else { LIMIT }
    }
}

pub(super) fn read(headers: &HeaderMap, document: ErrorDocument<'_>) -> Summary {
    let header = |name: &str| text(headers.get(name)?.to_str().ok()?);
    let in_body = match document {
        ErrorDocument::Xml(body) => xml(body),
        ErrorDocument::Json(body) => json(body),
        ErrorDocument::Cbor(body) => cbor(body),
        ErrorDocument::Text(body) => plain(body),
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
    let find = |paths: &[&str]| paths.iter().find_map(|path| text(&json::string_at(body, path)?));
    // The last of each is OpenSearch's.
    let code = find(&["__type", "code", "Code", "error/type"]).and_then(|id| shape_name(&id));
    let message = find(&["message", "Message", "errorMessage", "error/reason"]);
    // An API of the user's own has its own shape, so its whole body is the message. What is left of
    // a body that was cut off may be anything, such as an item's data.
    if code.is_none() && message.is_none() && body.len() <= LIMIT && !json::is_cut_off(body) {
        return plain(body);
    }
    Summary { code, message, ..Summary::default() }
}

fn plain(body: &[u8]) -> Summary {
    Summary { message: str::from_utf8(body).ok().and_then(text), ..Summary::default() }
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
