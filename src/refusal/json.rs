//! The members of a JSON object, which may be cut off or very large.
//!
//! A parser gives all of a document or nothing, and its tree is many times the size of the text.
//! This only finds where each value ends, and leaves strings to the parser.

/// Each member's name and the text of its value, as far as the object goes. The last value may be
/// cut off.
pub(super) fn members(object: &[u8]) -> impl Iterator<Item = (String, &[u8])> {
    let mut rest = object;
    let mut separator = b"{";
    std::iter::from_fn(move || {
        let (name, after_name) = split_value(rest.trim_ascii_start().strip_prefix(separator)?);
        let (value, after_value) = split_value(after_name.trim_ascii_start().strip_prefix(b":")?);
        rest = after_value;
        separator = b",";
        Some((string(name)?, value))
    })
}

/// The whole string at a path of names, as in `error/type`.
pub(super) fn string_at(object: &[u8], path: &str) -> Option<String> {
    let value = path.split('/').try_fold(object, |object, wanted| {
        members(object).find(|(name, _)| name == wanted).map(|(_, value)| value)
    })?;
    string(value)
}

pub(super) fn string(value: &[u8]) -> Option<String> {
    serde_json::from_slice(value).ok()
}

/// Whether a string, an object or an array ends before its closing mark.
pub(super) fn is_cut_off(value: &[u8]) -> bool {
    matches!(value.first(), Some(b'"' | b'{' | b'[')) && value_len(value).is_none()
}

/// Splits off the value that `json` begins with.
pub(super) fn split_value(json: &[u8]) -> (&[u8], &[u8]) {
    let json = json.trim_ascii_start();
    json.split_at(value_len(json).unwrap_or(json.len()))
}

fn value_len(json: &[u8]) -> Option<usize> {
    match json.first()? {
        b'"' => string_len(json),
        b'{' | b'[' => container_len(json),
        _ => json.iter().position(|byte| b",]}".contains(byte) || byte.is_ascii_whitespace()),
    }
}

fn string_len(json: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        match json.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
}

fn container_len(json: &[u8]) -> Option<usize> {
    let mut depth = 0_usize;
    let mut at = 0;
    loop {
        match json.get(at)? {
            b'"' => at += string_len(&json[at..])? - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth == 1 => return Some(at + 1),
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
}
