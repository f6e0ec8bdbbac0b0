//! The headers that a client adds by itself.

use tower_sigv4::{CredentialCache, ErrorKind, SkipSigning};

use super::*;
use crate::support::server::*;

async fn client_with(
    server: &Recorder,
    service: &str,
    variables: &[(&str, &str)],
) -> ServiceClient {
    let variables = [&[("AWS_ENDPOINT_URL", &*server.url), ("NO_PROXY", "*")], variables].concat();
    config(&variables).client(service).await.unwrap()
}

#[tokio::test]
async fn there_is_a_user_agent_that_can_be_replaced() {
    let server = Recorder::ok().await;
    let sqs = client_with(&server, "sqs", &[]).await;
    let named = sqs.clone().with_header("user-agent", "backup/1").unwrap();
    for (request, expected) in [
        (sqs.get("/"), concat!("tower-sigv4/", env!("CARGO_PKG_VERSION"))),
        (named.get("/"), "backup/1"),
        (named.get("/").header("user-agent", "own"), "own"),
    ] {
        request.send().await.unwrap();
        assert_eq!(header(&server.only(), "user-agent"), expected);
    }
}

#[tokio::test]
async fn a_default_header_is_signed_and_goes_to_no_other_host() {
    const PAYER: &str = "x-amz-request-payer";
    let (server, other) = (Recorder::ok().await, Recorder::ok().await);
    let s3 = client_with(&server, "s3", &[]).await.with_header(PAYER, "requester").unwrap();
    s3.get("/b/k").send().await.unwrap();
    let sent = server.only();
    assert_eq!(header(&sent, PAYER), "requester");
    assert!(authorization(&sent, "SignedHeaders").contains(PAYER));
    assert_eq!(s3.get("/b/k").presign(MINUTE).await.unwrap().headers()[PAYER], "requester");

    s3.get("/b/k?X-Amz-Signature=theirs").send().await.unwrap();
    s3.get(&other.url).extension(SkipSigning).send().await.unwrap();
    assert!([server.only(), other.only()].iter().all(|sent| !sent.headers().contains_key(PAYER)));
    assert_eq!(kind(s3.with_header(PAYER, "a\nb")), ErrorKind::InvalidRequest);
}

#[tokio::test]
async fn a_lambda_functions_trace_id_is_passed_on() {
    const TRACE: &str = "x-amzn-trace-id";
    let variables =
        [("_X_AMZN_TRACE_ID", "Root=1-a;Lineage=b:0|c é"), ("AWS_LAMBDA_FUNCTION_NAME", "f")];
    with_env(&variables, async || {
        let server = Recorder::ok().await;
        let of_process = Config::load().unwrap().client_in("sqs", "eu-west-1").unwrap();
        let of_process =
            of_process.with_endpoint(&server.url).unwrap().with_credentials(credentials());
        for sqs in [of_process, client_with(&server, "sqs", &variables).await] {
            sqs.post("/").send().await.unwrap();
            assert_eq!(header(&server.only(), TRACE), "Root=1-a;Lineage=b:0%7Cc%20%C3%A9");
            sqs.post("/").header(TRACE, "own").send().await.unwrap();
            assert_eq!(header(&server.only(), TRACE), "own");
        }
        client_with(&server, "sqs", &variables[..1]).await.post("/").send().await.unwrap();
        assert!(!server.only().headers().contains_key(TRACE), "this is no Lambda function");
    })
    .await;
}

#[tokio::test]
async fn bedrocks_api_key_takes_the_place_of_a_signature() {
    let (server, other) = (Recorder::ok().await, Recorder::ok().await);
    let key = [("AWS_BEARER_TOKEN_BEDROCK", "api-key")];
    let keyless = [key[0], ("AWS_ACCESS_KEY_ID", ""), ("AWS_SECRET_ACCESS_KEY", "")];
    for service in ["bedrock", "bedrock-runtime"] {
        let bedrock = client_with(&server, service, &keyless).await;
        bedrock.post("/").send().await.unwrap();
        assert_eq!(header(&server.only(), "authorization"), "Bearer api-key");
        assert!(!format!("{bedrock:?}").contains("api-key"));

        assert_eq!(kind(bedrock.post(&other.url).send().await), ErrorKind::UnknownHost);
        bedrock.post(&other.url).extension(SkipSigning).send().await.unwrap();
        assert!(!other.only().headers().contains_key("authorization"));
    }
    // Credentials that the code names outrank it, and the agents' services take no key.
    let bedrock = client_with(&server, "bedrock-runtime", &key).await;
    for request in [
        bedrock.post("/").credentials(&CredentialCache::new(credentials())),
        bedrock.clone().with_credentials(credentials()).post("/"),
        client_with(&server, "bedrock-agent-runtime", &key).await.post("/"),
    ] {
        request.send().await.unwrap();
        assert!(authorization(&server.only(), "Credential").starts_with(KEY_ID));
    }
}
