use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next};

#[cfg(wasm)]
use super::in_place::InMemory;
use super::{SigV4Layer, SkipSigning, receipt::InFlight};
#[cfg(not(wasm))]
use super::{
    plan::BodyAccess,
    request_builder::{Builder, RequestBuilderExt},
    reqwest::{from_signed, into_http},
};
use crate::{
    credentials::{Credentials, misplaced},
    error::{Error, signed_url},
    sign::{Checksum, Payload, Signer},
};

/// The same signing for a `reqwest_middleware` client.
///
/// Add it last, so that each attempt of a retry is signed afresh. Set one request's overrides with
/// `RequestBuilder::with_extension`.
///
/// ```
/// use tower_sigv4::{Credentials, SigV4Layer, Signer};
///
/// // reqwest follows redirects after signing, and would hand the session token to another host.
/// let client = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build()?;
/// let client = reqwest_middleware::ClientBuilder::new(client)
///     .with(SigV4Layer::new(Signer::new("es", "eu-west-1")?, Credentials::new("id", "secret")?))
///     .build();
/// # Ok::<(), tower_sigv4::BoxError>(())
/// ```
#[cfg_attr(not(wasm), async_trait::async_trait)]
#[cfg_attr(wasm, async_trait::async_trait(?Send))]
impl Middleware for SigV4Layer {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        let signed = self.sign_reqwest(request, extensions).await;
        let (request, in_flight) = signed.map_err(as_source)?;
        let result = next.run(request, extensions).await;
        let mut response = result.map_err(|error| match in_flight.hidden_cause(&error) {
            Some(cause) => as_source(cause),
            None => without_signed_url(error),
        })?;
        in_flight.on_response(&self.engine.credentials, &mut response);
        Ok(response)
    }
}

#[cfg(not(wasm))]
impl RequestBuilderExt for reqwest_middleware::RequestBuilder {}

#[cfg(not(wasm))]
impl Builder for reqwest_middleware::RequestBuilder {
    fn set_body(self, body: reqwest::Body) -> Self {
        self.body(body)
    }

    fn insert<T: Clone + Send + Sync + 'static>(self, value: T) -> Result<Self, Error> {
        Ok(self.with_extension(value))
    }
}

impl SigV4Layer {
    #[cfg(not(wasm))]
    async fn sign_reqwest(
        &self,
        request: Request,
        overrides: &Extensions,
    ) -> Result<(Request, InFlight), Error> {
        let mut request = into_http(request)?;
        self.copy_overrides(overrides, request.extensions_mut())?;
        let (request, in_flight) = self.engine.run(request, BodyAccess::Replace).await?;
        Ok((from_signed(request)?, in_flight))
    }

    /// In place, since a request's `fetch` options do not survive a conversion to `http`'s type.
    #[cfg(wasm)]
    async fn sign_reqwest(
        &self,
        mut request: Request,
        overrides: &Extensions,
    ) -> Result<(Request, InFlight), Error> {
        let mut signed = request.copy()?;
        self.copy_overrides(overrides, signed.extensions_mut())?;
        let receipt = self.sign(&mut signed).await?;
        let (head, _) = signed.into_parts();
        request.update(head.uri, head.headers)?;
        Ok((request, receipt.in_flight))
    }

    fn copy_overrides(&self, from: &Extensions, to: &mut Extensions) -> Result<(), Error> {
        misplaced::check(from)?;
        if let Some(cache) = self.engine.credentials.override_in(from) {
            to.insert(cache);
        }
        copy::<Signer>(from, to);
        copy::<Credentials>(from, to);
        copy::<Payload>(from, to);
        copy::<Checksum>(from, to);
        copy::<SkipSigning>(from, to);
        Ok(())
    }
}

fn without_signed_url(mut error: reqwest_middleware::Error) -> reqwest_middleware::Error {
    if let Some(url) = error.url_mut() {
        url.set_query(None);
    }
    if signed_url::shows_one(&error) { as_source(Error::of_client(error)) } else { error }
}

/// reqwest-middleware's error skips a level of the chain of sources, so this adds one for it to
/// skip. Otherwise [`Error::find`] would not see ours.
pub(crate) fn as_source(error: Error) -> reqwest_middleware::Error {
    match reqwest_middleware::Error::middleware(error) {
        reqwest_middleware::Error::Middleware(error) => {
            error.context("could not send the request").into()
        }
        other => other,
    }
}

pub(crate) fn copy<T: Clone + Send + Sync + 'static>(from: &Extensions, to: &mut Extensions) {
    if let Some(value) = from.get::<T>() {
        to.insert(value.clone());
    }
}
