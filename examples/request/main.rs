//! A small curl that signs, with credentials from wherever the AWS CLI finds them.
//!
//! ```text
//! cargo run --example request -- s3://my-bucket/key
//! cargo run --example request -- -d 'Action=GetCallerIdentity&Version=2011-06-15' https://sts.eu-west-1.amazonaws.com/
//! ```

mod args;
#[path = "../common/mod.rs"]
mod common;
mod output;

use std::{process::ExitCode, time::Duration};

use bytes::Bytes;
use clap::Parser;
use http::{Request, Response, Uri};
use http_body_util::BodyExt;
use tower::ServiceBuilder;
use tower_sigv4::{
    BoxError, Config, FileBody, RequestBuilderExt, RetryLayer, S3ExpressLayer, SendExt, SigV4Layer,
    Signer,
};

use crate::{
    args::{Args, Client, Mode},
    common::Http,
};

#[tokio::main]
async fn main() -> ExitCode {
    common::report(run(Args::parse()).await)
}

async fn run(args: Args) -> Result<(), BoxError> {
    let config = common::load_config(args.profile.as_deref())?;
    let uri =
        common::parse_url(&args.url, &config, args.region.as_deref().filter(|_| !args.sigv4a))
            .await?;
    let signer = signer(&args, &uri, &config).await?.with_explanations(args.explain);
    let is_s3 = args::is_s3(&signer);
    let head = args.request_head(uri, &signer)?;
    let mut layer = SigV4Layer::new(signer, config).with_credentials_timeout(common::PATIENCE);
    if let Some(bytes) = args.chunk_size {
        layer = layer.with_chunk_size(bytes)?;
    }

    if let Some(seconds) = args.presign {
        let is_signed = !is_s3 || args.payload == Mode::Hashed;
        let body =
            if is_signed { args.body().await?.collect().await?.to_bytes() } else { Bytes::new() };
        return presign(&layer, head.map(|()| body), Duration::from_secs(seconds)).await;
    }

    let body = args.body().await?;
    let stack = ServiceBuilder::new().layer(RetryLayer::new()).layer(S3ExpressLayer::new(layer));
    match args.client {
        Client::Hyper => {
            let client = stack.service(common::http_client(Http::OneOrTwo));
            output::print(&args, client.send(head.map(|()| body)).await?).await
        }
        Client::Reqwest => {
            if is_s3 && reqwest_changes(head.uri().path()) {
                return Err(
                    "reqwest would change this path and reach another key; use --client hyper"
                        .into(),
                );
            }
            // reqwest follows redirects after signing, and would hand the token to another host.
            let http =
                reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build()?;
            let mut request =
                reqwest::RequestBuilder::from_parts(http.clone(), head.map(|()| body).try_into()?);
            if let Some(path) = &args.data_file {
                request = request.file(FileBody::open(path).await?)?;
            }
            output::print(&args, Response::from(stack.service(http).send(request).await?)).await
        }
    }
}

async fn signer(args: &Args, uri: &Uri, config: &Config) -> Result<Signer, BoxError> {
    let told = Signer::from_host(uri.host().unwrap_or_default());
    let unknown = |flag: &str| {
        told.as_ref().err().map(|error| format!("{error} (give {flag})")).unwrap_or_default()
    };
    let told = told.as_ref().ok();
    let is_object = args.url.starts_with("s3://");
    let service =
        args.service.as_deref().or(told.map(Signer::service)).or(is_object.then_some("s3"));
    let service = service.ok_or_else(|| unknown("--service"))?;
    let region = match args.region.as_deref().or(told.map(Signer::region)) {
        Some(region) => region.to_owned(),
        None => common::region(config)
            .await?
            .or(is_object.then(|| "us-east-1".to_owned()))
            .ok_or_else(|| unknown("--region"))?,
    };
    if args.sigv4a || told.is_some_and(|told| told.region() == "*") {
        return Ok(Signer::sigv4a(service, region.split(',').map(str::trim))?);
    }
    Ok(Signer::new(service, region)?)
}

/// reqwest's URL type drops dot segments and turns `\` into `/`, before the layer can see it.
fn reqwest_changes(path: &str) -> bool {
    let path = path.to_ascii_lowercase().replace("%2e", ".");
    path.contains('\\') || path.split('/').any(|segment| matches!(segment, "." | ".."))
}

async fn presign(
    layer: &SigV4Layer,
    request: Request<Bytes>,
    lifetime: Duration,
) -> Result<(), BoxError> {
    let presigned = layer.presign(&request, lifetime).await?;
    if let Some(explanation) = presigned.signature().explanation() {
        eprintln!("{explanation}\n");
    }
    for name in presigned.headers().keys() {
        eprintln!("note: the sender must add the `{name}` header");
    }
    println!("{}", presigned.url());
    Ok(())
}
