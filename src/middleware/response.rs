use http::{HeaderMap, Response, StatusCode};

/// An HTTP client's response: `http`'s or reqwest's.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait HttpResponse {
    type Body;

    fn head(&self) -> (StatusCode, &HeaderMap);
    #[cfg(not(wasm))]
    fn extensions_mut(&mut self) -> &mut http::Extensions;
    /// Inserts an extension, if this kind of response has any.
    fn attach(&mut self, extension: impl Clone + Send + Sync + 'static);
    fn into_http(self) -> Response<Self::Body>;
}

impl<B> HttpResponse for Response<B> {
    type Body = B;

    fn head(&self) -> (StatusCode, &HeaderMap) {
        (self.status(), self.headers())
    }

    #[cfg(not(wasm))]
    fn extensions_mut(&mut self) -> &mut http::Extensions {
        self.extensions_mut()
    }

    fn attach(&mut self, extension: impl Clone + Send + Sync + 'static) {
        self.extensions_mut().insert(extension);
    }

    fn into_http(self) -> Self {
        self
    }
}
