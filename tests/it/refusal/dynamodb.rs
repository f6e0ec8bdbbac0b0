//! DynamoDB's errors, which hold items.

use bytes::Bytes;
use http::Response;
use serde_json::{Value, json};
use tower_sigv4::Refusal;

use crate::support::{body::*, *};

async fn refusal_of(body: impl Into<Bytes>) -> Refusal {
    let response = Response::builder().status(400).body(Script::frames(&body.into(), 16 * KIB));
    Refusal::check(response.unwrap()).await.err().unwrap()
}

fn item(len: usize) -> Value {
    json!({"id": {"S": "42"}, "notes": {"S": "private \"}".repeat(len / 10)}})
}

#[tokio::test]
async fn the_code_and_message_are_found_on_either_side_of_the_largest_items() {
    let code = r#""__type":"com.amazonaws.dynamodb.v20120810#TransactionCanceledException""#;
    let message = r#""Message":"Transaction cancelled""#;
    // One item of 100 kB, and a transaction's 4 MB.
    for items in [vec![item(100_000)], vec![item(400_000); 10]] {
        let reasons = format!(r#""CancellationReasons":{}"#, Value::from(items));
        for members in [[code, &reasons, message], [&reasons, message, code]] {
            let refusal = refusal_of(format!("{{{}}}", members.join(","))).await;
            assert_eq!(refusal.code(), Some("TransactionCanceledException"));
            assert_eq!(refusal.message(), Some("Transaction cancelled"));
            assert!(!format!("{refusal} {refusal:?}").contains("private"));
        }
    }
}

#[tokio::test]
async fn an_item_is_never_the_message_wherever_the_body_is_cut_off() {
    let start = format!(r#"{{"Item": {}, "__type": "x#Failed""#, item(30));
    let body = format!(r#"{start}, "message": "It failed"}}"#);
    for len in 0..body.len() {
        let refusal = refusal_of(body[..len].to_owned()).await;
        assert_eq!(refusal.code(), (len >= start.len()).then_some("Failed"), "{len}");
        assert_eq!(refusal.message(), (len == body.len() - 1).then_some("It failed"), "{len}");
    }
    let own_shape = r#"{"problem": "no such cat"}"#;
    assert_eq!(refusal_of(own_shape).await.message(), Some(own_shape));
}

#[tokio::test]
async fn no_more_than_sixteen_mebibytes_are_read() {
    let body = Script::frames(
        &[br#"{"__type": "C", "a": ""#, &vec![b'a'; 17 * MIB][..]].concat().into(),
        MIB,
    );
    let taken = body.taken.clone();
    let refusal = Refusal::check(Response::builder().status(400).body(body).unwrap()).await;
    assert_eq!(refusal.err().unwrap().code(), Some("C"));
    assert_eq!(taken.load(std::sync::atomic::Ordering::Relaxed), 16 * MIB);
}
