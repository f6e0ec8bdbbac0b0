//! Which hosts a client signs for, and for what region.

use http::Response;
use tower_sigv4::{ErrorKind, SkipSigning};

use super::*;
use crate::support::server::*;

/// The region and signing name of a URL that `client` presigns.
async fn scope(client: &ServiceClient, url: &str) -> Result<String, ErrorKind> {
    let presigned = client.get(url).presign(MINUTE).await.map_err(|error| error.kind())?;
    let credential: Vec<_> = presigned.url().split("%2F").collect();
    Ok(format!("{} {}", credential[2], credential[3]))
}

#[tokio::test]
async fn a_request_for_another_server_is_not_sent_unless_it_goes_unsigned() {
    let own = Recorder::ok().await;
    let other = Recorder::ok().await;
    for service in ["s3", "sqs"] {
        let client = client_at(&own.url, service).await;
        let url = format!("{}/b--use1-az4--x-s3/key", other.url);
        let error = client.get(format!("{url}?private")).send_unchecked().await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::UnknownHost);
        assert!(chain(&error).contains(&other.url) && !chain(&error).contains("private"));
        assert!(other.take().is_empty());

        let presigned = client.get(format!("{url}?X-Amz-Signature=theirs"));
        for request in [presigned, client.get(&url).extension(SkipSigning)] {
            request.send_unchecked().await.unwrap();
            let sent = format!("{:?}", other.only());
            assert!(!sent.contains(TOKEN) && !sent.contains(KEY_ID), "{sent}");
        }
    }
    assert!(own.take().is_empty());
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    with_env(&[], async || {
        let other = Recorder::ok().await;
        let location = other.url.clone();
        let own = Recorder::start(move |_| {
            Response::builder().status(307).header("location", &location).body("".into()).unwrap()
        });
        let own = own.await;
        let client = config(&[("AWS_ENDPOINT_URL", &own.url)]).client("sqs").await.unwrap();
        assert_eq!(client.get("/").send_unchecked().await.unwrap().status(), 307);
        assert_eq!(header(&own.only(), "x-amz-security-token"), TOKEN);
        assert!(other.take().is_empty());
    })
    .await;
}

#[tokio::test]
async fn only_the_services_own_hosts_are_signed_for() {
    let lambda = config(&[]).client("lambda").await.unwrap();
    for url in ["/", "//example.com/", "@example.com", "HTTPS://Lambda.eu-west-1.amazonaws.com:443"]
    {
        assert_eq!(scope(&lambda, url).await.as_deref(), Ok("eu-west-1 lambda"), "{url}");
    }
    for url in [
        "https://anyones.lambda-url.eu-west-1.on.aws/",
        "https://a.lambda.eu-west-1.amazonaws.com/",
        "https://lambda.eu-west-1.amazonaws.com.example.com/",
        "https://lambda.eu-west-1.amazonaws.com@example.com/",
        "https://lambda.eu-west-1.amazonaws.com:8443/",
        "http://lambda.eu-west-1.amazonaws.com/",
    ] {
        assert_eq!(scope(&lambda, url).await, Err(ErrorKind::UnknownHost), "{url}");
    }
}

#[tokio::test]
async fn s3_signs_for_a_bucket_in_any_region_of_its_partition() {
    let s3 = config(&[]).client("s3").await.unwrap();
    for (host, expected) in [
        ("b.s3.eu-west-1.amazonaws.com", Some("eu-west-1 s3")),
        ("b.s3.dualstack.us-west-2.amazonaws.com", Some("us-west-2 s3")),
        (
            "b--euw1-az1--x-s3.s3express-euw1-az1.eu-west-1.amazonaws.com",
            Some("eu-west-1 s3express"),
        ),
        ("b.s3.cn-north-1.amazonaws.com.cn", None),
        ("s3.execute-api.eu-west-1.amazonaws.com", None),
        ("b-s3.eu-west-1.amazonaws.com", None),
        ("s3.eu-west-1.elb.amazonaws.com", None),
        ("b.s3.eu-west-1.amazonaws.com.example.com", None),
    ] {
        let scope = scope(&s3, &format!("https://{host}/key")).await;
        assert_eq!(scope.as_deref(), expected.ok_or(&ErrorKind::UnknownHost), "{host}");
    }
}

#[tokio::test]
async fn another_stores_subdomains_are_signed_for_only_if_they_are_buckets() {
    for (style, is_signed) in [("auto", false), ("path", false), ("virtual", true)] {
        let profile = profile_with_style(style);
        let variables =
            [("AWS_ENDPOINT_URL", "https://store.example"), ("AWS_CONFIG_FILE", path(&profile))];
        let s3 = config(&variables).client("s3").await.unwrap();
        assert_eq!(scope(&s3, "https://b.store.example/key").await.is_ok(), is_signed);
        assert!(scope(&s3, "https://bstore.example/key").await.is_err());
        assert!(scope(&s3, "https://b.s3.eu-west-1.amazonaws.com/key").await.is_err());
    }
}

#[tokio::test]
async fn a_client_moves_to_an_endpoint_and_its_region() {
    for (service, endpoint, expected) in [
        ("lambda", "https://a1.lambda-url.us-west-2.on.aws/", "us-west-2 lambda"),
        (
            "execute-api",
            "https://a1.execute-api.us-west-2.amazonaws.com/prod",
            "us-west-2 execute-api",
        ),
        ("execute-api", "https://api.example.com", "eu-west-1 execute-api"),
        ("es", "https://search-a1.us-east-2.es.amazonaws.com", "us-east-2 es"),
        ("aoss", "https://a1.us-east-2.aoss.amazonaws.com", "us-east-2 aoss"),
        ("sqs", "https://sqs.us-east-2.amazonaws.com", "us-east-2 sqs"),
        ("apigateway", "https://a1.execute-api.us-west-2.amazonaws.com", "us-west-2 execute-api"),
        ("opensearch", "https://a1.us-east-2.aoss.amazonaws.com", "us-east-2 aoss"),
        (
            "vpc-lattice",
            "https://a-1.7d6.vpc-lattice-svcs.us-west-2.on.aws",
            "us-west-2 vpc-lattice-svcs",
        ),
        (
            "neptune",
            "https://a.cluster-b.us-east-2.neptune.amazonaws.com:8182",
            "us-east-2 neptune-db",
        ),
        (
            "s3",
            "https://a-12.s3-object-lambda.us-east-2.amazonaws.com",
            "us-east-2 s3-object-lambda",
        ),
    ] {
        let before = config(&[]).client(service).await.unwrap();
        let moved = before.clone().with_endpoint(endpoint).unwrap();
        assert_eq!(moved.url("/a?b"), format!("{}/a?b", endpoint.trim_end_matches('/')));
        assert_eq!(scope(&moved, "/").await.as_deref(), Ok(expected));
        assert_eq!(scope(&moved, &before.url("/")).await, Err(ErrorKind::UnknownHost));
    }
    let sqs = config(&[]).client("sqs").await.unwrap();
    for endpoint in ["", "example.com", "ftp://example.com", "https://example.com/?a"] {
        assert_eq!(kind(sqs.clone().with_endpoint(endpoint)), ErrorKind::InvalidConfig);
    }
}

#[tokio::test]
async fn only_a_configured_endpoint_needs_no_region() {
    for (endpoint, expected) in [
        ("http://127.0.0.1:5000", "us-east-1 dynamodb"),
        ("https://dynamodb.us-west-2.amazonaws.com", "us-west-2 dynamodb"),
    ] {
        let config = config(&[("AWS_REGION", ""), ("AWS_ENDPOINT_URL", endpoint)]);
        let dynamodb = config.client("dynamodb").await.unwrap();
        assert_eq!(scope(&dynamodb, "/").await.as_deref(), Ok(expected));
    }
    assert_eq!(kind(config(&[("AWS_REGION", "")]).client("dynamodb").await), ErrorKind::NoRegion);
}

#[tokio::test]
async fn a_client_is_made_for_a_region_whatever_is_configured() {
    for region in ["", "us-west-2"] {
        for (service, endpoint, url, expected) in [
            ("s3", "", "https://s3.eu-north-1.amazonaws.com/", "eu-north-1 s3"),
            ("s3", "http://127.0.0.1:5000", "http://127.0.0.1:5000/", "eu-north-1 s3"),
            ("sqs", "http://127.0.0.1:5000", "http://127.0.0.1:5000/", "eu-north-1 sqs"),
            ("iam", "", "https://iam.amazonaws.com/", "us-east-1 iam"),
        ] {
            let config = config(&[("AWS_REGION", region), ("AWS_ENDPOINT_URL", endpoint)]);
            let client = config.client_in(service, "eu-north-1").unwrap();
            assert_eq!(client.url("/"), url);
            assert_eq!(scope(&client, "/").await.as_deref(), Ok(expected));
        }
    }
    for region in ["", "example.com/"] {
        assert_eq!(kind(config(&[]).client_in("s3", region)), ErrorKind::InvalidConfig);
    }
}

#[tokio::test]
async fn an_unknown_service_is_named_before_a_missing_region() {
    for endpoint in ["", "http://127.0.0.1:5000"] {
        let config = config(&[("AWS_REGION", ""), ("AWS_ENDPOINT_URL", endpoint)]);
        for client in [config.client("dynamdb").await, config.client_in("dynamdb", "eu-west-1")] {
            let error = client.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::UnknownHost);
            let text = error.to_string();
            assert!(text.contains("\"dynamdb\"") && text.contains("Signer::new"), "{text}");
        }
    }
}

#[tokio::test]
async fn the_host_prefixes_in_a_services_model_are_its_own_hosts() {
    for (service, host, expected) in [
        ("location", "cp.maps.geo", Some("geo")),
        ("location", "other.geo", None),
        ("iotsitewise", "data.iotsitewise", Some("iotsitewise")),
        ("iotsitewise", "a.data.iotsitewise", None),
        ("stepfunctions", "sync-states", Some("states")),
        ("s3control", "123456789012.s3-control", Some("s3")),
        ("sqs", "data.sqs", None),
    ] {
        let client = config(&[]).client(service).await.unwrap();
        let scope = scope(&client, &format!("https://{host}.eu-west-1.amazonaws.com/")).await;
        assert_eq!(scope.ok(), expected.map(|name| format!("eu-west-1 {name}")), "{host}");
    }
    // In another domain, the prefixed name may be someone else's.
    let tunnel = client_at("https://mine.tunnel.example", "stepfunctions").await;
    assert_eq!(
        scope(&tunnel, "https://sync-mine.tunnel.example").await,
        Err(ErrorKind::UnknownHost)
    );
}
