//! Calls a JSON API through a stack of your own over reqwest: DynamoDB's `ListTables`.
//!
//! ```text
//! cargo run --example reqwest_json -- eu-west-1 https://dynamodb.eu-west-1.amazonaws.com/
//! ```

use std::env;

use serde_json::{Value, json};
use tower::ServiceBuilder;
use tower_sigv4::{BoxError, Credentials, Refusal, SendExt, SigV4Layer, Signer};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let (region, url) =
        env::args().nth(1).zip(env::args().nth(2)).ok_or("usage: reqwest_json REGION URL")?;

    // reqwest follows redirects after signing, and would hand the session token to another host.
    let http = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build()?;
    let client = ServiceBuilder::new()
        .layer(SigV4Layer::new(Signer::new("dynamodb", region)?, Credentials::from_env()?))
        .service(http.clone());

    // Build the request with reqwest, but send it through the layer: its own `send()` would not sign.
    let request = http
        .post(url)
        .header("content-type", "application/x-amz-json-1.0")
        .header("x-amz-target", "DynamoDB_20120810.ListTables")
        .json(&json!({ "Limit": 10 }));
    let output: Value = Refusal::check(client.send(request).await?).await?.json().await?;
    println!("{}", output["TableNames"]);
    Ok(())
}
