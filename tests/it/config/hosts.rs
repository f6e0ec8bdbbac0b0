//! Credentials from the container and the instance.

use std::time::Duration;

use aws_smithy_types::{DateTime, date_time::Format};
use tokio::time::{Instant, sleep};
use tower_sigv4::{ErrorKind, SigV4Layer};

use super::*;
use crate::support::{process::with_env, server::*};

#[tokio::test(start_paused = true)]
async fn with_nothing_configured_a_request_fails_in_a_second_and_lists_what_was_looked_at() {
    let (machine, began) = (Machine::new(&[]).serving(|_| None), Instant::now());
    let error = signed(&SigV4Layer::by_host(machine.load().unwrap()), get(URL)).await.unwrap_err();
    assert_eq!((began.elapsed(), machine.take().len()), (Duration::from_secs(1), 1));
    for place in [
        "the environment",
        ".aws/credentials",
        "WEB_IDENTITY",
        "CONTAINER",
        "instance metadata",
        "hop limit",
        "aws configure",
    ] {
        assert!(chain(&*error).contains(place), "{}", chain(&*error));
    }
    assert_eq!(kind(machine.load().unwrap().credentials().await), ErrorKind::NoCredentials);
}

#[tokio::test(start_paused = true)]
async fn instance_metadata_is_retried_or_explained() {
    let failed = r#"{"Code": "AssumeRoleUnauthorizedAccess", "Message": "EC2 cannot assume it"}"#;
    for (call, code, body, expected) in [
        (0, 503, "", Ok(4)),
        (1, 401, "", Ok(5)),
        (2, 500, "", Ok(4)),
        (0, 403, "", Err("turned off")),
        (1, 404, "", Err("has no role")),
        (2, 200, failed, Err("AssumeRoleUnauthorizedAccess: EC2 cannot assume it")),
        (2, 400, "bad hush-imds", Err("400 Bad Request: bad [hidden]")),
    ] {
        let count = std::sync::atomic::AtomicUsize::new(0);
        let machine = Machine::new(&[]).serving(move |request| {
            match count.fetch_add(1, std::sync::atomic::Ordering::SeqCst) == call {
                true => Some(status(code, body)),
                false => aws(request),
            }
        });
        let (key, calls) = (machine.key().await, machine.take());
        assert!(calls.iter().all(|call| call.method() == "PUT"
            || header(call, "x-aws-ec2-metadata-token") == "hush-imds"));
        match expected {
            Ok(count) => assert_eq!((key.unwrap().as_str(), calls.len()), ("instance", count)),
            Err(text) => assert!(key.as_ref().unwrap_err().contains(text), "{key:?}"),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_day_with_the_endpoint_down_for_an_hour_across_an_expiry_sends_every_request() {
    for seed in 0..12 {
        let (mut random, now) = (Random::new(seed), running_clock(time()));
        // Credentials last 45 minutes, so any hour holds an expiry and a request after it.
        let down_at = time() + MINUTE * (1 + random.below(22 * 60)) as u32;
        let (clock, outage) = (now.clone(), down_at..down_at + 60 * MINUTE);
        let variables =
            [("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", if seed % 4 == 3 { "" } else { "/keys" })];
        let machine = Machine::new(&variables).serving(move |request| {
            let expiry = DateTime::from(clock() + 45 * MINUTE);
            match outage.contains(&clock()) {
                true => (seed % 2 == 0).then(|| status(500, "")),
                false
                    if request.uri().path().ends_with("role")
                        || request.uri().path() == "/keys" =>
                {
                    Some(status(
                        200,
                        &json_keys(
                            &expiry.secs().to_string(),
                            &expiry.fmt(Format::DateTime).unwrap(),
                        ),
                    ))
                }
                false => aws(request),
            }
        });
        let (layer, gap, mut stale) = (
            SigV4Layer::by_host(machine.load().unwrap()).with_clock(now.clone()),
            random.pick(&[20, 120, 600]),
            0,
        );
        while now() < time() + 24 * 60 * MINUTE {
            let request = signed(&layer, get(URL)).await.unwrap();
            let expiry: i64 =
                authorization(&request, "Credential").split('/').next().unwrap().parse().unwrap();
            if expiry <= DateTime::from(now()).secs() {
                assert!((down_at..down_at + 72 * MINUTE).contains(&now()), "seed {seed}");
                stale += 1;
            }
            sleep(Duration::from_secs(1 + random.below(gap))).await;
        }
        assert!(stale > 0, "seed {seed}");
    }
}

#[tokio::test]
async fn the_default_client_takes_the_proxy_to_sts_only_and_follows_no_redirect() {
    let proxy = serve(None, async |_| Ok(status(200, &xml_keys("proxied", LATER)))).await;
    with_env(&[("HTTP_PROXY", &format!("http://{proxy}"))], async || {
        let server = Recorder::start(|request| match request.uri().path() {
            "/moved" => Response::builder()
                .status(302)
                .header("location", "/keys")
                .body(String::new())
                .unwrap(),
            _ => aws(request).unwrap(),
        })
        .await;
        let key = async |variables: &[(&str, &str)], config: &str| {
            let machine = Machine::new(
                &[&[("AWS_EC2_METADATA_SERVICE_ENDPOINT", &*server.url)], variables].concat(),
            )
            .with_config(config);
            let found = Config::builder()
                .environment(machine.variables.clone())
                .load()
                .unwrap()
                .credentials()
                .await;
            found
                .map(|found| found.access_key_id().to_owned())
                .map_err(|error| format!("{} {error:?}", chain(&*error)))
        };
        let container =
            async |url: String| key(&[("AWS_CONTAINER_CREDENTIALS_FULL_URI", &url)], "").await;
        assert_eq!(key(&[], "").await.unwrap(), "instance");
        assert_eq!(container(format!("{}/keys", server.url)).await.unwrap(), "container");
        assert!(container(format!("{}/moved", server.url)).await.unwrap_err().contains("302"));
        let (closed, _socket) = closed_port();
        let refused = container(closed + "hush").await.unwrap_err();
        assert!(refused.contains("could not connect") && !refused.contains("hush"), "{refused}");
        let role = "[default]\nrole_arn=r\ncredential_source=Ec2InstanceMetadata";
        assert_eq!(key(&[("AWS_ENDPOINT_URL_STS", &server.url)], role).await.unwrap(), "proxied");
    })
    .await;
}

#[tokio::test]
async fn a_hyper_client_serves_too() {
    let server = Recorder::start(|request| aws(request).unwrap()).await;
    let machine = Machine::new(&[
        ("AWS_EC2_METADATA_SERVICE_ENDPOINT", &server.url),
        ("AWS_ENDPOINT_URL", &server.url),
    ]);
    let machine =
        machine.with_config("[default]\nrole_arn=role\ncredential_source=Ec2InstanceMetadata");
    let config = Config::builder()
        .environment(machine.variables.clone())
        .http_client(http_client())
        .load()
        .unwrap();
    assert_eq!(config.credentials().await.unwrap().access_key_id(), "role");
    assert_eq!(config.region().await.unwrap(), "eu-north-1");
}
