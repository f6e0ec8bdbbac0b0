//! Streams a model's response from Bedrock's `converse-stream`.
//!
//! ```text
//! cargo run --example bedrock -- REGION MODEL PROMPT [ENDPOINT]
//! ```

use std::io::Write;

use anyhow::{bail, ensure};
use serde_json::{Value, json};
use tower_sigv4::{Config, escape_path_segment, event_stream::Messages};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [region, model, prompt, endpoint @ ..] = &args[..] else {
        bail!("usage: bedrock REGION MODEL PROMPT [ENDPOINT]");
    };
    let mut bedrock = Config::load()?.client_in("bedrock-runtime", region)?;
    if let Some(endpoint) = endpoint.first() {
        bedrock = bedrock.with_endpoint(endpoint)?;
    }

    // A model may be named by an ARN, whose slashes are part of the name.
    let path = format!("/model/{}/converse-stream", escape_path_segment(model));
    let question = json!({"messages": [{"role": "user", "content": [{"text": prompt}]}]});
    let response = bedrock.post(path).json(&question).send().await?;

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
