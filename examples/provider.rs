//! A credential provider of your own: a JSON file that another process rotates.
//!
//! ```text
//! echo '{"id": "AKIDEXAMPLE", "secret": "example"}' > keys.json
//! cargo run --example provider -- keys.json
//! ```

use std::{
    env,
    path::PathBuf,
    time::{Duration, UNIX_EPOCH},
};

use tower_sigv4::{BoxError, CredentialProvider, Credentials, SigV4Layer, Signer};

struct KeyFile(PathBuf);

// The layer caches the result, and calls this again ahead of its expiry.
impl CredentialProvider for KeyFile {
    async fn credentials(&self) -> Result<Credentials, BoxError> {
        let json: serde_json::Value = serde_json::from_slice(&tokio::fs::read(&self.0).await?)?;
        let text = |name: &str| json[name].as_str().unwrap_or_default();
        let credentials =
            Credentials::new(text("id"), text("secret"))?.with_session_token(text("token"))?;
        Ok(match json["expires"].as_u64() {
            Some(seconds) => credentials.with_expiry(UNIX_EPOCH + Duration::from_secs(seconds)),
            None => credentials,
        })
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let path = env::args().nth(1).ok_or("usage: provider FILE")?;
    let layer = SigV4Layer::new(Signer::new("s3", "us-east-1")?, KeyFile(path.into()));

    let request =
        http::Request::get("https://my-bucket.s3.us-east-1.amazonaws.com/key").body("")?;
    println!("{}", layer.presign(&request, Duration::from_secs(60)).await?.url());
    Ok(())
}
