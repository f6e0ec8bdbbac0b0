//! Tests against a real S3 server, named by `AWS_ENDPOINT_URL` and the usual credentials.
//!
//! `any`, `uploads` and `downloads` should pass on every store that takes signed chunks. The others need what
//! only their server has. Each test makes a bucket of its own and leaves it there.

mod any;
mod ceph;
mod downloads;
mod seaweedfs;
mod slow_ceph;
mod swift;
mod uploads;

use std::{
    env,
    sync::atomic::{AtomicU32, Ordering},
    time::{SystemTime, UNIX_EPOCH},
};

use bytes::Bytes;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Full};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tokio::process::Command;
use tower::{Layer, ServiceExt};
use tower_sigv4::{BoxError, Credentials, SigV4Layer, Signer, escape_object_key};

use crate::support::{
    get, process,
    relay::{Fault, Relay},
    uplink::Uplink,
};

struct Bucket {
    name: String,
    url: String,
    layer: SigV4Layer,
}

impl Bucket {
    async fn create() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let endpoint = env::var("AWS_ENDPOINT_URL").expect("set AWS_ENDPOINT_URL");
        let signer = Signer::new("s3", env::var("AWS_REGION").expect("set AWS_REGION")).unwrap();
        let millis = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis();
        let name = format!("tower-sigv4-{millis}-{}", COUNT.fetch_add(1, Ordering::Relaxed));
        let layer = SigV4Layer::new(signer, Credentials::from_env().unwrap());
        let bucket =
            Self { url: format!("{}/{name}", endpoint.trim_end_matches('/')), name, layer };
        assert_ok(send(&bucket.layer, upload(&bucket.url, &Bytes::new())).await);
        bucket
    }

    fn url(&self, key: &str) -> String {
        format!("{}/{}", self.url, escape_object_key(key))
    }

    async fn read(&self, key: &str) -> Option<Bytes> {
        let response = send(&self.layer, get(&self.url(key)).map(Bytes::from)).await.unwrap();
        (response.status() != StatusCode::NOT_FOUND).then(|| assert_ok(Ok(response)).into_body())
    }

    async fn list(&self, query: &str) -> String {
        let response = assert_ok(
            send(&self.layer, get(&format!("{}?{query}", self.url)).map(Bytes::from)).await,
        );
        String::from_utf8(response.into_body().into()).unwrap()
    }

    /// A relay to the server, and the URL of `key` through it.
    async fn relay(&self, fault: Fault, key: &str) -> (Relay, String) {
        let relay = Relay::start(self.address(), fault).await;
        let url = relay.url(&format!("/{}/{key}", self.name));
        (relay, url)
    }

    /// An uplink to the server, and the URL of `key` through it.
    async fn uplink(&self, key: &str) -> (Uplink, String) {
        let uplink = Uplink::start(&self.address()).await;
        let url = format!("http://{}/{}/{key}", uplink.address, self.name);
        (uplink, url)
    }

    fn address(&self) -> String {
        let rest = self.url.strip_prefix("http://").expect("a relay needs plain HTTP");
        let host = rest.split('/').next().unwrap();
        if host.contains(':') { host.to_owned() } else { format!("{host}:80") }
    }
}

/// An example, with this server's credentials.
fn example(name: &str, args: &[&str]) -> Command {
    let mut command = process::example(name, args);
    command.envs(env::vars().filter(|(name, _)| name.starts_with("AWS_")));
    command
}

fn upload(url: &str, data: &Bytes) -> Request<Bytes> {
    Request::put(url).body(data.clone()).unwrap()
}

async fn send(layer: &SigV4Layer, request: Request<Bytes>) -> Result<Response<Bytes>, BoxError> {
    let tls = hyper_rustls::HttpsConnectorBuilder::new()
        .with_provider_and_native_roots(rustls::crypto::aws_lc_rs::default_provider())?;
    let client =
        Client::builder(TokioExecutor::new()).build(tls.https_or_http().enable_http1().build());
    let (head, body) = layer.layer(client).oneshot(request.map(Full::new)).await?.into_parts();
    Ok(Response::from_parts(head, body.collect().await?.to_bytes()))
}

#[track_caller]
fn assert_ok(result: Result<Response<Bytes>, BoxError>) -> Response<Bytes> {
    let response = result.unwrap();
    assert!(response.status().is_success(), "{response:?}");
    response
}
