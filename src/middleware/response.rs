use http::{Extensions, HeaderMap, Response, StatusCode};

/// An HTTP client's response: `http`'s or reqwest's.
///
/// It is public only so that it can stand in a bound. Nothing outside the crate can name it.
pub trait HttpResponse {
    fn head(&self) -> (StatusCode, &HeaderMap);
    fn extensions_mut(&mut self) -> &mut Extensions;
}

impl<B> HttpResponse for Response<B> {
    fn head(&self) -> (StatusCode, &HeaderMap) {
        (self.status(), self.headers())
    }

    fn extensions_mut(&mut self) -> &mut Extensions {
        self.extensions_mut()
    }
}
