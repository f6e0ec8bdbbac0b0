//! Making a server's words safe to log.

use crate::error::signed_url;

pub(super) const MASK: &str = "[hidden]";
const MAX_CHARS: usize = 1000;
/// What follows one of these is the request.
const INTROS: [&str; 2] = ["the canonical string", "<canonicalrequest"];
/// How the fields begin in which S3 echoes a request, as text or in hex, and its token.
const ECHOES: [&str; 4] = ["canonicalrequest", "stringtosign", "signatureprovided", "token-"];
/// How the names of secrets end, in headers, profiles and JSON.
const NAMES: [&str; 7] = [
    "secretaccesskey",
    "secret_access_key",
    "sessiontoken",
    "session_token",
    "x-amz-security-token",
    "x-amz-s3session-token",
    "-encryption-customer-key",
];

/// Returns `text` on one line, and without `token` or whatever looks like a secret.
pub(crate) fn clean(text: &str, token: Option<&str>) -> String {
    let safe = hide(text, token);
    let words =
        safe.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    words.flat_map(|word| [" ", word]).skip(1).flat_map(str::chars).take(MAX_CHARS).collect()
}

/// Whether a field or header of this name holds a secret, or an echo of the request that has one.
pub(super) fn is_secret_name(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    NAMES.iter().any(|end| name.ends_with(end))
        || ECHOES.iter().any(|start| name.starts_with(start))
}

/// Returns `text` without `token` or whatever looks like a secret.
pub(super) fn hide(text: &str, token: Option<&str>) -> String {
    let mut text = token.map_or_else(|| text.to_owned(), |token| text.replace(token, MASK));
    text = signed_url::hide_in_text(&text);
    let lowered = text.to_ascii_lowercase();
    let has_value =
        |end: &usize| lowered[*end..].trim_start_matches(['"', '\'', '\\']).starts_with([':', '=']);
    let intros = INTROS.iter().filter_map(|intro| lowered.find(intro));
    let names = NAMES.iter().flat_map(|name| lowered.match_indices(name));
    let values = names.map(|(at, name)| at + name.len()).filter(has_value);
    if let Some(at) = intros.chain(values).min() {
        text.replace_range(at.., " [the rest is hidden]");
    }

    let is_encoded = |c: char| c.is_ascii_alphanumeric() || "+/=%_-.".contains(c);
    let mut safe = String::new();
    for piece in text.split_inclusive(|c: char| !is_encoded(c)) {
        let word = piece.trim_end_matches(|c: char| !is_encoded(c) || c == '.');
        safe.extend([if looks_secret(word) { MASK } else { word }, &piece[word.len()..]]);
    }
    safe
}

/// A customer's key is 32 bytes in base64, and a secret key 30. A token is longer than any name,
/// and has capitals throughout, which a long path does not.
fn looks_secret(word: &str) -> bool {
    let capitals = word.bytes().filter(u8::is_ascii_uppercase).count();
    let is_base64 = word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(&byte));
    (word.len() >= 44 && word.ends_with('='))
        || (word.len() == 40 && is_base64 && (10..35).contains(&capitals))
        || (word.len() >= 100 && capitals * 5 >= word.len())
}
