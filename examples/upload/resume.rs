//! The command that goes on with a failed upload.

use std::env;

use crate::Args;

/// This run's own command, with `--resume` for the upload `id`.
pub fn command(args: &Args, id: &str) -> String {
    let mut typed = env::args_os().map(|word| word.to_string_lossy().into_owned());
    let mut words = Vec::from_iter(typed.next());
    words.push(format!("--resume={id}"));
    while let Some(word) = typed.next() {
        if word == "--resume" {
            typed.next();
        } else if !word.starts_with("--resume=") {
            words.push(without_secrets(word, &args.headers));
        }
    }
    words.iter().map(|word| quote(word)).collect::<Vec<_>>().join(" ")
}

/// Standard error often ends in a log. So a key for SSE-C, and any header that is not S3's and so
/// may be a gateway's key, is left to be typed again.
fn without_secrets(word: String, headers: &[String]) -> String {
    let header = headers.iter().find(|header| word.ends_with(header.as_str()));
    let Some((name, value)) = header.and_then(|header| header.split_once(':')) else { return word };
    let name = name.to_ascii_lowercase();
    let is_s3s = ["x-amz-", "content-", "if-", "cache-control", "expires"]
        .iter()
        .any(|start| name.starts_with(start));
    if is_s3s && !name.ends_with("-key") && !name.ends_with("-token") {
        return word;
    }
    format!("{} <as before>", &word[..word.len() - value.len()])
}

fn quote(word: &str) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_./:=+,@".contains(letter);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else if cfg!(windows) {
        format!("\"{word}\"")
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
