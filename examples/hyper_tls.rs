//! Downloads an S3 object through hyper over TLS.
//!
//! ```text
//! cargo run --example hyper_tls -- us-east-1 https://my-bucket.s3.us-east-1.amazonaws.com/key
//! ```

use std::{env, io::Write};

use http_body_util::{BodyExt, Empty};
use hyper_rustls::HttpsConnectorBuilder;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use rustls::crypto::aws_lc_rs::default_provider;
use tower::ServiceBuilder;
use tower_sigv4::{BoxError, Credentials, SendExt, SigV4Layer, Signer};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let (region, url) =
        env::args().nth(1).zip(env::args().nth(2)).ok_or("usage: hyper_tls REGION URL")?;

    let tls = HttpsConnectorBuilder::new()
        .with_provider_and_native_roots(default_provider())?
        .https_only()
        .enable_all_versions();
    let client = ServiceBuilder::new()
        .layer(SigV4Layer::new(Signer::new("s3", region)?, Credentials::from_env()?))
        .service(Client::builder(TokioExecutor::new()).build(tls.build()));

    let request = http::Request::get(url).body(Empty::<bytes::Bytes>::new())?;
    let (head, mut body) = client.send(request).await?.into_parts();
    if !head.status.is_success() {
        return Err(format!("the server answered {}", head.status).into());
    }
    while let Some(frame) = body.frame().await {
        std::io::stdout().write_all(&frame?.into_data().unwrap_or_default())?;
    }
    Ok(())
}
