//! The program of `with_tower_sigv4.rs`, on the AWS SDK.

use aws_sdk_s3::{Client, primitives::ByteStream};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let s3 = Client::new(&aws_config::load_from_env().await);
    let body = ByteStream::from_static(b"hello");
    s3.put_object().bucket("weight").key("greeting").body(body).send().await?;
    let object = s3.get_object().bucket("weight").key("greeting").send().await?;
    println!("{}", String::from_utf8(object.body.collect().await?.to_vec())?);
    Ok(())
}
