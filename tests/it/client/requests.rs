//! Building a request, and what its `send` makes of the response.

use std::{collections::HashMap, time::Duration};

use http::{HeaderMap, Response};
use serde_json::json;
use tower::ServiceBuilder;
use tower_sigv4::{Attempts, BoxError, ErrorKind, FileBody, Refusal, SendExt, Signer};

use super::*;
use crate::support::server::*;

#[tokio::test]
async fn every_way_to_send_signs_and_retries() {
    let server = Recorder::start(|_| status(500, "")).await;
    let sqs = client_at(&server.url, "sqs").await;
    let limited = ServiceBuilder::new().concurrency_limit(1).service(sqs.clone());

    // The futures are `Send`, and borrow nothing.
    let checked = tokio::spawn(sqs.post("/").send()).await.unwrap();
    assert_eq!(checked.unwrap_err().refusal().unwrap().status(), 500);
    let unchecked = tokio::spawn(sqs.post("/").send_unchecked()).await.unwrap();
    assert_eq!(unchecked.unwrap().status(), 500);
    assert_eq!(limited.send(sqs.post("/")).await.unwrap().status(), 500);
    sqs.post("/").extension(Attempts(1)).send().await.unwrap_err();

    let sent = server.take();
    assert_eq!(sent.len(), 3 + 3 + 3 + 1);
    assert!(sent.iter().all(|request| authorization(request, "Credential").starts_with(KEY_ID)));
}

#[tokio::test]
async fn a_refusal_says_where_the_request_went() {
    let server = Recorder::start(|request| match request.uri().path() {
        "/coded" => status(404, "<Error><Code>NoSuchKey</Code></Error>"),
        _ => status(404, ""),
    });
    let server = server.await;
    let url = &server.url;
    let s3 = client_at(url, "s3").await;

    let error = s3.get("/private").query("private", "private").send().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Refused);
    let expected = format!("{url} refused a request for s3 in eu-west-1 (404 Not Found)");
    assert_eq!(error.to_string(), expected);
    assert_eq!(error.refusal().unwrap().to_string(), "the server answered 404 Not Found");
    assert!(chain(&error).contains("the server answered"));
    assert!(!format!("{error:?}").contains("private"));

    let signer = Signer::new("sqs", "us-west-2").unwrap();
    let error = s3.get("/coded").extension(signer).send().await.unwrap_err();
    let expected = format!("{url} refused a request for sqs in us-west-2 (NoSuchKey)");
    assert_eq!(error.to_string(), expected);
    assert_eq!(error.refusal().and_then(Refusal::code), Some("NoSuchKey"));

    let elsewhere = client_at(&closed_port().0, "s3").await;
    let error = elsewhere.get(format!("{url}/?X-Amz-Signature=private")).send().await.unwrap_err();
    assert_eq!(error.to_string(), format!("{url} refused a request (404 Not Found)"));
}

#[tokio::test]
async fn a_refusal_of_the_credentials_source_is_not_the_requests() {
    let server = Recorder::start(|_| status(404, "")).await;
    let vault = client_at(&server.url, "ssm").await;
    let s3 = client_at(&server.url, "s3").await.with_credentials(move || {
        let sending = vault.get("/").send();
        async { Err(BoxError::from(sending.await.unwrap_err())) }
    });
    let error = s3.get("/").extension(Attempts(1)).send().await.unwrap_err();
    assert!(chain(&error).contains("404") && error.refusal().is_none(), "{error:?}");
}

#[tokio::test]
async fn a_header_has_the_last_value_that_was_set() {
    const AWS_JSON: &str = "application/x-amz-json-1.0";
    let server = Recorder::ok().await;
    let sqs = client_at(&server.url, "sqs").await;
    let input = json!({"a": 1});
    let mut several = HeaderMap::new();
    several.append("content-type", "b".parse().unwrap());
    several.append("content-type", "c".parse().unwrap());
    for (request, expected) in [
        (sqs.post("/").json(&input), &["application/json"][..]),
        (sqs.post("/").json(&input).header("content-type", AWS_JSON), &[AWS_JSON]),
        (sqs.post("/").header("Content-Type", AWS_JSON).json(&input), &[AWS_JSON]),
        (sqs.post("/").json(&input).headers(several), &["b", "c"]),
    ] {
        request.send().await.unwrap();
        let sent = server.only();
        assert_eq!(sent.headers().get_all("content-type").iter().collect::<Vec<_>>(), expected);
        assert_eq!(sent.body(), r#"{"a":1}"#);
    }
}

#[tokio::test]
async fn a_query_is_escaped_and_added_to_the_paths() {
    let server = Recorder::ok().await;
    let s3 = client_at(&server.url, "s3").await;
    for (path, before) in [("/b", ""), ("/b?", ""), ("/b?list-type=2", "list-type=2&")] {
        s3.get(path).query("prefix", "a b+&#é").query("x=", "").send().await.unwrap();
        let expected = format!("{before}prefix=a%20b%2B%26%23%C3%A9&x%3D=");
        assert_eq!(server.only().uri().query(), Some(&*expected));
    }
}

#[tokio::test]
async fn a_file_is_sent_again_unless_a_body_takes_its_place() {
    let server = Recorder::start(|_| status(500, "")).await;
    let sqs = client_at(&server.url, "sqs").await;
    let file = file_of("file");
    let file = FileBody::open(file.path()).await.unwrap();
    let begin = || sqs.put("/").extension(Attempts(2)).file(file.clone());
    for (request, expected) in [(begin().query("a", "b"), "file"), (begin().body("text"), "text")] {
        request.send_unchecked().await.unwrap();
        let bodies: Vec<_> = server.take().into_iter().map(http::Request::into_body).collect();
        assert_eq!(bodies, [expected; 2]);
    }
}

#[tokio::test]
async fn a_requests_attempt_timeout_takes_the_place_of_the_clients() {
    let slow = serve(None, |_| async {
        tokio::time::sleep(Duration::from_millis(200)).await;
        Ok::<_, BoxError>(Response::new(String::new()))
    });
    let sqs = client_at(&format!("http://{}", slow.await), "sqs").await;
    let sqs = sqs.with_attempt_timeout(Duration::from_millis(1));
    sqs.post("/").attempt_timeout(MINUTE).send().await.unwrap();
}

#[tokio::test]
async fn a_mistake_is_an_error_that_shows_no_value_and_nothing_is_sent() {
    let server = Recorder::ok().await;
    let s3 = client_at(&server.url, "s3").await;
    for (request, expected) in [
        (s3.put("/bucket/why#private.txt"), "object_url"),
        (s3.put("/bucket/key?a=#private"), "object_url"),
        (s3.put("http://[private"), "URL"),
        (s3.put("/").header("private key", "a"), "header's name"),
        (s3.put("/").header("x-key", "private\n").header("a", "b"), "`x-key`"),
        (s3.put("/").json(&HashMap::from([((1, 2), "private")])), "JSON"),
    ] {
        assert!(!format!("{request:?}").contains("private"));
        let error = request.send().await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidRequest);
        assert!(error.to_string().contains(expected) && error.refusal().is_none(), "{error}");
    }
    assert_eq!(kind(s3.get("/bucket/why#1").presign(MINUTE).await), ErrorKind::InvalidRequest);
    let plain = reqwest_client().put(s3.url("/bucket/why#1.txt"));
    assert_eq!(kind(s3.send(plain).await), ErrorKind::InvalidRequest);

    for path in ["/bucket/a/../b", "/bucket/%2e/b", "/bucket/a\\b", "/bucket/a\tb", "/bucket/a "] {
        assert_eq!(kind(s3.put(path).send().await), ErrorKind::PathChanged, "{path}");
    }
    assert!(server.take().is_empty());

    s3.put("/bucket/a b é").send().await.unwrap();
    assert_eq!(server.only().uri().path(), "/bucket/a%20b%20%C3%A9");
}

/// The guide to troubleshooting gives this text to search for.
#[tokio::test]
async fn https_to_a_plain_port_is_a_failure_to_connect() {
    let server = Recorder::ok().await;
    let sqs = client_at(&server.url.replace("http:", "https:"), "sqs").await;
    let error = sqs.post("/").send().await.unwrap_err();
    assert!(error.is_connect() && chain(&error).contains("InvalidContentType"), "{error:?}");
}

#[tokio::test]
async fn a_tenants_requests_share_one_role_and_a_bare_role_fails() {
    use tower_sigv4::{AssumeRole, CredentialCache};

    let server = Recorder::start(|request| {
        let is_session = request.uri().query() == Some("session");
        let key = if is_session {
            format!("for-{}", &authorization(request, "Credential")[..4])
        } else {
            "role-key".into()
        };
        let keys = format!(
            "<R><Credentials><AccessKeyId>{key}</AccessKeyId><SecretAccessKey>s</SecretAccessKey>\
             <SessionToken>t</SessionToken><Expiration>2100-01-01T00:00:00Z</Expiration></Credentials></R>"
        );
        status(200, &keys)
    });
    let server = server.await;
    let config = config(&[("AWS_ENDPOINT_URL", &server.url), ("NO_PROXY", "*")]);
    let s3 = config.client("s3").await.unwrap();
    let role = AssumeRole::new("arn:aws:iam::123456789012:role/tenant", config.clone(), &config);
    let tenant = CredentialCache::new(role.clone());
    let keys = || -> Vec<String> {
        let sent = server.take();
        sent.iter()
            .map(|it| authorization(it, "Credential").split('/').next().unwrap().into())
            .collect()
    };

    let sending = (0..20).map(|number| match number % 2 {
        0 => s3.get("/b/k").credentials(&tenant).send(),
        _ => s3.clone().with_credentials(tenant.clone()).get("/b/k").send(),
    });
    assert!(futures_util::future::join_all(sending).await.iter().all(Result::is_ok));
    assert_eq!(keys(), [&[KEY_ID][..], &["role-key"; 20]].concat());
    let presigned = s3.get("/b/k").credentials(&tenant).presign(MINUTE).await.unwrap();
    assert!(presigned.url().contains("Credential=role-key"));

    // A directory bucket's session is the tenant's too.
    const DIRECTORY: &str = "/b--euw1-az1--x-s3/k";
    s3.get(DIRECTORY).send().await.unwrap();
    s3.get(DIRECTORY).credentials(&tenant).send().await.unwrap();
    assert_eq!(keys(), [KEY_ID, "for-AKIA", "role-key", "for-role"]);

    for path in ["/b/k", DIRECTORY] {
        for request in
            [s3.get(path).extension(role.clone()), s3.get(path).extension(config.clone())]
        {
            assert_eq!(kind(request.send().await), ErrorKind::InvalidRequest);
        }
    }
    assert!(server.take().is_empty());

    #[cfg(feature = "reqwest-middleware")]
    {
        let client =
            reqwest_middleware::ClientBuilder::new(reqwest_client()).with(layer("s3")).build();
        client.get(&server.url).with_extension(tenant).send().await.unwrap();
        let slip = client.get(&server.url).with_extension(role).send().await;
        assert_eq!(kind(slip), ErrorKind::InvalidRequest);
        assert_eq!(keys(), ["role-key"]);
    }
}

#[tokio::test]
async fn a_form_is_escaped() {
    let server = Recorder::ok().await;
    let sns = client_at(&server.url, "sns").await;
    let fields =
        vec![("Action", "Publish".to_owned()), ("Message", "Tom+Jerry paid 5 & left".to_owned())];
    for request in [sns.post("/").form(&fields), sns.post("/").form(fields.clone())] {
        request.send().await.unwrap();
        let sent = server.only();
        assert_eq!(sent.body(), "Action=Publish&Message=Tom%2BJerry%20paid%205%20%26%20left");
        assert!(header(&sent, "content-type").starts_with("application/x-www-form-urlencoded"));
    }
}

#[tokio::test]
async fn an_operation_has_its_services_target_and_content_type() {
    // From the sample requests in the services' API references.
    for (service, operation, host, target, version) in [
        ("dynamodb", "GetItem", "dynamodb", "DynamoDB_20120810", "1.0"),
        ("sqs", "SendMessage", "sqs", "AmazonSQS", "1.0"),
        ("kms", "Decrypt", "kms", "TrentService", "1.1"),
        ("stepfunctions", "StartExecution", "states", "AWSStepFunctions", "1.0"),
        ("stepfunctions", "StartSyncExecution", "sync-states", "AWSStepFunctions", "1.0"),
    ] {
        let client = config(&[]).client(service).await.unwrap();
        let request = client.operation(operation).json(&json!({"a": 1})).build().unwrap();
        assert_eq!(request.method(), "POST");
        assert_eq!(request.url().as_str(), format!("https://{host}.eu-west-1.amazonaws.com/"));
        assert_eq!(request.headers()["x-amz-target"], format!("{target}.{operation}"));
        assert_eq!(request.headers()["content-type"], format!("application/x-amz-json-{version}"));
    }
    let server = Recorder::ok().await;
    client_at(&server.url, "stepfunctions").await.operation("TestState").send().await.unwrap();
    assert_eq!(server.only().body(), "{}");
    let sts = client_at(&server.url, "sts").await;
    assert_eq!(kind(sts.operation("GetCallerIdentity").send().await), ErrorKind::Unsupported);
}

#[tokio::test]
async fn an_error_tells_its_attempts_and_whether_to_try_later() {
    let server =
        Recorder::start(|request| status(request.uri().path()[1..].parse().unwrap(), "")).await;
    let sqs = client_at(&server.url, "sqs").await;
    let (closed, _port) = closed_port();
    for (request, expected) in [
        (sqs.get("/404"), (Some(1), false, false)),
        (sqs.get("/500"), (Some(3), true, false)),
        (sqs.get("/429").extension(Attempts(1)), (Some(1), true, true)),
        (client_at(&closed, "sqs").await.get("/"), (Some(3), true, false)),
        (sqs.get("/#"), (None, false, false)),
    ] {
        let error = request.send().await.unwrap_err();
        assert_eq!((error.attempts(), error.is_retryable(), error.is_throttling()), expected);
    }
    let errors = futures_util::future::join_all((0..40).map(|_| sqs.get("/500").send())).await;
    assert!(errors.iter().any(|it| it.as_ref().unwrap_err().to_string().contains("retry budget")));
}
