//! Prints URLs that download and upload an S3 object for an hour. It sends nothing.
//!
//! ```text
//! cargo run --example presign -- my-bucket.s3.eu-west-1.amazonaws.com 'reports/50% done.pdf'
//! ```

use std::{
    env,
    time::{Duration, SystemTime},
};

use http::Request;
use tower_sigv4::{BoxError, Credentials, Signer, escape_object_key};

fn main() -> Result<(), BoxError> {
    let (host, key) =
        env::args().nth(1).zip(env::args().nth(2)).ok_or("usage: presign HOST KEY")?;
    let signer = Signer::from_host(&host)?;
    let credentials = Credentials::from_env()?;
    let url = format!("https://{host}/{}", escape_object_key(&key));

    let download = Request::get(&url).body("")?;
    // A signed header binds the sender, who can then upload only this type.
    let upload = Request::put(&url).header("content-type", "application/pdf").body("")?;

    for request in [download, upload] {
        let presigned =
            signer.presign(&request, Duration::from_secs(3600), &credentials, SystemTime::now())?;
        print!("curl -X {}", presigned.method());
        for (name, value) in presigned.headers() {
            print!(" -H '{name}: {}'", value.to_str()?);
        }
        println!(" '{}'", presigned.url());
    }
    Ok(())
}
