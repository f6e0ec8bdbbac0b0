use reqwest::multipart::{Form, Part};

use super::Bucket;
use crate::support::server::reqwest_client;

#[tokio::test]
#[ignore = "needs Ceph, or another server with POST uploads"]
async fn a_post_policy_is_accepted_unless_tampered_with() {
    let bucket = Bucket::create().await;
    let sign = async |prefix: &str| {
        let conditions =
            serde_json::json!([{"bucket": bucket.name}, ["starts-with", "$key", prefix]]);
        let policy =
            serde_json::json!({"expiration": "2037-01-01T00:00:00Z", "conditions": conditions});
        let form = bucket.layer.sign_post_policy(&policy.to_string()).await.unwrap();
        form.fields()
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect::<std::collections::BTreeMap<_, _>>()
    };
    let (fields, mut forged) = (sign("inbox/").await, sign("").await);
    forged.insert("x-amz-signature".to_owned(), fields["x-amz-signature"].clone());

    for (fields, key, expected) in
        [(fields.clone(), "inbox/a", 204), (fields, "elsewhere", 403), (forged, "forged", 403)]
    {
        let form = fields
            .into_iter()
            .fold(Form::new().text("key", key), |form, (name, value)| form.text(name, value));
        let form = form.part("file", Part::text("data").file_name("a.txt"));
        let response = reqwest_client().post(&bucket.url).multipart(form).send().await.unwrap();
        assert_eq!(response.status(), expected, "{key}");
        assert_eq!(bucket.read(key).await.is_some(), expected == 204);
    }
}
