//! Stores an object in the bucket `weight` and prints it back, with AWS's credential chain, TLS and
//! retries.

use tower_sigv4::Config;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let s3 = Config::load()?.client("s3").await?;
    let url = s3.object_url("weight", "greeting")?;
    s3.put(&url).body("hello").send().await?;
    println!("{}", s3.get(&url).send().await?.text().await?);
    Ok(())
}
