//! A signed event stream, full duplex over HTTP/2, against an echo server on loopback.
//!
//! ```text
//! cargo run --example events
//! ```

use bytes::Bytes;
use http_body_util::{BodyExt, Channel};
use hyper::{body::Incoming, server::conn::http2, service::service_fn};
use hyper_util::{
    client::legacy::Client,
    rt::{TokioExecutor, TokioIo},
};
use tower::ServiceBuilder;
use tower_sigv4::{
    BoxError, Credentials, SendExt, SigV4Layer, Signer,
    event_stream::{Decoder, Message},
};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/stream-transcription", listener.local_addr()?);
    tokio::spawn(async move {
        let echo = service_fn(async |request: http::Request<Incoming>| {
            http::Response::builder().body(request.into_body())
        });
        let socket = TokioIo::new(listener.accept().await?.0);
        Ok::<_, BoxError>(
            http2::Builder::new(TokioExecutor::new()).serve_connection(socket, echo).await?,
        )
    });

    let client = ServiceBuilder::new()
        .layer(SigV4Layer::new(
            Signer::new("transcribe", "us-east-1")?,
            Credentials::new("id", "secret")?,
        ))
        .service(Client::builder(TokioExecutor::new()).http2_only(true).build_http());

    // This content type makes the layer sign each message of the body.
    let (mut sender, body) = Channel::<Bytes>::new(1);
    let request =
        http::Request::post(url).header("content-type", "application/vnd.amazon.eventstream");
    // Some services respond only after the first events, so wait for the head in another task.
    let response = tokio::spawn(client.send(request.body(body)?));
    let audio =
        |text: &'static str| Message::new(text).with_header(":event-type", "AudioEvent").encode();
    sender.send_data(audio("one")?).await?;

    let mut body = response.await??.into_body();
    let mut decoder = Decoder::new();
    let mut sender = Some(sender);
    let mut to_send = ["two", "three"].into_iter();
    while let Some(frame) = body.frame().await {
        decoder.push(&frame?.into_data().unwrap_or_default());
        while let Some(signed) = decoder.decode()? {
            println!(
                "echoed {} bytes, signed at {:?}",
                signed.payload().len(),
                signed.header(":date")
            );
            // Each event waits for the last one's echo. Dropping the sender adds the closing one.
            match sender.as_mut().zip(to_send.next()) {
                Some((sender, text)) => sender.send_data(audio(text)?).await?,
                None => sender = None,
            }
        }
    }
    Ok(decoder.finish()?)
}
