//! Keeping presigned URLs out of errors.
//!
//! reqwest's errors print their request's whole URL. A presigned one has the signature and the
//! session token in its query, and lets whoever reads the log make the request.

use std::{error::Error as StdError, fmt, io};

use super::{BoxError, Error, causes};

/// How the names of a signed URL's secret parameters end, in AWS's, CloudFront's and Google's forms.
const SECRET_PARAMETERS: [&str; 3] = ["signature=", "security-token=", "s3session-token="];

/// Returns an error that shows no signed URL's query, and nor do its sources.
#[cold]
pub(crate) fn hide_in(mut error: BoxError) -> BoxError {
    remove_query(&mut error);
    // Another layer may have wrapped reqwest's error, and a source cannot be changed in place.
    if shows_one(&*error) { copy_without_queries(&*error) } else { error }
}

/// Whether the text of `error`, or of one of its sources, has a signed URL's query.
pub(crate) fn shows_one(error: &(dyn StdError + 'static)) -> bool {
    // This crate's own errors were cleaned when they were made.
    let mut foreign = causes(error).take_while(|cause| !cause.is::<Error>());
    foreign.any(|cause| cause.to_string().split(ends_url).any(is_signed))
}

/// Returns `text` without the query of any signed URL in it.
pub(crate) fn hide_in_text(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for piece in text.split_inclusive(ends_url) {
        let word = piece.trim_end_matches(ends_url);
        match word.split_once('?') {
            Some((front, _)) if is_signed(word) => {
                safe.extend([front, "?[hidden]", &piece[word.len()..]]);
            }
            _ => safe.push_str(piece),
        }
    }
    safe
}

/// Changes an error of reqwest's in place, so that its user can still downcast to it.
#[cfg_attr(not(feature = "reqwest"), expect(unused_variables, reason = "there is none"))]
fn remove_query(error: &mut BoxError) {
    #[cfg(feature = "reqwest-middleware")]
    if let Some(url) = error.downcast_mut().and_then(reqwest_middleware::Error::url_mut) {
        url.set_query(None);
    }
    #[cfg(feature = "reqwest")]
    if let Some(url) = error.downcast_mut().and_then(reqwest::Error::url_mut) {
        url.set_query(None);
    }
}

/// Copies a chain of errors as text. It keeps what they are classified by: this crate's own error,
/// and the kind of an I/O error.
fn copy_without_queries(error: &(dyn StdError + 'static)) -> BoxError {
    if let Some(ours) = error.downcast_ref::<Error>() {
        return ours.clone().into();
    }
    let source = error.source().map(copy_without_queries);
    let copy = ErrorText { text: hide_in_text(&error.to_string()), source };
    match error.downcast_ref::<io::Error>() {
        Some(original) => io::Error::new(original.kind(), copy).into(),
        None => copy.into(),
    }
}

fn ends_url(c: char) -> bool {
    c.is_whitespace() || c == '"'
}

fn is_signed(word: &str) -> bool {
    word.split_once('?').is_some_and(|(_, query)| {
        let query = query.to_ascii_lowercase();
        SECRET_PARAMETERS.iter().any(|name| query.contains(name))
    })
}

/// What another error said.
#[derive(Debug)]
struct ErrorText {
    text: String,
    source: Option<BoxError>,
}

impl fmt::Display for ErrorText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl StdError for ErrorText {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}
