use http::{Extensions, HeaderMap, Response, StatusCode};

/// An HTTP client's response: `http`'s or reqwest's.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait HttpResponse {
    type Body;

    fn head(&self) -> (StatusCode, &HeaderMap);
    fn extensions_mut(&mut self) -> &mut Extensions;
    fn into_http(self) -> Response<Self::Body>;
}

impl<B> HttpResponse for Response<B> {
    type Body = B;

    fn head(&self) -> (StatusCode, &HeaderMap) {
        (self.status(), self.headers())
    }

    fn extensions_mut(&mut self) -> &mut Extensions {
        self.extensions_mut()
    }

    fn into_http(self) -> Self {
        self
    }
}
