use reqwest::{Body, RequestBuilder};

use super::reqwest::{from_http, into_http, unusable};
#[cfg(feature = "fs")]
use crate::body::FileBody;
use crate::error::Error;

/// What reqwest's `RequestBuilder` lacks: extensions, and a file that a retry can send again.
///
/// ```
/// use tower_sigv4::{Checksum, Error, FileBody, RequestBuilderExt};
///
/// fn put(http: &reqwest::Client, url: &str, file: FileBody) -> Result<reqwest::RequestBuilder, Error> {
///     http.put(url).file(file)?.extension(Checksum::Crc64Nvme)
/// }
/// ```
pub trait RequestBuilderExt: Builder {
    /// Adds a setting for this one request, such as a [`Payload`](crate::Payload).
    ///
    /// # Errors
    ///
    /// [`InvalidRequest`](crate::ErrorKind::InvalidRequest) if the builder already holds an error,
    /// such as a bad URL.
    fn extension<T: Clone + Send + Sync + 'static>(self, value: T) -> Result<Self, Error> {
        self.insert(value)
    }

    /// Sets a file as the body. Given to reqwest's own `body`, it could be sent only once.
    ///
    /// A body that is set afterwards takes its place. If a layer above the retries changes the
    /// bytes, those are sent, and like any stream only once.
    ///
    /// # Errors
    ///
    /// As for [`extension`](Self::extension).
    #[cfg(feature = "fs")]
    fn file(self, file: FileBody) -> Result<Self, Error> {
        #[cfg(feature = "retry")]
        {
            let (body, attached) = super::reqwest::AttachedFile::new(file);
            self.set_body(body).insert(attached)
        }
        #[cfg(not(feature = "retry"))]
        Ok(self.set_body(file.into()))
    }
}

impl RequestBuilderExt for RequestBuilder {}

/// Public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait Builder: Sized {
    fn set_body(self, body: Body) -> Self;
    fn insert<T: Clone + Send + Sync + 'static>(self, value: T) -> Result<Self, Error>;
}

impl Builder for RequestBuilder {
    fn set_body(self, body: Body) -> Self {
        self.body(body)
    }

    fn insert<T: Clone + Send + Sync + 'static>(self, value: T) -> Result<Self, Error> {
        let (client, request) = self.build_split();
        let mut request = into_http(request.map_err(unusable)?)?;
        request.extensions_mut().insert(value);
        Ok(Self::from_parts(client, from_http(request)?))
    }
}
