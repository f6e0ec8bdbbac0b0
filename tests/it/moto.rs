//! Other services than S3, on moto with its signature checks on.

use std::time::Duration;

use tokio::{net::TcpStream, process::Command};
use tower::ServiceBuilder;
use tower_sigv4::{
    BoxError, Credentials, Refusal, RequestBuilderExt, RetryLayer, SendExt, SigV4Layer,
};

use crate::support::{process::isolated, server::*, *};

const HOSTS: [&str; 4] = [
    "iam.amazonaws.com",
    "dynamodb.eu-west-1.amazonaws.com",
    "sqs.us-west-2.amazonaws.com",
    "sts.us-east-1.amazonaws.com",
];

#[tokio::test]
#[ignore = "needs a Python with moto in SIGV4_PYTHON"]
async fn one_client_serves_dynamodb_sqs_and_sts() {
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut moto =
        isolated(Command::new(std::env::var_os("SIGV4_PYTHON").expect("set SIGV4_PYTHON")));
    moto.args(["-m", "moto.server", "-H", "127.0.0.1", "-p", &address.port().to_string()]);
    let mut moto = moto.env("INITIAL_NO_AUTH_ACTION_COUNT", "3").spawn().unwrap();
    while TcpStream::connect(address).await.is_err() {
        assert!(moto.try_wait().unwrap().is_none(), "moto has ended");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }

    // Every host is pinned to loopback.
    let http = HOSTS
        .iter()
        .fold(reqwest_builder(), |builder, host| builder.resolve(host, address))
        .build()
        .unwrap();
    let [iam, dynamodb, sqs, sts] = HOSTS.map(|host| format!("http://{host}:{}/", address.port()));
    let client = |keys: Credentials| {
        ServiceBuilder::new()
            .layer(RetryLayer::new())
            .layer(SigV4Layer::by_host(keys))
            .service(http.clone())
    };
    let query = |url: &str, form: &str| {
        http.post(url)
            .header("content-type", "application/x-www-form-urlencoded")
            .body(form.to_owned())
    };
    let json = |url: &str, target: &str, body: &str| {
        http.post(url)
            .header("content-type", "application/x-amz-json-1.0")
            .header("x-amz-target", target)
            .body(body.to_owned())
    };
    let text = async |sending: tower_sigv4::SendFuture<reqwest::Response>| {
        Ok::<_, BoxError>(Refusal::check(sending.await?).await?.text().await?)
    };

    // The three calls that moto does not check make a user who may do anything.
    let policy = "%7B%22Version%22:%222012-10-17%22,%22Statement%22:[%7B%22Effect%22:%22Allow%22,%22Action%22:%22*%22,%22Resource%22:%22*%22%7D]%7D";
    let mut answer = String::new();
    for action in [
        "CreateUser",
        &format!("PutUserPolicy&PolicyName=all&PolicyDocument={policy}"),
        "CreateAccessKey",
    ] {
        answer = text(
            client(credentials())
                .send(query(&iam, &format!("Version=2010-05-08&UserName=me&Action={action}"))),
        )
        .await
        .unwrap();
    }
    let element =
        |name: &str| answer.split_once(&format!("<{name}>")).unwrap().1.split('<').next().unwrap();
    let aws = client(Credentials::new(element("AccessKeyId"), element("SecretAccessKey")).unwrap());

    let table = r#"{"TableName": "users", "BillingMode": "PAY_PER_REQUEST", "KeySchema": [{"AttributeName": "id", "KeyType": "HASH"}],
        "AttributeDefinitions": [{"AttributeName": "id", "AttributeType": "S"}]}"#;
    let calls = || {
        [
            (
                json(&dynamodb, "DynamoDB_20120810.CreateTable", table),
                "arn:aws:dynamodb:eu-west-1:",
            ),
            (json(&sqs, "AmazonSQS.CreateQueue", r#"{"QueueName": "jobs"}"#), "/jobs"),
            (query(&sts, "Action=GetCallerIdentity&Version=2011-06-15"), ":user/me"),
        ]
    };
    for (request, _) in calls() {
        let forged =
            request.extension(Credentials::new(element("AccessKeyId"), "wrong").unwrap()).unwrap();
        let error = text(aws.send(forged)).await.unwrap_err().to_string();
        assert!(error.contains("SignatureDoesNotMatch"), "{error}");
    }
    for (request, expected) in calls() {
        let answer = text(aws.send(request)).await.unwrap();
        assert!(answer.contains(expected), "{answer}");
    }
    let missing = text(aws.send(json(
        &dynamodb,
        "DynamoDB_20120810.DescribeTable",
        r#"{"TableName": "none"}"#,
    )))
    .await
    .unwrap_err();
    assert_eq!(missing.downcast::<Refusal>().unwrap().code(), Some("ResourceNotFoundException"));
}
