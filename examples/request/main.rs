//! A small curl that signs, with credentials from wherever the AWS CLI finds them.
//!
//! ```text
//! cargo run --example request -- s3://my-bucket/key
//! cargo run --example request -- -d 'Action=GetCallerIdentity&Version=2011-06-15' https://sts.eu-west-1.amazonaws.com/
//! ```

mod args;
#[path = "../common/connect.rs"]
mod connect;
mod hyper;
mod output;
mod target;

use std::{error::Error, iter, process::ExitCode, time::Duration};

use bytes::Bytes;
use clap::Parser;
use http::{Request, Response};
use http_body_util::BodyExt;
use tower::ServiceBuilder;
use tower_sigv4::{
    Attempts, BoxError, Config, ConfigBuilder, FileBody, Payload, RetryLayer, S3ExpressLayer,
    SendExt, SigV4Layer,
};

use crate::args::{Args, Client, Mode};

/// How long to wait for credentials, since a person may be typing a code.
const CREDENTIALS_TIMEOUT: Duration = Duration::from_secs(300);

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = run(Args::parse()).await else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    for cause in iter::successors(error.source(), |&cause: &&dyn Error| cause.source()) {
        eprintln!("  caused by: {cause}");
    }
    ExitCode::FAILURE
}

async fn run(args: Args) -> Result<(), BoxError> {
    let config = args.profile.iter().fold(Config::builder(), ConfigBuilder::profile).load()?;
    let uri = target::uri(&args, &config).await?;
    let signer = target::signer(&args, &uri, &config).await?.with_explanations(args.explain);
    let is_s3 = args::is_s3(&signer);
    let head = args.request_head(uri, &signer)?;
    let mut layer =
        SigV4Layer::new(signer, config.clone()).with_credentials_timeout(CREDENTIALS_TIMEOUT);
    if let Some(bytes) = args.chunk_size {
        layer = layer.with_chunk_size(bytes)?;
    }

    if let Some(seconds) = args.presign {
        let is_signed = !is_s3 || args.payload == Mode::Hashed;
        let body =
            if is_signed { args.body().await?.collect().await?.to_bytes() } else { Bytes::new() };
        return presign(&layer, head.map(|()| body), Duration::from_secs(seconds)).await;
    }

    let needs_hyper = reqwest_changes(head.uri().path());
    match args.client.unwrap_or(if needs_hyper { Client::Hyper } else { Client::Reqwest }) {
        Client::Reqwest if needs_hyper && is_s3 => {
            Err("reqwest would change this path and reach another key; use --client hyper".into())
        }
        Client::Reqwest => {
            // The flags may name any signing name, so `layer` takes the place of the client's own
            // signing. The service chooses only the rest: S3's is HTTP/1.1, with S3 Express.
            let service = if is_s3 { "s3" } else { "execute-api" };
            let url = reqwest::Url::parse(&head.uri().to_string())?;
            let client = (config.client_in(service, target::DEFAULT_REGION)?)
                .with_endpoint(url.origin().ascii_serialization())?
                .map_signing_layer(|_| layer);
            let mut request = (client.request(head.method().clone(), url))
                .headers(head.headers().clone())
                .extension(Attempts(args.attempts))
                .extension(Payload::from(args.payload));
            if let Some(checksum) = args.checksum {
                request = request.extension(checksum);
            }
            let request = match &args.data_file {
                Some(path) => request.file(FileBody::open(path).await?),
                None => request.body(args.body().await?),
            };
            output::print(&args, Response::from(request.send_unchecked().await?)).await
        }
        Client::Hyper => {
            let stack = ServiceBuilder::new().layer(RetryLayer::new());
            let client = stack.layer(S3ExpressLayer::new(layer)).service(hyper::client());
            let body = args.body().await?;
            output::print(&args, client.send(head.map(|()| body)).await?).await
        }
    }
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
