//! AWS's default chain, with instance metadata turned off.

use std::time::{Duration, UNIX_EPOCH};

use tower_sigv4::{AwsProvider, CredentialProvider, ErrorKind, SigV4Layer};

use crate::support::{process::*, server::*, *};

async fn assert_signs_with_a_token(provider: AwsProvider) {
    let request =
        sent(&SigV4Layer::new(signer("s3"), provider).with_clock(time), get(URL)).await.unwrap();
    assert_eq!(header(&request, "x-amz-security-token"), "token");
    peer::verify(&request, "s3");
}

#[tokio::test]
async fn the_chain_reads_a_profile() {
    let keys = format!(
        "[work]\naws_access_key_id={KEY_ID}\naws_secret_access_key={SECRET}\naws_session_token=token\n"
    );
    let (keys, empty) = (file_of(keys), file_of(""));
    let variables = [
        ("AWS_SHARED_CREDENTIALS_FILE", path(&keys)),
        ("AWS_CONFIG_FILE", path(&empty)),
        ("AWS_PROFILE", "work"),
    ];
    with_env(&variables, async || assert_signs_with_a_token(AwsProvider::default_chain()).await)
        .await;
}

#[tokio::test]
async fn the_chain_asks_the_container_endpoint() {
    let answer = serde_json::json!({
        "AccessKeyId": KEY_ID, "SecretAccessKey": SECRET, "Token": "token", "Expiration": "2100-01-01T00:00:00Z",
    });
    let (server, empty) =
        (Recorder::start(move |_| status(200, &answer.to_string())).await, file_of(""));
    let variables = [
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &*format!("{}/credentials", server.url)),
        ("AWS_SHARED_CREDENTIALS_FILE", path(&empty)),
        ("AWS_CONFIG_FILE", path(&empty)),
    ];
    with_env(&variables, async || {
        let provider = AwsProvider::default_chain();
        assert_eq!(
            provider.credentials().await.unwrap().expires_at(),
            Some(UNIX_EPOCH + Duration::from_secs(4_102_444_800))
        );
        assert_signs_with_a_token(provider).await;
    })
    .await;
}

#[tokio::test]
async fn an_empty_chain_is_an_error() {
    let empty = file_of("");
    with_env(
        &[("AWS_SHARED_CREDENTIALS_FILE", path(&empty)), ("AWS_CONFIG_FILE", path(&empty))],
        async || {
            let layer = SigV4Layer::new(signer("s3"), AwsProvider::default_chain());
            assert_eq!(kind(signed(&layer, get(URL)).await), ErrorKind::CredentialsUnavailable);
        },
    )
    .await;
}

#[tokio::test]
async fn any_sdk_provider_serves() {
    let theirs = aws_credential_types::Credentials::new(
        KEY_ID,
        SECRET,
        Some("token".to_owned()),
        None,
        "test",
    );
    assert_signs_with_a_token(AwsProvider::new(theirs)).await;
}
