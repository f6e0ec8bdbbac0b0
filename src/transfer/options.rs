//! What a caller says about a transfer's requests: their URL, headers and extensions.

use http::{Extensions, HeaderMap, HeaderName, HeaderValue, Uri};

use crate::{
    error::{BoxError, Error, ErrorKind},
    sign::with_scope_of,
};

/// The headers and extensions that a caller gives to a transfer's requests.
#[derive(Default)]
pub(crate) struct RequestOptions {
    headers: HeaderMap,
    pub(crate) extensions: Extensions,
    /// The first option that was not valid. A builder's methods cannot fail, so it waits here.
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
            self.note_mistake(error);
        }
    }

    pub(crate) fn note_mistake(&mut self, error: Error) {
        self.mistake.get_or_insert(error);
    }

    pub(crate) fn into_parts(self) -> Result<(HeaderMap, Extensions), Error> {
        self.mistake.map_or(Ok((self.headers, self.extensions)), Err)
    }
}

fn invalid(message: String, cause: impl Into<BoxError>) -> Error {
    Error::caused_by(ErrorKind::InvalidRequest, message, cause)
}

pub(crate) fn parse_object_url(url: &str) -> Result<Uri, Error> {
    const FORM: &str = "the object's URL must have a scheme, a host, a bucket and a key, and no `#`; \
                        see `escape_object_key`";
    let uri: Uri = url.parse().map_err(|error| invalid(FORM.into(), error))?;
    if uri.scheme().is_none() || !has_key(&uri) || url.contains('#') {
        return Err(Error::new(ErrorKind::InvalidRequest, FORM));
    }
    Ok(uri)
}

/// With no key, a `PUT` would make a bucket and a `GET` would list it. Only AWS's hosts tell whether
/// the path begins with a bucket.
fn has_key(uri: &Uri) -> bool {
    let host = uri.host().unwrap_or_default();
    let path = uri.path().get(1..).unwrap_or_default();
    let is_path_style = host.starts_with("s3")
        && !host.contains(".s3")
        && with_scope_of(host, |service, _| Ok(service == "s3")).unwrap_or(false);
    let key = if is_path_style { path.split_once('/').unwrap_or_default().1 } else { path };
    !key.is_empty()
}
