//! The URLs of buckets and objects.

use serde_json::{Value, json};
use tower_sigv4::ErrorKind;

use super::*;
use crate::support::server::Recorder;

#[tokio::test]
async fn an_objects_url_is_in_its_endpoints_style() {
    let aws = config(&[]).client("s3").await.unwrap();
    let store = client_at("http://user:password@127.0.0.1:9000/prefix/", "s3").await;
    for (client, bucket, expected) in [
        (&aws, "photos", "https://photos.s3.eu-west-1.amazonaws.com"),
        (&aws, "my.photos", "https://s3.eu-west-1.amazonaws.com/my.photos"),
        (
            &aws,
            "b--euw1-az1--x-s3",
            "https://b--euw1-az1--x-s3.s3express-euw1-az1.eu-west-1.amazonaws.com",
        ),
        (&store, "photos", "http://127.0.0.1:9000/prefix/photos"),
    ] {
        assert_eq!(client.bucket_url(bucket).unwrap(), expected);
        let url = client.object_url(bucket, "/50% a+b?#é").unwrap();
        assert_eq!(url, format!("{expected}//50%25%20a%2Bb%3F%23%C3%A9"));
    }
}

#[tokio::test]
async fn a_name_that_would_lead_elsewhere_is_an_error() {
    let s3 = config(&[]).client("s3").await.unwrap();
    let arn = "arn:aws:s3:eu-west-1:123456789012:accesspoint/evil.example#";
    for bucket in ["", ".", "..", "a/b", "s3://a", "a?b", "a#", "a@b", "a\\b", "é", arn] {
        assert_eq!(kind(s3.object_url(bucket, "key")), ErrorKind::InvalidRequest, "{bucket}");
    }
    for key in ["", ".", ".."] {
        assert_eq!(kind(s3.object_url("photos", key)), ErrorKind::InvalidRequest);
    }
    let server = Recorder::ok().await;
    let store = client_at(&server.url, "s3").await;
    let dotted = store.get(store.object_url("photos", "a/../b").unwrap());
    assert_eq!(kind(dotted.send_unchecked().await), ErrorKind::PathChanged);
    assert!(server.take().is_empty());

    let sqs = config(&[]).client("sqs").await.unwrap();
    assert_eq!(kind(sqs.object_url("photos", "key")), ErrorKind::Unsupported);

    let profile = profile_with_style("sideways");
    let error = config(&[("AWS_CONFIG_FILE", path(&profile))]).client("s3").await.unwrap_err();
    assert!(error.to_string().contains("addressing_style"), "{error}");
}

#[tokio::test]
#[ignore = "needs a Python with botocore in SIGV4_PYTHON"]
async fn object_urls_are_botocores() {
    const SCRIPT: &str = r#"
import json, sys
from botocore import UNSIGNED
from botocore.config import Config
from botocore.session import Session

class Built(Exception):
    """Carries a request's URL out, so that nothing is sent."""

def stop(request: object, **_: object) -> None:
    raise Built(request.url)

session = Session()
urls = []
for case in json.load(sys.stdin):
    # Left to itself, botocore still takes the legacy global host for us-east-1.
    settings = {"addressing_style": case["style"], "us_east_1_regional_endpoint": "regional"}
    config = Config(signature_version=UNSIGNED, use_fips_endpoint=case["fips"],
        use_dualstack_endpoint=case["dual"], s3=settings)
    s3 = session.create_client("s3", case["region"], endpoint_url=case["url"] or None, config=config)
    s3.meta.events.register_first("request-created", stop)
    for bucket in case["buckets"]:
        try:
            s3.get_object(Bucket=bucket, Key=case["key"])
        except Built as built:
            urls.append(str(built))
json.dump(urls, sys.stdout)
"#;
    const KEY: &str = "a b/~!*'()+=&%é//c";
    let long = "a".repeat(64);
    let mut cases = Vec::new();
    let mut ours = Vec::new();
    for (region, url, fips, dual) in [
        ("us-east-1", "", false, false),
        ("us-east-2", "", true, false),
        ("us-east-2", "", false, true),
        ("us-east-2", "", true, true),
        ("cn-north-1", "", false, false),
        ("auto", "https://store.example", false, false),
        ("auto", "http://store.example:9000/prefix", false, false),
        ("auto", "http://127.0.0.1:9000", false, false),
    ] {
        for style in ["auto", "path", "virtual"] {
            let mut buckets =
                vec!["photos", "my.big.photos", "Old_Name", "ab", "-ab", "10.0.0.1", &long];
            if url.is_empty() && style != "path" {
                buckets.extend([
                    "b--use2-az1--x-s3",
                    "b--use2-lax1-az1--x-s3",
                    "b--use2-az1--xa-s3",
                ]);
            }
            let profile = profile_with_style(style);
            let config = config(&[
                ("AWS_REGION", region),
                ("AWS_ENDPOINT_URL", url),
                ("AWS_USE_FIPS_ENDPOINT", &fips.to_string()),
                ("AWS_USE_DUALSTACK_ENDPOINT", &dual.to_string()),
                ("AWS_CONFIG_FILE", path(&profile)),
            ]);
            let s3 = config.client("s3").await.unwrap();
            for bucket in &buckets {
                let url = s3.object_url(bucket, KEY).unwrap();
                s3.get(&url).presign(MINUTE).await.expect("the client signs for its own URL");
                ours.push(url);
            }
            cases.push(json!({"region": region, "url": url, "fips": fips, "dual": dual,
                "style": style, "buckets": buckets, "key": KEY}));
        }
    }
    let python = std::env::var_os("SIGV4_PYTHON").expect("set SIGV4_PYTHON");
    let mut python = isolated(tokio::process::Command::new(python));
    let input = Value::from(cases).to_string().into();
    let ran = run_with_input(python.args(["-c", SCRIPT]), input).await;
    let theirs: Vec<String> = serde_json::from_str(ran.text()).unwrap();
    assert_eq!(ours.len(), theirs.len());
    let differences = ours.iter().zip(&theirs).filter(|(a, b)| a != b);
    let differences: Vec<_> =
        differences.map(|(_, url)| url.split("/a%20b").next().unwrap()).collect();
    // botocore puts one bucket in front of an address, which makes no host.
    assert_eq!(differences, ["http://my.big.photos.127.0.0.1:9000"]);
}
