use std::{future::poll_fn, task::Poll};

use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next};

use super::{
    SigV4Layer, SkipSigning,
    reqwest::{from_signed, into_http},
    signing::{Progress, Receipt},
};
use crate::{
    credentials::Credentials,
    error::Error,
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
#[async_trait::async_trait]
impl Middleware for SigV4Layer {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        let signed = self.sign_reqwest(request, extensions).await;
        let (request, receipt) = signed.map_err(as_source)?;
        let mut response = next.run(request, extensions).await?;
        if let Some(receipt) = receipt {
            self.finish(receipt, &mut response);
        }
        Ok(response)
    }
}

impl SigV4Layer {
    async fn sign_reqwest(
        &self,
        request: Request,
        overrides: &Extensions,
    ) -> Result<(Request, Option<Receipt>), Error> {
        let mut request = into_http(request)?;
        let own = request.extensions_mut();
        copy::<Signer>(overrides, own);
        copy::<Credentials>(overrides, own);
        copy::<Payload>(overrides, own);
        copy::<Checksum>(overrides, own);
        copy::<SkipSigning>(overrides, own);

        let mut slot = Some(self.start(request)?);
        poll_fn(|cx| {
            let progress = match slot.take().expect("polled after completion") {
                Progress::Waiting(waiting) => self.resume(waiting, cx)?,
                signed => signed,
            };
            let Progress::Signed(request, receipt) = progress else {
                slot = Some(progress);
                return Poll::Pending;
            };
            Poll::Ready(Ok((from_signed(request)?, receipt)))
        })
        .await
    }
}

/// reqwest-middleware's error skips a level of the chain of sources, so this adds one for it to
/// skip. Otherwise [`Error::find`] would not see ours.
fn as_source(error: Error) -> reqwest_middleware::Error {
    match reqwest_middleware::Error::middleware(error) {
        reqwest_middleware::Error::Middleware(error) => {
            error.context("could not sign the request").into()
        }
        other => other,
    }
}

fn copy<T: Clone + Send + Sync + 'static>(from: &Extensions, to: &mut Extensions) {
    if let Some(value) = from.get::<T>() {
        to.insert(value.clone());
    }
}
