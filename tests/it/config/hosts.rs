//! Credentials from the container and the instance.

use std::{
    io,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use aws_smithy_types::{DateTime, date_time::Format};
use tokio::time::{Instant, sleep};
use tower_sigv4::{ErrorKind, SigV4Layer};

use super::*;
use crate::support::{process::with_env, server::*};

#[tokio::test(start_paused = true)]
async fn with_nothing_configured_a_request_fails_in_a_second_and_lists_what_was_looked_at() {
    let machine = Machine::new(&[]).serving(|_| None);
    let began = Instant::now();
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
        let count = AtomicUsize::new(0);
        let machine = Machine::new(&[]).serving(move |request| {
            match count.fetch_add(1, Ordering::SeqCst) == call {
                true => Some(status(code, body)),
                false => aws(request),
            }
        });
        let key = machine.key().await;
        let calls = machine.take();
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
        let mut random = Random::new(seed);
        let now = running_clock(time());
        // Credentials last 45 minutes, so any hour holds an expiry and a request after it.
        let down_at = time() + MINUTE * (1 + random.below(22 * 60)) as u32;
        let clock = now.clone();
        let outage = down_at..down_at + 60 * MINUTE;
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
        let layer = SigV4Layer::by_host(machine.load().unwrap()).with_clock(now.clone());
        let gap = random.pick(&[20, 120, 600]);
        let mut stale = 0;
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

/// A network on which the call with each number takes that long, and then ends so or is served.
fn faulty(
    variables: &[(&str, &str)],
    fault: impl Fn(usize) -> (Duration, Option<Result<u16, io::ErrorKind>>)
    + Copy
    + Send
    + Sync
    + 'static,
) -> (Config, Arc<AtomicUsize>) {
    let calls = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&calls);
    let network = service_fn(move |request: Request<RequestBody>| {
        let (delay, outcome) = fault(count.fetch_add(1, Ordering::SeqCst));
        async move {
            sleep(delay).await;
            match outcome {
                Some(Ok(code)) => Ok(status(code, "")),
                Some(Err(kind)) => Err(io::Error::from(kind)),
                None => Ok(aws(&request.map(|_| Bytes::new())).unwrap()),
            }
        }
    });
    (Config::builder().environment(variables.to_vec()).http_client(network).load().unwrap(), calls)
}

#[tokio::test(start_paused = true)]
async fn throttling_or_a_dropped_connection_at_any_call_to_the_instance_is_retried() {
    for outcome in [Ok(429), Err(io::ErrorKind::ConnectionReset)] {
        for at in 0..3 {
            let (config, calls) =
                faulty(&[], move |call| (Duration::ZERO, (call == at).then_some(outcome)));
            assert_eq!(config.credentials().await.unwrap().access_key_id(), "instance");
            assert_eq!(calls.load(Ordering::SeqCst), 4);
        }
    }
    let (config, calls) = faulty(&[], |_| (Duration::ZERO, Some(Ok(429))));
    let error = chain(&*config.credentials().await.unwrap_err());
    assert!(error.contains("429") && !error.contains("aws configure"), "{error}");
    assert_eq!(calls.load(Ordering::SeqCst), 4);
}

#[tokio::test(start_paused = true)]
async fn a_slow_instance_is_waited_for_once_it_has_responded_or_if_the_settings_say_so() {
    const SLOW: Duration = Duration::from_millis(1300);
    let slow_calls = |variables: &[(&str, &str)], from: usize, to: usize| {
        faulty(variables, move |call| (SLOW * u32::from((from..to).contains(&call)), None)).0
    };
    assert_eq!(kind(slow_calls(&[], 0, 1).credentials().await), ErrorKind::NoCredentials);
    for config in [
        slow_calls(&[], 1, usize::MAX),
        slow_calls(&[("AWS_METADATA_SERVICE_TIMEOUT", "2")], 0, usize::MAX),
        slow_calls(&[("AWS_METADATA_SERVICE_NUM_ATTEMPTS", "6")], 0, 5),
    ] {
        for _ in 0..2 {
            assert_eq!(config.credentials().await.unwrap().access_key_id(), "instance");
        }
    }

    let machine = Machine::new(&[])
        .with_config("[default]\nmetadata_service_timeout=5\nmetadata_service_num_attempts=2")
        .serving(|_| None);
    let began = Instant::now();
    machine.key().await.unwrap_err();
    assert_eq!((began.elapsed().as_secs(), machine.take().len()), (10, 2));
    for name in ["AWS_METADATA_SERVICE_TIMEOUT", "AWS_METADATA_SERVICE_NUM_ATTEMPTS"] {
        for value in ["0", "-1", "soon", "1e99"] {
            assert!(Machine::new(&[(name, value)]).key().await.unwrap_err().contains(name));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_pods_agent_may_start_late() {
    for (late, expected) in [(700, Ok("container")), (1900, Ok("container")), (2100, Err(3))] {
        let up_at = Instant::now() + Duration::from_millis(late);
        let (config, calls) =
            faulty(&[("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/keys")], move |_| {
                let refused = Err(io::ErrorKind::ConnectionRefused);
                (Duration::ZERO, (Instant::now() < up_at).then_some(refused))
            });
        let found = config.credentials().await;
        let key = found.as_ref().map(|found| found.access_key_id());
        assert_eq!(key.map_err(|_| calls.load(Ordering::SeqCst)), expected);
    }
}
