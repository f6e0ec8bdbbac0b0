//! Reading a response as messages, which AWS's own encoder wrote.

use aws_smithy_types::event_stream::{Header, HeaderValue, Message};
use bytes::Bytes;
use futures_util::TryStreamExt;
use http::{Request, Response};
use tower::Layer;
use tower_sigv4::{Error, ErrorKind, RequestBody, SendExt, event_stream::Messages};

use crate::support::{body::*, process::*, server::*, *};

fn encoded(headers: &[(&'static str, &'static str)], payload: &'static str) -> Vec<u8> {
    let headers =
        headers.iter().map(|&(name, value)| Header::new(name, HeaderValue::String(value.into())));
    let mut bytes = Vec::new();
    aws_smithy_eventstream::frame::write_message_to(
        &Message::new_from_parts(headers.collect(), payload),
        &mut bytes,
    )
    .unwrap();
    bytes
}

fn delta() -> Vec<u8> {
    encoded(
        &[(":message-type", "event"), (":event-type", "contentBlockDelta")],
        r#"{"delta":{"text":"Hi"}}"#,
    )
}

fn throttled() -> Vec<u8> {
    encoded(
        &[(":message-type", "exception"), (":exception-type", "throttlingException")],
        r#"{"message":"Slow down"}"#,
    )
}

async fn mock(body: Vec<u8>) -> String {
    let body = Bytes::from(body);
    let address =
        serve(None, move |_| std::future::ready(Ok(Response::new(Script::frames(&body, 7)))));
    format!("http://{}", address.await)
}

#[tokio::test]
async fn both_clients_see_a_failure_in_mid_stream() {
    let error = encoded(
        &[(":message-type", "error"), (":error-code", "Broken"), (":error-message", "it broke")],
        "",
    );
    for (failure, code, text) in
        [(throttled(), "throttlingException", "Slow down"), (error, "Broken", "it broke")]
    {
        let url = mock([delta(), failure, delta()].concat()).await;
        let response = layer("bedrock")
            .layer(http_client())
            .send(Request::post(&url).body(RequestBody::empty()).unwrap());
        let mut messages = Messages::from(response.await.unwrap());
        assert_eq!(
            messages.message().await.unwrap().unwrap().payload(),
            r#"{"delta":{"text":"Hi"}}"#
        );
        let error = messages.message().await.unwrap_err();
        assert!(error.code() == Some(code) && error.message().unwrap().contains(text));
        assert!(messages.message().await.unwrap().is_none());

        let response = reqwest_client().post(&url).send().await.unwrap();
        let error = Messages::from(response).try_collect::<Vec<_>>().await.unwrap_err();
        assert!(error.to_string().contains(code) && error.to_string().contains(text));
    }
}

#[tokio::test]
async fn a_stream_cut_anywhere_but_between_messages_is_an_error() {
    let whole = Bytes::from([delta(), delta()].concat());
    let read =
        async |body: Script| Messages::from(Response::new(body)).try_collect::<Vec<_>>().await;
    for len in 0..=whole.len() {
        match read(Script::frames(&whole.slice(..len), 5)).await {
            Ok(messages) => assert_eq!(messages.len() * delta().len(), len),
            Err(error) => assert!(
                len % delta().len() > 0
                    && Error::find(&error).unwrap().kind() == ErrorKind::InvalidEvent
            ),
        }
        let broken =
            read(Script::frames(&whole.slice(..len), 5).then(Step::Fail)).await.unwrap_err();
        assert!(broken.code().is_none() && chain(&broken).contains("caught fire"));
    }
    let refused = Messages::from(status(403, "")).message().await.unwrap_err();
    assert!(chain(&refused).contains("403"));
}

#[tokio::test]
async fn the_bedrock_example_prints_the_text_and_fails_on_an_exception() {
    let ask = async |body: Vec<u8>| {
        run(&mut example("bedrock", &["us-east-1", "model:0", "Hello", &mock(body).await])).await
    };
    let stop = encoded(
        &[(":message-type", "event"), (":event-type", "messageStop")],
        r#"{"stopReason":"end_turn"}"#,
    );
    assert_eq!(ask([delta(), delta(), stop].concat()).await.text(), "HiHi\n");
    ask([delta(), throttled()].concat()).await.failed_with("throttlingException");
    ask(delta()).await.failed_with("before the model");
}
