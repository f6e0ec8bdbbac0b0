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
    let keys = file_of(keys);
    let empty = file_of("");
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
    let server = Recorder::start(move |_| status(200, &answer.to_string())).await;
    let empty = file_of("");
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

#[tokio::test]
async fn a_mistake_is_named_each_time_and_a_mended_or_rotated_file_is_seen() {
    let keys = file_of("");
    let empty = file_of("");
    let variables = [
        ("AWS_SHARED_CREDENTIALS_FILE", path(&keys)),
        ("AWS_CONFIG_FILE", path(&empty)),
        ("AWS_PROFILE", "work"),
    ];
    with_env(&variables, async || {
        let layer = SigV4Layer::new(signer("s3"), AwsProvider::default_chain());
        let save = |text: &str| {
            std::fs::write(std::env::var("AWS_SHARED_CREDENTIALS_FILE").unwrap(), text).unwrap();
            layer.invalidate_credentials();
        };
        for (text, cause) in [
            ("[other]\naws_access_key_id=A", "`work`"),
            ("[work]\naws_access_key_id=A", "aws_secret_access_key"),
        ] {
            save(text);
            let error = chain(&*signed(&layer, get(URL)).await.unwrap_err());
            assert!(error.contains(cause), "{error}");
        }
        for id in ["FIRST", "SECOND"] {
            // Invalidations are rationed.
            tokio::time::pause();
            tokio::time::advance(MINUTE).await;
            tokio::time::resume();
            save(&format!("[work]\naws_access_key_id={id}\naws_secret_access_key=secret"));
            assert!(
                authorization(&signed(&layer, get(URL)).await.unwrap(), "Credential")
                    .starts_with(id)
            );
        }
    })
    .await;
}

#[tokio::test]
async fn container_credentials_outlast_their_expiry_in_an_outage() {
    let is_down = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    let empty = file_of("");
    let server = Recorder::start(move |_| match is_down.swap(true, std::sync::atomic::Ordering::SeqCst) {
        true => status(404, ""),
        false => status(200, r#"{"AccessKeyId": "A", "SecretAccessKey": "s", "Token": "t", "Expiration": "2020-01-01T00:00:00Z"}"#),
    })
    .await;
    let variables = [
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &*format!("{}/credentials", server.url)),
        ("AWS_SHARED_CREDENTIALS_FILE", path(&empty)),
        ("AWS_CONFIG_FILE", path(&empty)),
    ];
    with_env(&variables, async || {
        let provider = AwsProvider::default_chain();
        let layer = SigV4Layer::new(signer("s3"), provider.clone());
        signed(&layer, get(URL)).await.unwrap();
        provider.credentials().await.unwrap_err();
        layer.invalidate_credentials();
        assert_eq!(header(&signed(&layer, get(URL)).await.unwrap(), "x-amz-security-token"), "t");
    })
    .await;
}
