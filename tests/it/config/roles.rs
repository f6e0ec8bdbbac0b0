//! Which STS is called, and with what.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicUsize, Ordering},
};

use futures_util::future::join_all;
use tower_sigv4::{AssumeRole, CredentialCache, Credentials, ErrorKind, SigV4Layer};

use super::*;
use crate::{
    credentials::threads::without_runtime,
    support::server::{Tls, serve},
};

const ON_INSTANCE: &str = "[default]\nrole_arn=role\ncredential_source=Ec2InstanceMetadata";

/// Assumes twenty roles at once.
async fn assume_many(config: &Config) -> Vec<Result<String, BoxError>> {
    join_all((0..20).map(async |number| {
        let role = AssumeRole::new(format!("role{number}"), config.clone(), config);
        Ok(role.credentials().await?.access_key_id().to_owned())
    }))
    .await
}

#[tokio::test]
async fn with_no_region_an_instance_calls_the_sts_of_its_own() {
    for (code, url) in [
        (200, "https://sts.cn-north-1.amazonaws.com.cn/"),
        (404, "https://sts.us-east-1.amazonaws.com/"),
    ] {
        let server = move |request: &Request<Bytes>| match request.uri().path() {
            "/latest/meta-data/placement/region" => Some(status(code, "cn-north-1")),
            _ => aws(request),
        };
        let machine = Machine::new(&[]).serving(server);
        let config = machine.load().unwrap();
        AssumeRole::new("role", config.clone(), &config).credentials().await.unwrap();
        assert_eq!(machine.take().last().unwrap().uri(), url);

        let machine = machine.with_config(ON_INSTANCE);
        assert_eq!(machine.key().await.unwrap(), "role");
        assert_eq!(machine.take().last().unwrap().uri(), url);
    }
}

#[tokio::test(start_paused = true)]
async fn roles_on_one_config_share_its_credentials_while_they_are_fresh() {
    let machine = Machine::new(&[("AWS_REGION", "eu-west-1")]).serving(|request| {
        let for_ever = r#"{"AccessKeyId": "instance", "SecretAccessKey": "s"}"#;
        if request.uri().path().ends_with("role") {
            Some(status(200, for_ever))
        } else {
            aws(request)
        }
    });
    let config = machine.load().unwrap();
    for (pause, metadata_calls) in [(0, 3), (10, 0), (10, 3)] {
        tokio::time::sleep(pause * MINUTE).await;
        for (number, key) in assume_many(&config).await.into_iter().enumerate() {
            assert_eq!(key.unwrap(), format!("role{number}"));
        }
        tokio::time::sleep(MINUTE).await;
        assert_eq!(machine.take().len(), 20 + metadata_calls);
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_helper_runs_once_for_many_roles_whether_it_succeeds_or_fails() {
    let succeed = format!("echo '{}'", json_keys("helper", LATER));
    for (ending, expected) in
        [(&*succeed, None), ("exit 1", Some(ErrorKind::CredentialSourceFailed))]
    {
        let machine = Machine::new(&[]).with_config("[default]\ncredential_process=helper");
        machine.install("helper", &format!("echo run >>\"$HOME/runs\"\n{ending}"));
        for result in assume_many(&machine.load().unwrap()).await {
            assert_eq!(result.is_err().then(|| kind(result)), expected);
        }
        assert_eq!(fs::read_to_string(machine.home.path().join("runs")).unwrap(), "run\n");
    }
}

#[tokio::test]
async fn shared_credentials_that_sts_refuses_are_replaced() {
    let issued = AtomicUsize::new(0);
    let machine = Machine::new(&[("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/keys")]);
    let machine = machine.serving(move |request| {
        if request.uri().path() == "/keys" {
            let id = format!("key{}", issued.fetch_add(1, Ordering::SeqCst));
            Some(status(200, &json_keys(&id, LATER)))
        } else if authorization(request, "Credential").starts_with("key0/") {
            Some(status(403, "<Error><Code>InvalidClientTokenId</Code></Error>"))
        } else {
            aws(request)
        }
    });
    assert!(assume_many(&machine.load().unwrap()).await.iter().all(Result::is_ok));
    assert_eq!(machine.take().iter().filter(|call| call.uri().path() == "/keys").count(), 2);
}

#[tokio::test]
async fn a_cache_that_sts_refuses_as_a_source_is_refreshed() {
    let machine = Machine::new(&[]).serving(|request| {
        match authorization(request, "Credential").starts_with("key0/") {
            true => Some(status(403, "<Error><Code>ExpiredToken</Code></Error>")),
            false => aws(request),
        }
    });
    let issued = AtomicUsize::new(0);
    let source = CredentialCache::new(move || {
        let id = format!("key{}", issued.fetch_add(1, Ordering::SeqCst));
        async { Ok(Credentials::new(id, "secret")?) }
    });
    AssumeRole::new("role", source.clone(), &machine.load().unwrap()).credentials().await.unwrap();
    assert_eq!(source.credentials().await.unwrap().access_key_id(), "key1");
}

#[tokio::test]
async fn ten_reads_of_a_configs_cache_and_its_client_make_one_call_to_sts() {
    let machine = Machine::new(&[("AWS_REGION", "eu-west-1")]).with_config(ON_INSTANCE);
    let config = machine.load().unwrap();
    for _ in 0..10 {
        let credentials = config.clone().credential_cache().credentials().await.unwrap();
        assert_eq!(credentials.access_key_id(), "role");
        assert_eq!(credentials.expose_secret_access_key().unwrap(), "hush-secret");
        assert_eq!(credentials.expose_session_token(), Some("hush-token"));
    }
    config.client("sqs").await.unwrap().get("/").presign(MINUTE).await.unwrap();
    assert_eq!(machine.take().iter().filter(|call| call.method() == "POST").count(), 1);
}

#[tokio::test]
async fn twenty_requests_for_one_tenant_make_one_call_to_sts() {
    let machine = Machine::new(&[("AWS_REGION", "eu-west-1")]);
    let config = machine.load().unwrap();
    let tenant = CredentialCache::new(AssumeRole::new("tenant", config.clone(), &config));
    let own = SigV4Layer::by_host(config.clone());
    let sqs = config.client("sqs").await.unwrap();
    join_all((0..20).map(async |_| {
        let request = Request::get(URL).extension(tenant.clone()).body(String::new()).unwrap();
        let request = signed(&own, request).await.unwrap();
        assert!(authorization(&request, "Credential").starts_with("tenant/"));

        let client = sqs.clone().with_credentials(tenant.clone());
        assert!(client.get("/").presign(MINUTE).await.unwrap().url().contains("=tenant%2F"));
    }))
    .await;
    assert_eq!(machine.take().iter().filter(|call| call.method() == "POST").count(), 1);
}

#[tokio::test]
#[ignore = "needs a Python with botocore in SIGV4_PYTHON"]
async fn policies_and_tags_are_sent_as_botocore_sends_them() {
    const BOTOCORE: &str = "
import json, sys, botocore.serialize, botocore.session
model = botocore.session.get_session().get_service_model('sts').operation_model('AssumeRole')
serializer = botocore.serialize.create_serializer('query')
print(json.dumps(serializer.serialize_to_request(json.loads(sys.argv[1]), model)['body']))";
    let arn = "arn:aws:iam::123456789012:role/tenant";
    let policy = r#"{"Statement": [{"Resource": "arn:aws:s3:::b/Tom+Jerry & é=%41/*"}]}"#;
    let arns = ["arn:aws:iam::aws:policy/ReadOnlyAccess", "arn:aws:iam::123456789012:policy/a+b"];
    let parameters = serde_json::json!({
        "RoleArn": arn,
        "RoleSessionName": "name",
        "Policy": policy,
        "PolicyArns": [{"arn": arns[0]}, {"arn": arns[1]}],
        "Tags": [{"Key": "cost centre", "Value": "a+b=c"}, {"Key": "empty", "Value": ""}],
    });
    let python = std::process::Command::new(std::env::var("SIGV4_PYTHON").unwrap())
        .args(["-c", BOTOCORE, &parameters.to_string()])
        .output();
    let expected: BTreeMap<String, String> =
        serde_json::from_slice(&python.unwrap().stdout).unwrap();

    let machine = Machine::new(&[]);
    let role = AssumeRole::new(arn, credentials(), &machine.load().unwrap())
        .with_session_name("name")
        .with_policy(policy)
        .with_policy_arn(arns[0])
        .with_policy_arn(arns[1])
        .with_tag("cost centre", "a+b=c")
        .with_tag("empty", "");
    role.credentials().await.unwrap();
    let [call] = machine.take().try_into().unwrap();
    assert_eq!(call.body().split(|&byte| byte == b'&').count(), expected.len());
    for (name, value) in expected {
        assert_eq!(form(&call, &name), Some(value), "{name}");
    }
}

#[test]
fn a_config_and_a_role_work_on_a_thread_with_no_runtime() {
    let machine = Machine::new(&[]);
    let config = machine.load().unwrap();
    assert_eq!(without_runtime(config.region()).unwrap(), "eu-north-1");
    assert_eq!(without_runtime(config.credentials()).unwrap().access_key_id(), "instance");
    let role = AssumeRole::new("role", config.clone(), &config);
    assert_eq!(without_runtime(role.credentials()).unwrap().access_key_id(), "role");
}

#[tokio::test]
async fn a_role_in_a_requests_extensions_fails_rather_than_sign_as_the_layer() {
    async fn assert_fails(role: impl Clone + Send + Sync + 'static) {
        let request = || Request::get(URL).extension(role.clone()).body(String::new()).unwrap();
        let error = signed(&layer("s3"), request()).await.unwrap_err();
        assert!(error.to_string().contains("CredentialCache"), "{error}");
        assert_eq!(kind(layer("s3").sign(&mut request()).await), ErrorKind::InvalidRequest);
        assert_eq!(kind(layer("s3").presign(&request(), MINUTE).await), ErrorKind::InvalidRequest);
    }
    let config = Machine::new(&[]).load().unwrap();
    let role = AssumeRole::new("role", config.clone(), &config);
    assert_fails(role.clone()).await;
    assert_fails(Arc::new(role.clone())).await;
    assert_fails(AssumeRole::new("chained", role, &config)).await;
    assert_fails(AssumeRole::new("role", || async { Ok(credentials()) }, &config)).await;
}

#[tokio::test]
async fn sts_is_trusted_by_the_ca_bundle() {
    let tls = Tls::new();
    let sts = serve(Some(&tls), async |_| Ok(status(200, &xml_keys("role", LATER)))).await;
    let profile = format!(
        "[default]\nrole_arn=role\nsource_profile=default\naws_access_key_id=a\n\
         aws_secret_access_key=s\nendpoint_url=https://{sts}\n"
    );
    for (variable, setting, expected) in [
        ("$HOME/ours.pem", "$HOME/other.pem", Ok("role")),
        ("", "$HOME/ours.pem", Ok("role")),
        ("", "$HOME/other.pem", Err("certificate")),
        ("$HOME/missing.pem", "", Err("missing.pem, which AWS_CA_BUNDLE")),
    ] {
        let machine =
            Machine::new(&[("AWS_CA_BUNDLE", variable), ("AWS_EC2_METADATA_DISABLED", "true")])
                .with_config(&format!("{profile}ca_bundle={setting}"));
        machine.write("ours.pem", &tls.pem);
        machine.write("other.pem", Tls::new().pem);
        let config = Config::builder().environment(machine.variables.clone()).load().unwrap();
        match (config.credentials().await, expected) {
            (Ok(found), Ok(key)) => assert_eq!(found.access_key_id(), key),
            (Err(error), Err(text)) => assert!(chain(&*error).contains(text), "{}", chain(&*error)),
            (found, _) => panic!("{found:?}, not {expected:?}"),
        }
    }
}
