//! Each bucket's URL and signing scope, beside botocore's.

use serde_json::Value;
use tower_sigv4::{AddressingStyle, ErrorKind};

use super::*;

const KEY: &str = "a b/é";

/// `URL SIGNING-NAME REGION`, as .ci/buckets.py writes it.
async fn resolve(s3: &ServiceClient, bucket: &str) -> Result<String, tower_sigv4::Error> {
    let url = s3.object_url(bucket, KEY)?;
    let presigned = s3.get(&url).presign(MINUTE).await.expect("the client signs for its own URL");
    let presigned = reqwest::Url::parse(presigned.url()).unwrap();
    let parameter = |name| presigned.query_pairs().find(|pair| pair.0 == name).map(|pair| pair.1);
    let credential = parameter("X-Amz-Credential").unwrap();
    let scope: Vec<_> = credential.rsplit('/').collect();
    let region = parameter("X-Amz-Region-Set").unwrap_or(scope[2].into());
    Ok(format!("{url} {} {region}", scope[1]))
}

/// Where botocore's request cannot work and ours does: whether `ours` is that request.
fn is_known_improvement(endpoint: &str, bucket: &str, ours: &str, theirs: &str) -> bool {
    let [our_url, our_name, our_region] = ours.split(' ').collect::<Vec<_>>()[..] else { panic!() };
    let [url, name, region] = theirs.split(' ').collect::<Vec<_>>()[..] else { panic!() };
    let host = endpoint.split_once("://").unwrap_or_default().1;
    let is_regional = host.ends_with(".us-east-2.amazonaws.com") && !host.starts_with("s3express");
    let key = "a%20b/%C3%A9";
    // A regional host refuses a signature for any other region.
    let region = if is_regional && !bucket.starts_with("arn:") { "us-east-2" } else { region };
    let url = if bucket.ends_with("-s3") && (is_regional || host == "s3.amazonaws.com") {
        // A directory bucket is served only in its zone.
        let fips = if host.contains("fips") { "-fips" } else { "" };
        let zone = bucket.split("--").nth(1).unwrap();
        format!("https://{bucket}.s3express{fips}-{zone}.{region}.amazonaws.com/{key}")
    } else if host.starts_with("s3-fips") && our_url.contains(&format!("//{bucket}.")) {
        // A FIPS host serves no bucket in the path.
        format!("https://{bucket}.{host}/{key}")
    } else if url.contains(".127.0.0.1") {
        // A bucket in front of an address makes no host.
        format!("{endpoint}/{bucket}/{key}")
    } else {
        url.to_owned()
    };
    (our_url, our_name, our_region) == (&*url, name, region)
}

#[tokio::test]
#[ignore = "needs the output of .ci/buckets.py in SIGV4_BUCKET_CASES"]
async fn every_bucket_is_where_botocore_sends_it_or_is_an_error() {
    let cases = std::env::var_os("SIGV4_BUCKET_CASES").expect("set SIGV4_BUCKET_CASES");
    let (mut same, mut both_fail, mut we_fail, mut improved) = (0, 0, 0, 0);
    let mut wrong = Vec::new();
    for line in std::fs::read_to_string(cases).unwrap().lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let text = |key: &str| case[key].as_str().unwrap();
        let (region, endpoint) = (text("region"), text("endpoint"));
        let profile = file_of(text("profile"));
        let variables = [
            ("AWS_REGION", region),
            ("AWS_ENDPOINT_URL", endpoint),
            ("AWS_CONFIG_FILE", path(&profile)),
        ];
        let s3 = config(&variables).client("s3").await;
        for (bucket, theirs) in case["buckets"].as_object().unwrap() {
            let ours = match &s3 {
                Ok(s3) => resolve(s3, bucket).await,
                Err(error) => Err(error.clone()),
            };
            let ignores_a_setting =
                bucket.ends_with("--op-s3") && text("profile").contains("_endpoint");
            match (&ours, theirs.as_str()) {
                (Err(_), None) => both_fail += 1,
                (Ok(ours), Some(theirs)) if ours == theirs => same += 1,
                (Ok(ours), Some(theirs))
                    if is_known_improvement(endpoint, bucket, ours, theirs) =>
                {
                    improved += 1;
                }
                // At AWS's usual endpoints, we reach all that botocore does. But for an Outposts alias
                // it ignores FIPS, dual-stack and acceleration, which we do not do silently.
                (Err(_), Some(_)) if !endpoint.is_empty() || ignores_a_setting => we_fail += 1,
                _ => wrong.push(format!(
                    "{region} {endpoint} {:?} {bucket}: {:?}, not {theirs}",
                    text("profile"),
                    ours.map_err(|error| error.to_string()),
                )),
            }
        }
    }
    println!("{same} same, {both_fail} fail in both, {we_fail} only here, {improved} improved");
    assert!(wrong.is_empty(), "{} differ:\n{}", wrong.len(), wrong.join("\n"));
    assert!(same > 4_000 && we_fail * 4 < same, "{same} same, {we_fail} fail only here");
}

#[tokio::test]
async fn an_endpoint_that_is_a_buckets_own_host_gets_only_the_key() {
    let s3 = config(&[]).client("s3").await.unwrap();
    for (host, bucket) in [
        ("photos.s3.us-west-2.amazonaws.com", "photos"),
        ("my.s3.photos.s3.dualstack.us-west-2.amazonaws.com", "my.s3.photos"),
        ("photos.s3.amazonaws.com", "photos"),
        ("photos.s3-us-west-2.amazonaws.com", "photos"),
        ("photos.s3-accelerate.amazonaws.com", "photos"),
        ("photos.bucket.vpce-1a-2b.s3.us-west-2.vpce.amazonaws.com", "photos"),
        ("b--usw2-az1--x-s3.s3express-usw2-az1.us-west-2.amazonaws.com", "b--usw2-az1--x-s3"),
        ("a-12.s3-accesspoint.us-west-2.amazonaws.com", "arn:aws:s3:us-west-2:12:accesspoint/a"),
    ] {
        let moved = s3.clone().with_endpoint(format!("https://{host}")).unwrap();
        assert_eq!(moved.object_url(bucket, "k").unwrap(), format!("https://{host}/k"));
        assert_eq!(kind(moved.object_url("other", "k")), ErrorKind::InvalidConfig, "{host}");
    }
    let store = s3.with_endpoint("https://photos.store.example").unwrap();
    assert_eq!(kind(store.object_url("photos", "k")), ErrorKind::InvalidConfig);
    let store = store.with_addressing_style(AddressingStyle::Path);
    assert_eq!(store.object_url("photos", "k").unwrap(), "https://photos.store.example/photos/k");
}

#[tokio::test]
async fn the_addressing_style_is_set_in_code() {
    let profile = profile_with_style("path");
    let s3 = config(&[("AWS_CONFIG_FILE", path(&profile))]).client("s3").await.unwrap();
    let store =
        s3.with_addressing_style(AddressingStyle::Virtual).with_endpoint("https://store.example");
    let expected = "https://photos.store.example/a%20b/%C3%A9 s3 eu-west-1";
    assert_eq!(resolve(&store.unwrap(), "photos").await.unwrap(), expected);
}

#[tokio::test]
async fn the_region_is_the_hosts_unless_that_names_none() {
    for (region, endpoint, expected) in [
        ("eu-west-1", "https://s3.amazonaws.com", "eu-west-1"),
        ("", "https://s3.amazonaws.com", "us-east-1"),
        ("", "https://s3-us-west-2.amazonaws.com", "us-west-2"),
        ("", "https://bucket.vpce-1a-2b.s3.us-west-2.vpce.amazonaws.com", "us-west-2"),
    ] {
        let configured = config(&[("AWS_REGION", region), ("AWS_ENDPOINT_URL", endpoint)]);
        let moved =
            config(&[]).client_in("s3", if region.is_empty() { "us-east-1" } else { region });
        for s3 in [configured.client("s3").await, moved.unwrap().with_endpoint(endpoint)] {
            let resolved = resolve(&s3.unwrap(), "photos").await.unwrap();
            assert_eq!(resolved, format!("{endpoint}/photos/a%20b/%C3%A9 s3 {expected}"));
        }
    }
}

#[tokio::test]
async fn an_object_lambda_host_is_signed_for_only_once_its_arn_is_given() {
    const HOST: &str = "https://a-123456789012.s3-object-lambda.us-west-2.amazonaws.com";
    let s3 = config(&[]).client("s3").await.unwrap();
    assert_eq!(kind(s3.get(HOST).presign(MINUTE).await), ErrorKind::UnknownHost);
    let arn = "arn:aws:s3-object-lambda:us-west-2:123456789012:accesspoint/a";
    let expected = format!("{HOST}/a%20b/%C3%A9 s3-object-lambda us-west-2");
    assert_eq!(resolve(&s3, arn).await.unwrap(), expected);
    let other = HOST.replace("//a-", "//b-");
    assert_eq!(kind(s3.get(other).presign(MINUTE).await), ErrorKind::UnknownHost);
}

#[tokio::test]
async fn an_endpoint_under_s3_in_the_profile_is_not_read_and_a_warning_says_so() {
    let profile = file_of("[default]\ns3 =\n  endpoint_url = https://store.example\n");
    let config = config(&[("AWS_CONFIG_FILE", path(&profile))]);
    let log = Log::start();
    config.client("sqs").await.unwrap();
    assert_eq!(log.text(), "");
    assert_eq!(config.client("s3").await.unwrap().url("/"), "https://s3.eu-west-1.amazonaws.com/");
    assert!(log.text().contains("WARN") && log.text().contains("`endpoint_url` under `s3 =`"));
}
