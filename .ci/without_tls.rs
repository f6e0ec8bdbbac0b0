//! Checks what a program is told if it has left out reqwest's TLS back end.
//!
//! No test can, since the dev-dependencies turn TLS on. `.ci/run` compiles this against a build of
//! the library alone. Nothing is sent.

use std::{
    pin::pin,
    task::{Context, Poll, Waker},
};

use tower_sigv4::{Config, Error, ErrorKind, ServiceClient};

fn client(variable: (&str, &str)) -> Result<ServiceClient, Error> {
    // With keys, the instance is not asked for a region, which would happen on another thread.
    let keys = [("AWS_ACCESS_KEY_ID", "id"), ("AWS_SECRET_ACCESS_KEY", "secret")];
    let variables = [("AWS_EC2_METADATA_DISABLED", "true"), variable].into_iter().chain(keys);
    let config = Config::builder().environment(variables).load()?;
    match pin!(config.client("s3")).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(client) => client,
        Poll::Pending => panic!("with a region or an endpoint there is nothing to wait for"),
    }
}

fn main() {
    let on_aws = client(("AWS_REGION", "eu-west-1"));
    let on_emulator = client(("AWS_ENDPOINT_URL", "http://127.0.0.1:9000")).expect("needs no TLS");
    for result in [on_aws, on_emulator.with_endpoint("https://127.0.0.1:9000")] {
        let error = result.expect_err("https needs TLS");
        assert_eq!(error.kind(), ErrorKind::InvalidConfig);
        assert!(error.to_string().contains("add `reqwest` to your dependencies"), "{error}");
    }
}
