//! Finding a server's own canonical request in the body of its error response.

use crate::crypto::hex;

pub(super) struct Echo {
    pub(super) canonical_request: Option<Vec<u8>>,
    pub(super) string_to_sign: Option<Vec<u8>>,
}

const REQUEST_INTRO: &str = "The Canonical String for this request should have been";
const STRING_INTRO: &str = "The String-to-Sign should have been";

impl Echo {
    pub(super) fn find(body: &[u8]) -> Self {
        let body = String::from_utf8_lossy(body);
        let Some((before, after)) = body.split_once(REQUEST_INTRO) else {
            return Self {
                canonical_request: s3_element(&body, "CanonicalRequest"),
                string_to_sign: s3_element(&body, "StringToSign"),
            };
        };
        let message = if after.starts_with('\\') {
            unescape_json(after)
        } else if before.trim_start().starts_with('<') {
            unescape_xml(after)
        } else {
            after.to_owned()
        };
        let (request, rest) = message.split_once(STRING_INTRO).unwrap_or((&message, ""));
        Self { canonical_request: quoted(request), string_to_sign: quoted(rest) }
    }
}

/// From the first `'` to the last: a header's value may hold one too.
fn quoted(text: &str) -> Option<Vec<u8>> {
    Some(text.split_once('\'')?.1.rsplit_once('\'')?.0.into())
}

/// S3 gives each text twice. The one in hex is exact whatever bytes it holds.
fn s3_element(body: &str, name: &str) -> Option<Vec<u8>> {
    let element = |suffix: &str| {
        let (_, rest) = body.split_once(&format!("<{name}{suffix}>"))?;
        Some(rest.split_once(&format!("</{name}{suffix}>"))?.0)
    };
    element("Bytes")
        .and_then(|spaced| hex::decode(spaced.replace(char::is_whitespace, "").as_bytes()))
        .or_else(|| Some(unescape_xml(element("")?).into_bytes()))
}

fn unescape_xml(text: &str) -> String {
    unescape(text, '&', |rest| {
        let end = rest.bytes().take(10).position(|byte| byte == b';')?;
        let character = match &rest[..end] {
            "amp" => '&',
            "lt" => '<',
            "gt" => '>',
            "quot" => '"',
            "apos" => '\'',
            name => match name.strip_prefix("#x") {
                Some(digits) => from_code(digits, 16)?,
                None => from_code(name.strip_prefix('#')?, 10)?,
            },
        };
        Some((character, end + 1))
    })
}

fn unescape_json(text: &str) -> String {
    unescape(text, '\\', |rest| match rest.chars().next()? {
        'n' => Some(('\n', 1)),
        'r' => Some(('\r', 1)),
        't' => Some(('\t', 1)),
        'u' => {
            let unit = |at: usize| u16::from_str_radix(rest.get(at..at + 4)?, 16).ok();
            let low = rest.get(5..7).filter(|&escape| escape == r"\u").and_then(|_| unit(7));
            let character = char::decode_utf16([unit(1)?].into_iter().chain(low)).next()?.ok()?;
            Some((character, 6 * character.len_utf16() - 1))
        }
        other => Some((other, other.len_utf8())),
    })
}

fn from_code(digits: &str, radix: u32) -> Option<char> {
    char::from_u32(u32::from_str_radix(digits, radix).ok()?)
}

/// `decode` gets the text after each `escape`, and returns a character and the bytes it used.
fn unescape(
    mut text: &str,
    escape: char,
    decode: impl Fn(&str) -> Option<(char, usize)>,
) -> String {
    let mut out = String::with_capacity(text.len());
    while let Some((before, rest)) = text.split_once(escape) {
        let (character, used) = decode(rest).unwrap_or((escape, 0));
        out.push_str(before);
        out.push(character);
        text = &rest[used..];
    }
    out + text
}
