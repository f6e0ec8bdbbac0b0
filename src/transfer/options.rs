use http::{Extensions, HeaderMap, HeaderName, HeaderValue};

use crate::error::{BoxError, Error, ErrorKind};

/// The headers and extensions that a caller gives to a transfer's requests.
#[derive(Default)]
pub(crate) struct RequestOptions {
    headers: HeaderMap,
    pub(crate) extensions: Extensions,
    /// The first header that was not valid. A builder's methods cannot fail, so it waits here.
    mistake: Option<Error>,
}

impl RequestOptions {
    pub(crate) fn append_header(
        &mut self,
        name: impl TryInto<HeaderName, Error: Into<http::Error>>,
        value: impl TryInto<HeaderValue, Error: Into<http::Error>>,
    ) {
        let append = || -> Result<bool, Error> {
            // Only a valid name is shown, since the rest may be a secret.
            let name: HeaderName = (name.try_into())
                .map_err(|cause| invalid("a header's name is not valid".into(), cause.into()))?;
            let mut value: HeaderValue = value.try_into().map_err(|cause| {
                let message = format!(
                    "the value of the header `{name}` is not valid; percent-encode whatever is not \
                     printable ASCII"
                );
                invalid(message, cause.into())
            })?;
            value.set_sensitive(value.is_sensitive() || name.as_str().ends_with("-customer-key"));
            (self.headers.try_append(name, value))
                .map_err(|cause| invalid("there are too many headers".into(), cause))
        };
        if let Err(error) = append() {
            self.mistake.get_or_insert(error);
        }
    }

    pub(crate) fn into_parts(self) -> Result<(HeaderMap, Extensions), Error> {
        self.mistake.map_or(Ok((self.headers, self.extensions)), Err)
    }
}

fn invalid(message: String, cause: impl Into<BoxError>) -> Error {
    Error::caused_by(ErrorKind::InvalidRequest, message, cause)
}
