//! A body's declared length, and holding the body to it.

use http::{HeaderMap, HeaderName};

use crate::error::{Error, ErrorKind};

/// Reads a header that holds a length. If it is repeated, the values must agree.
pub(crate) fn declared_length(map: &HeaderMap, name: HeaderName) -> Result<Option<u64>, Error> {
    let mut declared = None;
    for value in map.get_all(&name) {
        let digits = value.to_str().ok().map(str::trim).filter(|text| !text.starts_with('+'));
        let length = digits.and_then(|digits| digits.parse().ok());
        if length.is_none() || declared.is_some_and(|earlier| Some(earlier) != length) {
            let message = format!("`{name}` is not one whole number of bytes");
            return Err(Error::new(ErrorKind::ConflictingLength, message));
        }
        declared = length;
    }
    Ok(declared)
}

/// Counts a body's bytes. hyper would silently cut a body that runs past its length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Length {
    declared: u64,
    remaining: u64,
}

impl Length {
    pub(crate) fn new(declared: u64) -> Self {
        Self { declared, remaining: declared }
    }

    pub(crate) fn remaining(&self) -> u64 {
        self.remaining
    }

    pub(crate) fn count(&mut self, bytes: usize) -> Result<(), Error> {
        self.remaining = self.remaining.checked_sub(bytes as u64).ok_or_else(|| {
            let message = format!("the body is longer than its declared {} bytes", self.declared);
            Error::new(ErrorKind::BodyLength, message)
        })?;
        Ok(())
    }

    pub(crate) fn end(&self) -> Result<(), Error> {
        let Self { declared, remaining } = *self;
        if remaining == 0 {
            return Ok(());
        }
        let seen = declared - remaining;
        let message =
            format!("the body is shorter than declared: it ended after {seen} of {declared} bytes");
        Err(Error::new(ErrorKind::BodyLength, message))
    }
}
