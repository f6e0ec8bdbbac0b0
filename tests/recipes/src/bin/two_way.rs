//! The guide's note on two-way gRPC streams: `two_way URL SERVICE [unsigned]` keeps its stream open,
//! and prints whether a reply came all the same.

use std::{env, time::Duration};

use futures_util::{StreamExt, stream};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};
use tower::Layer;
use tower_sigv4::{Config, Payload, SigV4Layer, Signer};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = env::args().collect();
    let payload = if arguments.len() > 3 { Payload::Unsigned } else { Payload::Auto };
    let config = Config::load()?;
    // So that the time limit below does not cover the call to STS.
    config.credential_cache().credentials().await?;
    let signer = Signer::new(&arguments[2], config.region().await?)?;
    let layer = SigV4Layer::new(signer, config.credential_cache()).with_payload(payload);
    let http = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
    let mut grpc = tonic::client::Grpc::with_origin(layer.layer(http), arguments[1].parse()?);

    let requests = stream::iter([HealthCheckRequest::default()]).chain(stream::pending());
    let codec = tonic_prost::ProstCodec::<_, HealthCheckResponse>::default();
    let first_reply = async {
        let call = grpc.streaming(tonic::Request::new(requests), "/test.Chat/Talk".parse()?, codec);
        anyhow::Ok(call.await?.into_inner().message().await?)
    };
    match tokio::time::timeout(Duration::from_secs(3), first_reply).await {
        Ok(reply) => println!("{:?}", reply?.map(|reply| reply.status())),
        Err(_) => println!("no reply"),
    }
    Ok(())
}
