//! Errors that a service's model marks as retryable.

use std::collections::BTreeSet;

use http::Request;
use serde_json::Value;
use tower_sigv4::{RetryLayer, SigV4Layer, Signer};

use super::harness::*;
use crate::support::*;

async fn is_retried(service: &str, status: u16, code: &str) -> bool {
    let signer = SigV4Layer::new(Signer::new(service, "us-east-1").unwrap(), credentials());
    let code = code.to_owned();
    let server = move |_: &Request<_>, _| respond(status, &code);
    send(&RetryLayer::new(), &signer, get(URL), server).await.1.len() > 1
}

#[tokio::test(start_paused = true)]
async fn a_conflict_is_retried_only_where_its_service_says_so() {
    assert!(is_retried("dynamodb", 409, "ReplicatedWriteConflictException").await);
    assert!(is_retried("mediaconnect", 409, "ConflictException").await);
    assert!(!is_retried("bedrock", 409, "ConflictException").await);
}

#[tokio::test(start_paused = true)]
#[ignore = "needs the output of `.ci/retries.py modeled` in the file SIGV4_MODELED_ERRORS"]
async fn modeled_errors_are_retried_as_in_botocore() {
    let path = std::env::var_os("SIGV4_MODELED_ERRORS").expect("set SIGV4_MODELED_ERRORS");
    let cases: Vec<Value> = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let marked: Vec<_> = cases.iter().filter(|case| case["is_marked"] == true).collect();
    assert!(marked.len() > 200 && cases.len() > 3000, "{} of {}", marked.len(), cases.len());

    let mut only_ours = BTreeSet::new();
    for case in &cases {
        let service = case["service"].as_str().unwrap();
        let code = case["code"].as_str().unwrap();
        let status = case["status"].as_u64().unwrap() as u16;
        let ours = is_retried(service, status, code).await;
        assert!(ours || case["retried"] == false, "{case}");
        // Several models can share a signing name, which is all that the layer sees.
        let is_marked = |other: &&Value| other["service"] == service && other["code"] == code;
        if ours && case["retried"] == false && !marked.iter().any(is_marked) {
            only_ours.insert(if status == 429 { "429" } else { code });
        }
    }
    // botocore leaves a 429 whose model does not mark it, and Cloud Directory's conflict.
    assert_eq!(only_ours, BTreeSet::from(["429", "RetryableConflictException"]));
}
