//! Signing a request where it lies, for code that has a hook and no tower stack.

use bytes::Bytes;
use http::{HeaderMap, Request, Uri, header};

use super::{Receipt, SigV4Layer, plan::BodyAccess};
use crate::{
    body::RequestBody,
    error::Error,
    sign::{BodyBytes, Checksum, headers},
};

/// A request whose body is in memory: `http`'s or reqwest's.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it. `B` is
/// inferred, as for [`BodyBytes`].
pub trait InMemory<B = Bytes> {
    /// A request that is signed in this one's stead.
    fn copy(&self) -> Result<Request<Bytes>, Error>;
    fn update(&mut self, uri: Uri, headers: HeaderMap) -> Result<(), Error>;
}

impl<B, T: BodyBytes<B>> InMemory<B> for Request<T> {
    fn copy(&self) -> Result<Request<Bytes>, Error> {
        let mut copy = Request::new(Bytes::copy_from_slice(self.body().body_bytes()));
        *copy.method_mut() = self.method().clone();
        *copy.uri_mut() = self.uri().clone();
        *copy.headers_mut() = self.headers().clone();
        *copy.extensions_mut() = self.extensions().clone();
        Ok(copy)
    }

    fn update(&mut self, uri: Uri, headers: HeaderMap) -> Result<(), Error> {
        *self.uri_mut() = uri;
        *self.headers_mut() = headers;
        Ok(())
    }
}

impl SigV4Layer {
    /// Signs one request in place, with this layer's cached credentials and clock.
    ///
    /// It takes an [`http::Request`] whose body is `AsRef<[u8]>` or `()`, or a `reqwest::Request` whose
    /// body is in memory. The body is left as it is, so where the layer would send chunks it signs
    /// the body's hash. To send the request again, sign it again.
    ///
    /// ```
    /// use tower_sigv4::{Credentials, SigV4Layer};
    ///
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), tower_sigv4::BoxError> {
    /// # let send = async |_| http::Response::new(());
    /// let layer = SigV4Layer::by_host(Credentials::new("AKIDEXAMPLE", "secret")?);
    /// let url = "https://xray.us-east-1.amazonaws.com/v1/traces";
    /// let mut request = http::Request::post(url).body(b"spans".to_vec())?;
    ///
    /// let receipt = layer.sign(&mut request).await?;
    /// assert!(request.headers().contains_key("authorization"));
    /// let response = send(request).await;
    /// receipt.observe(response.status(), response.headers());
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// The request is left as it was. [`Unsupported`](crate::ErrorKind::Unsupported) if the body is a stream or would
    /// have to be signed as events, and otherwise those of the layer in a stack.
    pub async fn sign<B>(&self, request: &mut impl InMemory<B>) -> Result<Receipt, Error> {
        let mut copy = request.copy()?.map(RequestBody::from);
        if copy.headers().contains_key(header::AUTHORIZATION) {
            // These are from an earlier signing, and the body may have changed since.
            let checksum = copy.extensions().get().copied().or(self.engine.settings.checksum);
            for name in
                checksum.map(Checksum::header_name).into_iter().chain([headers::CONTENT_SHA256])
            {
                copy.headers_mut().remove(name);
            }
        }
        let (signed, in_flight) = self.engine.run(copy, BodyAccess::ReadOnly).await?;
        let (head, _) = signed.into_parts();
        request.update(head.uri, head.headers)?;
        Ok(Receipt { credentials: self.engine.credentials.clone(), in_flight })
    }
}
