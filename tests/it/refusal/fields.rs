//! An error's own fields.

use http::Response;
use proptest::prelude::*;
use serde_json::{Value, json};
use tower::{Layer, service_fn};
use tower_sigv4::{BoxError, Refusal, SendExt, SigV4Layer};

use crate::support::{server::status, *};

const TOKEN: &str = "open/sesame";

/// The refusal of a request that was signed with `TOKEN`.
async fn refusal_of(body: String) -> Refusal {
    let server = service_fn(move |_| std::future::ready(Ok::<_, BoxError>(status(400, &body))));
    let layer = SigV4Layer::new(signer("s3"), credentials().with_session_token(TOKEN).unwrap());
    Refusal::check(layer.layer(server).send(get(URL)).await.unwrap()).await.unwrap_err()
}

fn read(body: &str) -> Refusal {
    Refusal::from_parts(&Response::new(()).into_parts().0, body.as_bytes())
}

#[test]
fn fields_come_as_text_or_as_json() {
    let reasons =
        json!([{"Code": "None"}, {"Code": "Failed", "Item": {"a": {"S": "b  c\n".repeat(999)}}}]);
    let body = json!({"CancellationReasons": reasons, "Limit": 25, "Type": "a\tb", "Item": null});
    let refusal = read(&format!("{body:#}"));
    let found: Value = serde_json::from_str(refusal.field("CancellationReasons").unwrap()).unwrap();
    assert_eq!(found, reasons);
    assert_eq!(
        ["Limit", "Type", "Item", "Code"].map(|name| refusal.field(name)),
        [Some("25"), Some("a\tb"), None, None]
    );

    let refusal =
        read("<Response><Error><Condition>If-Match</Condition></Error><Id>1</Id></Response>");
    assert_eq!(["Condition", "Id"].map(|name| refusal.field(name)), [Some("If-Match"), None]);

    for cut_off in [r#"{"a": 1, "b": 12"#, r#"{"a": 1, "b": ["c""#, r#"{"a": 1, "b": "c"#] {
        assert_eq!(["a", "b"].map(|name| read(cut_off).field(name).is_some()), [true, false]);
    }
}

#[tokio::test]
async fn secrets_are_removed_from_json_fields() {
    let body = format!(
        r#"{{"Echo": "sent {TOKEN}.", "SessionToken": 7, "Reasons": [{{"Escaped": "open\/s\u0065same",
            "aws_secret_access_key": {{"S": "short"}}, "Other": "{SECRET}", "Kept": "yes"}}]}}"#
    );
    let refusal = refusal_of(body).await;
    assert_eq!(refusal.field("Echo"), Some("sent [hidden]."));
    assert_eq!(refusal.field("SessionToken"), Some("[hidden]"));
    assert_eq!(
        serde_json::from_str::<Value>(refusal.field("Reasons").unwrap()).unwrap(),
        json!([{"Escaped": "[hidden]", "aws_secret_access_key": "[hidden]", "Other": "[hidden]", "Kept": "yes"}])
    );
}

#[tokio::test]
async fn what_s3_echoes_of_a_request_is_hidden() {
    let echoes = [
        ("CanonicalRequest", format!("GET\n/\n\nx-amz-security-token:{TOKEN}")),
        ("CanonicalRequestBytes", TOKEN.bytes().map(|byte| format!("{byte:02x} ")).collect()),
        ("StringToSignBytes", hex::encode(TOKEN)),
        ("Token-0", "another token".to_owned()),
        ("ArgumentValue", "a key that is too short".to_owned()),
    ];
    let elements: String =
        echoes.iter().map(|(name, text)| format!("<{name}>{text}</{name}>")).collect();
    let name = "x-amz-server-side-encryption-customer-key";
    let refusal =
        refusal_of(format!("<Error><ArgumentName>{name}</ArgumentName>{elements}</Error>")).await;
    assert_eq!(refusal.field("ArgumentName"), Some(name));
    for (name, _) in echoes {
        assert_eq!(refusal.field(name), Some("[hidden]"), "{name}");
    }
}

fn any_json() -> impl Strategy<Value = Value> {
    let text = || r#"[a-c"\\{}\[\],: é\n]{0,6}"#;
    let leaf = prop_oneof![
        text().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        Just(true.into())
    ];
    leaf.prop_recursive(3, 12, 3, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec((text(), inner), 0..3).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_field_equals_what_a_parser_finds(first in any_json(), second in any_json()) {
        let body = json!({"a": first, "b": second, "code": "C"});
        for text in [format!("{body}"), format!("{body:#}")] {
            let refusal = read(&text);
            prop_assert_eq!(refusal.code(), Some("C"));
            for name in ["a", "b"] {
                let field = refusal.field(name).unwrap();
                let found = if body[name].is_string() { field.into() } else { field.parse::<Value>()? };
                prop_assert_eq!(&found, &body[name]);
            }
        }
    }
}
