//! What else an error's body holds, with secrets removed.

use super::{
    json,
    protocols::ErrorDocument,
    redact::{self, MASK},
    xml::Xml,
};

/// Far more than any of AWS's errors has. It bounds the memory that a body of tiny fields takes.
const MAX_FIELDS: usize = 64;

/// Each top-level field's name and text.
pub(super) fn read(document: ErrorDocument<'_>, token: Option<&str>) -> Vec<(String, String)> {
    let mut fields = match document {
        ErrorDocument::Xml(body) => of_xml(body, token),
        ErrorDocument::Json(body) => of_json(body, token),
        ErrorDocument::Cbor(_) | ErrorDocument::Text(_) => return Vec::new(),
    };
    // S3 echoes a header that it refuses as a name in one field and a value in the next.
    let echoes_secret =
        fields.iter().any(|(name, text)| name.ends_with("Name") && redact::is_secret_name(text));
    for (name, text) in &mut fields {
        if redact::is_secret_name(name) || (echoes_secret && name.ends_with("Value")) {
            MASK.clone_into(text);
        }
        *name = redact::hide(name, token);
    }
    fields
}

fn of_xml(body: &[u8], token: Option<&str>) -> Vec<(String, String)> {
    let document = Xml::parse(body);
    let fields = document.elements().filter_map(|(path, text)| {
        let (parent, name) = path.rsplit_once('/')?;
        let is_in_error = parent.rsplit('/').next() == Some("Error");
        is_in_error.then(|| (name.to_owned(), redact::hide(text, token)))
    });
    fields.take(MAX_FIELDS).collect()
}

fn of_json(body: &[u8], token: Option<&str>) -> Vec<(String, String)> {
    // A value that reaches the end of the body is cut off, or the object's `}` would follow it.
    let is_whole = |value: &[u8]| value.as_ptr_range().end != body.as_ptr_range().end;
    let members = json::members(body).filter(|(_, value)| is_whole(value) && *value != b"null");
    let fields = members.map(|(name, value)| match json::string(value) {
        Some(text) => (name, redact::hide(&text, token)),
        None => (name, hide_in_json(value, token)),
    });
    fields.take(MAX_FIELDS).collect()
}

/// Goes string by string, so that the result is JSON still, and an escape cannot disguise a secret.
fn hide_in_json(mut rest: &[u8], token: Option<&str>) -> String {
    let mut safe = String::new();
    while let Some(quote) = rest.iter().position(|&byte| byte == b'"') {
        safe.push_str(&String::from_utf8_lossy(&rest[..quote]));
        let (literal, after) = json::split_value(&rest[quote..]);
        let text = json::string(literal).unwrap_or_else(|| MASK.to_owned());
        safe.push_str(&serde_json::Value::from(redact::hide(&text, token)).to_string());
        rest = match after.trim_ascii_start().strip_prefix(b":") {
            Some(value) if redact::is_secret_name(&text) => {
                safe.extend([":\"", MASK, "\""]);
                json::split_value(value).1
            }
            _ => after,
        };
    }
    safe + &String::from_utf8_lossy(rest)
}
