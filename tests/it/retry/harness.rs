//! A server in memory, behind the retry and signing layers.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use http::{Request, Response};
use tokio::time::Instant;
use tower::{ServiceBuilder, service_fn};
use tower_sigv4::{BoxError, Error, RetryBody, RetryLayer, SendExt, SigV4Layer, SignedBody};

use crate::support::{body::*, *};

pub type Outcome = Result<Response<Script>, BoxError>;

pub fn respond(status: u16, code: &str) -> Outcome {
    let body = format!("<Error><Code>{code}</Code></Error>");
    Ok(Response::builder().status(status).body(Script::frames(&body.into(), 8))?)
}

pub fn with_header(outcome: Outcome, name: &'static str, value: impl ToString) -> Outcome {
    outcome.map(|mut response| {
        (response.headers_mut().insert(name, value.to_string().parse().unwrap()), response).1
    })
}

/// Returns the result, and when each attempt arrived. The server gets the request and its number.
pub async fn send(
    retry: &RetryLayer,
    signer: &SigV4Layer,
    request: Request<String>,
    server: impl Fn(&Request<SignedBody<String>>, usize) -> Outcome + Clone + Send + 'static,
) -> (Result<Response<RetryBody<Script>>, Error>, Vec<Duration>) {
    let arrivals = Arc::new(Mutex::new(Vec::new()));
    let began = Instant::now();
    let log = Arc::clone(&arrivals);
    let server = service_fn(move |request| {
        let mut log = log.lock().unwrap();
        log.push(began.elapsed());
        std::future::ready(server(&request, log.len() - 1))
    });
    let result =
        ServiceBuilder::new().layer(retry).layer(signer).service(server).send(request).await;
    (result, arrivals.lock().unwrap().clone())
}

pub async fn attempts(
    retry: &RetryLayer,
    request: Request<String>,
    server: impl Fn() -> Outcome + Clone + Send + 'static,
) -> usize {
    let signer =
        SigV4Layer::by_host(async || Ok(credentials())).with_fallback_signer(signer("execute-api"));
    send(retry, &signer.with_clock(time), request, move |_, _| server()).await.1.len()
}
