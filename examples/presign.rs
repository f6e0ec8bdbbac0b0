//! Prints URLs that download and upload an S3 object for an hour. It sends nothing.
//!
//! ```text
//! cargo run --example presign -- my-bucket.s3.eu-west-1.amazonaws.com 'reports/50% done.pdf'
//! ```

use std::{env, time::Duration};

use tower_sigv4::{BoxError, Config, escape_object_key};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let (host, key) =
        env::args().nth(1).zip(env::args().nth(2)).ok_or("usage: presign HOST KEY")?;
    // A host that names a region is signed for that one.
    let s3 =
        Config::load()?.client_in("s3", "us-east-1")?.with_endpoint(format!("https://{host}"))?;
    let path = format!("/{}", escape_object_key(&key));

    let download = s3.get(&path);
    // A signed header binds the sender, who can then upload only this type.
    let upload = s3.put(&path).header("content-type", "application/pdf");

    for request in [download, upload] {
        let presigned = request.presign(Duration::from_secs(3600)).await?;
        print!("curl -X {}", presigned.method());
        for (name, value) in presigned.headers() {
            print!(" -H '{name}: {}'", value.to_str()?);
        }
        println!(" '{}'", presigned.url());
    }
    Ok(())
}
