//! Streams a model's response from Bedrock's `converse-stream`.
//!
//! ```text
//! cargo run --example bedrock -- REGION MODEL PROMPT [ENDPOINT]
//! ```

use std::io::Write;

use anyhow::{bail, ensure};
use serde_json::{Value, json};
use tower::ServiceBuilder;
use tower_sigv4::{
    Credentials, Refusal, RetryLayer, SendExt, SigV4Layer, Signer, event_stream::Messages,
};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [region, model, prompt, endpoint @ ..] = &args[..] else {
        bail!("usage: bedrock REGION MODEL PROMPT [ENDPOINT]");
    };
    let endpoint = endpoint
        .first()
        .cloned()
        .unwrap_or(format!("https://bedrock-runtime.{region}.amazonaws.com"));

    // reqwest follows redirects after signing, and would hand the session token to another host.
    let http = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build()?;
    let aws = ServiceBuilder::new()
        .layer(RetryLayer::new())
        .layer(SigV4Layer::new(Signer::new("bedrock", region)?, Credentials::from_env()?))
        .service(http.clone());

    // A model may be named by an ARN, whose slashes are part of the name.
    let url = format!("{endpoint}/model/{}/converse-stream", model.replace('/', "%2F"));
    let question = json!({"messages": [{"role": "user", "content": [{"text": prompt}]}]});
    let response = Refusal::check(aws.send(http.post(url).json(&question)).await?).await?;

    let mut messages = Messages::from(response);
    let mut has_stopped = false;
    while let Some(message) = messages.message().await? {
        let event: Value = serde_json::from_slice(message.payload())?;
        print!("{}", event["delta"]["text"].as_str().unwrap_or_default());
        std::io::stdout().flush()?;
        has_stopped |= event.get("stopReason").is_some();
    }
    println!();
    ensure!(has_stopped, "the stream ended before the model did");
    Ok(())
}
