//! Which source is used, and what a mistake looks like.

use std::time::Duration;

use tower_sigv4::{AssumeRole, CredentialSource, Credentials, ErrorKind, SigV4Layer};

use super::*;

type Variables<'a> = &'a [(&'a str, &'a str)];

const KEYS: [(&str, &str); 2] =
    [("AWS_ACCESS_KEY_ID", "env"), ("AWS_SECRET_ACCESS_KEY", "hush-secret")];
const WEB: [(&str, &str); 2] =
    [("AWS_WEB_IDENTITY_TOKEN_FILE", "$HOME/token"), ("AWS_ROLE_ARN", "web")];
const CONTAINER: [(&str, &str); 1] = [("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/hush-path")];
const PROFILE: &str = "[default]\naws_access_key_id=profile\naws_secret_access_key=hush-secret\n";

#[tokio::test]
async fn the_first_source_that_is_configured_wins_and_loading_calls_nothing() {
    use CredentialSource::*;
    for configured in 0..16 {
        let has = |source: usize| configured >> source & 1 == 1;
        let groups: [&[_]; 4] = [&KEYS, &[], &WEB, &CONTAINER];
        let variables: Vec<_> = (0..4)
            .filter(|&source| has(source))
            .flat_map(|source| groups[source])
            .copied()
            .collect();
        let machine = Machine::new(&variables).with_config(if has(1) {
            PROFILE
        } else {
            "[default]\noutput=json"
        });
        machine.write("token", "hush-jwt");
        let config = machine.load().unwrap();
        assert!(machine.take().is_empty() && config.credential_source().is_none());

        let first = (0..4).find(|&source| has(source)).unwrap_or(4);
        let key = config.credentials().await.unwrap();
        assert_eq!(key.access_key_id(), ["env", "profile", "web", "container", "instance"][first]);
        assert_eq!(
            config.credential_source(),
            Some([Environment, Profile, WebIdentity, Container, Instance][first])
        );
        assert_eq!(
            config.region().await.map_err(|error| error.kind()),
            if first == 4 { Ok("eu-north-1".to_owned()) } else { Err(ErrorKind::NoRegion) }
        );
        assert!(!format!("{config:?}").contains("hush"));
    }
    let machine = Machine::new(&KEYS).with_config(PROFILE);
    let chosen = machine.builder().profile("default").load().unwrap();
    assert_eq!(chosen.credentials().await.unwrap().access_key_id(), "profile");
}

#[tokio::test(start_paused = true)]
async fn a_mistake_is_named_shows_no_secret_and_never_gives_way_to_the_hosts_role() {
    let log = Log::start();
    let full = |url| [("AWS_CONTAINER_CREDENTIALS_FULL_URI", url)];
    let cases: &[(Variables, &str, &str)] = &[
        (&KEYS[..1], "", "AWS_SECRET_ACCESS_KEY is not set"),
        (&KEYS[1..], "", "AWS_ACCESS_KEY_ID is not set"),
        (
            &[KEYS[0], KEYS[1], ("AWS_CREDENTIAL_EXPIRATION", "hush")],
            "",
            "AWS_CREDENTIAL_EXPIRATION",
        ),
        (&[("AWS_PROFILE", "typo")], PROFILE, "`typo`, which AWS_PROFILE names, is not in"),
        (&[("AWS_PROFILE", "work")], "[work]\nregion=a", "`[profile NAME]` in the config file"),
        (&[("AWS_DEFAULT_PROFILE", "typo")], PROFILE, "which AWS_DEFAULT_PROFILE names"),
        (&[("AWS_PROFILE", "typo"), KEYS[0], KEYS[1]], PROFILE, "`typo`, which AWS_PROFILE"),
        (&[], "[default]\n\nhush-line", "config, line 3"),
        (&[], "[default]\naws_access_key_id=a", "aws_secret_access_key is not set"),
        (&[], "[default]\naws_access_key_id=a\naws_secret_access_key=\"hush\"", "in quotes"),
        (&[], "[default]\nrole_arn=r", "needs `source_profile` or `credential_source`"),
        (&[], "[default]\nsource_profile=a", "needs `role_arn`"),
        (&[], "[default]\nrole_arn=r\nsource_profile=default", "has no credentials"),
        (&[], "[default]\nrole_arn=r\ncredential_source=hush", "other than Environment"),
        (
            &[],
            "[default]\nrole_arn=r\ncredential_source=Environment\nduration_seconds=1h",
            "duration_seconds",
        ),
        (&[], "[default]\nrole_arn=r\ncredential_source=EcsContainer", "neither AWS_CONTAINER"),
        (&[], "[default]\ncredential_process=echo hush-output", "not valid JSON"),
        (
            &[],
            "[default]\ncredential_process=echo hush-output && echo log in first >&2 && exit 3",
            "exit status: 3, and said: log in first",
        ),
        (
            &[],
            "[default]\ncredential_process=echo 'got \"SecretAccessKey\": \"hush\"' >&2 && exit 1",
            "exit status: 1",
        ),
        (&[], "[default]\ncredential_process=echo '{\"Version\": 2}'", "`Version` is not 1"),
        (
            &[],
            "[default]\ncredential_process=echo '{\"Version\": 1, \"AccessKeyId\": \"hush\"}'",
            "no `SecretAccessKey`",
        ),
        (&[], "[default]\ncredential_process=yes hush", "more than 1 MiB"),
        (&[("PATH", "$HOME")], "[default]\nsso_session=a", "`aws-config` feature"),
        (&WEB[..1], "", "AWS_ROLE_ARN must be too"),
        (&WEB, "", "/token, which AWS_WEB_IDENTITY_TOKEN_FILE"),
        (&[("AWS_WEB_IDENTITY_TOKEN_FILE", "/dev/zero"), WEB[1]], "", "larger than 1 MiB"),
        (&[("AWS_CONFIG_FILE", "/dev/zero")], "", "larger than 1 MiB"),
        (&full("http://example.com/hush"), "", "must be an https URL"),
        (&full("http://localhost@example.com/hush"), "", "must be an https URL"),
        (&[CONTAINER[0], ("AWS_CONTAINER_AUTHORIZATION_TOKEN", "hush\nx")], "", "line break"),
    ];
    for (variables, config, expected) in cases {
        let machine = Machine::new(variables).with_config(config);
        tokio::time::resume();
        let error = machine.key().await.unwrap_err();
        tokio::time::pause();
        assert!(
            error.contains(expected) && !error.contains("hush") && machine.take().is_empty(),
            "{expected}: {error}"
        );
    }

    let echo = |request: &Request<Bytes>| {
        let proof =
            [request.headers().get("authorization"), request.headers().get("x-amz-security-token")];
        let proof =
            proof.into_iter().flatten().filter_map(|value| value.to_str().ok()).map(str::to_owned);
        let proof: Vec<String> = proof.chain(form(request, "WebIdentityToken")).collect();
        Some(status(
            403,
            &format!("<Error><Code>AccessDenied</Code><Message>{proof:?}</Message></Error>"),
        ))
    };
    let token = ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "$HOME/token");
    let role = "[default]\nrole_arn=r\nsource_profile=default\naws_access_key_id=a\naws_secret_access_key=hush\naws_session_token=hush-token";
    for (variables, config, expected) in [
        (&WEB[..], "", "trust policy"),
        (&[CONTAINER[0], token], "", "container's endpoint"),
        (&[], role, "cannot assume the role r"),
    ] {
        let servers: [(Arc<Server>, &str); 4] = [
            (Arc::new(echo), expected),
            (Arc::new(|_| Some(status(200, "hush"))), "the answer"),
            (Arc::new(|_| Some(status(200, &"hush".repeat(MIB)))), "larger than 1 MiB"),
            (Arc::new(|_| None), "no answer within"),
        ];
        for (server, expected) in servers {
            let machine = Machine { server, ..Machine::new(variables).with_config(config) };
            machine.write("token", "hush-jwt\n");
            let error = machine.key().await.unwrap_err();
            assert!(error.contains(expected) && !error.contains("hush"), "{expected}: {error}");
            assert!(
                machine.take().iter().all(|request| !request.uri().path().starts_with("/latest"))
            );
        }
    }
    assert!(!log.text().contains("hush"));
}

#[tokio::test]
async fn a_chain_of_roles_is_assumed_in_order_with_each_ones_settings() {
    let machine = Machine::new(&[("AWS_REGION", "cn-north-1")]).with_config(
        "[default]\nrole_arn=outer\nsource_profile=middle\nexternal_id=a&b c\nrole_session_name=me\nduration_seconds=900\n\
         [profile middle]\nrole_arn=inner\ncredential_source=Ec2InstanceMetadata",
    );
    assert_eq!(machine.key().await.unwrap(), "outer");
    let [.., inner, outer] = &machine.take()[..] else { panic!() };
    assert!(
        authorization(inner, "Credential").starts_with("instance/")
            && authorization(outer, "Credential").starts_with("inner/")
    );
    assert_eq!(outer.uri(), "https://sts.cn-north-1.amazonaws.com.cn/");
    assert_eq!(
        ["ExternalId", "RoleSessionName", "DurationSeconds"].map(|name| form(outer, name).unwrap()),
        ["a&b c", "me", "900"]
    );
    assert_eq!((form(inner, "ExternalId"), form(inner, "DurationSeconds")), (None, None));
}

#[tokio::test]
async fn a_role_can_be_assumed_on_any_provider() {
    let machine = Machine::new(&[]);
    let role = AssumeRole::new(
        "role",
        async || Ok(Credentials::new("own", "secret")?),
        &machine.load().unwrap(),
    );
    let role = role
        .with_external_id("id")
        .with_session_name("me")
        .with_duration(Duration::from_secs(1800));
    let request = signed(&SigV4Layer::by_host(role), get(URL)).await.unwrap();
    assert!(authorization(&request, "Credential").starts_with("role/"));
    let [call] = machine.take().try_into().unwrap();
    assert_eq!(
        call.body(),
        "Action=AssumeRole&Version=2011-06-15&RoleArn=role&RoleSessionName=me&DurationSeconds=1800&ExternalId=id"
    );
    assert!(
        authorization(&call, "Credential").starts_with("own/")
            && authorization(&call, "Credential").contains("/us-east-1/sts/")
    );
}

#[cfg(unix)]
#[tokio::test]
async fn sso_login_and_mfa_go_through_the_cli_with_no_shell() {
    for (settings, key) in [
        ("sso_session=s", "cli"),
        ("sso_start_url=u", "cli"),
        ("login_session=l", "cli"),
        ("role_arn=r\nsource_profile=x\nmfa_serial=m", "cli"),
    ] {
        let machine = Machine::new(&[("AWS_PROFILE", "a $b")])
            .with_config(&format!("[profile \"a $b\"]\n{settings}"));
        let script = format!(
            "printf '%s|' \"$@\" >\"$HOME/arguments\"\necho '{}'",
            json_keys(key, "2100-01-01T01:00:00.5+01:00")
        );
        machine.install("aws", &script);

        let config = machine.load().unwrap();
        let found = config.credentials().await.unwrap();
        assert_eq!(
            (found.access_key_id(), config.credential_source()),
            (key, Some(CredentialSource::AwsCli))
        );
        assert_eq!(
            found.expires_at(),
            Some(std::time::UNIX_EPOCH + Duration::from_secs(4_102_444_800))
        );
        let arguments = fs::read_to_string(machine.home.path().join("arguments")).unwrap();
        assert_eq!(arguments, "configure|export-credentials|--profile|a $b|--format|process|");
    }
}

#[tokio::test]
#[ignore = "needs version 2 of the AWS CLI in /usr/bin"]
async fn the_real_cli_serves_an_mfa_profile_and_its_failure_is_passed_on() {
    let sts = crate::support::server::Recorder::ok().await;
    let config = "[default]\nrole_arn=arn:aws:iam::123456789012:role/r\nsource_profile=base\nmfa_serial=m\nregion=us-east-1\n\
        [profile base]\naws_access_key_id=base\naws_secret_access_key=s\n\
        [profile sso]\nsso_start_url=https://example.invalid\nsso_region=us-east-1\nsso_account_id=1\nsso_role_name=r";
    // The CLI finds a session in its own cache, and no token for SSO, so it has nobody to call.
    let variables = [
        ("AWS_EC2_METADATA_DISABLED", "true"),
        ("HTTPS_PROXY", &*sts.url),
        ("HTTP_PROXY", &*sts.url),
    ];
    let machine = Machine::new(&variables).with_config(config);
    let name = aws_lc_rs::digest::digest(
        &aws_lc_rs::digest::SHA1_FOR_LEGACY_USE_ONLY,
        br#"{"RoleArn": "arn:aws:iam::123456789012:role/r", "SerialNumber": "m"}"#,
    );
    let session = r#"{"Credentials": {"AccessKeyId": "FROMCLI", "SecretAccessKey": "s", "SessionToken": "t", "Expiration": "2100-01-01T00:00:00+00:00"}}"#;
    machine.write(&format!(".aws/cli/cache/{}.json", hex::encode(name)), session);
    assert_eq!(machine.key().await.unwrap(), "FROMCLI");

    let error = machine.builder().profile("sso").load().unwrap().credentials().await.unwrap_err();
    assert!(chain(&*error).contains("SSO Token"), "{}", chain(&*error));
    assert!(sts.take().is_empty());
}

#[tokio::test(start_paused = true)]
async fn rotated_files_are_picked_up_with_no_restart() {
    let machine = Machine::new(&[]);
    let save = |id: &str| {
        machine.write(".aws/credentials", PROFILE.replace("=profile", &format!("={id}")))
    };
    save("first");
    let layer = SigV4Layer::by_host(machine.load().unwrap());
    for id in ["first", "second"] {
        save(id);
        for _ in 0..17 {
            signed(&layer, get(URL)).await.unwrap();
            tokio::time::sleep(MINUTE).await;
        }
        assert!(
            authorization(&signed(&layer, get(URL)).await.unwrap(), "Credential").starts_with(id)
        );
    }

    let pod = [
        CONTAINER[0],
        ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "$HOME/token"),
        ("AWS_CONTAINER_AUTHORIZATION_TOKEN", "unused"),
    ];
    for variables in [&WEB[..], &pod] {
        let machine = Machine::new(variables);
        let config = machine.load().unwrap();
        for token in ["first", "second"] {
            machine.write("token", format!("{token}\n"));
            config.credentials().await.unwrap();
            let [call] = machine.take().try_into().unwrap();
            let in_header =
                call.headers().get("authorization").map(|value| value.to_str().unwrap().to_owned());
            assert_eq!(form(&call, "WebIdentityToken").xor(in_header).unwrap(), token);
        }
    }
}

#[tokio::test]
async fn regions_and_endpoints_follow_the_partition_and_the_settings() {
    let fips = ("AWS_USE_FIPS_ENDPOINT", "true");
    let dual = ("AWS_USE_DUALSTACK_ENDPOINT", "True");
    let cases: &[(Variables, &str, &str)] = &[
        (&[], "dynamodb", "https://dynamodb.eu-west-1.amazonaws.com"),
        (
            &[("AWS_DEFAULT_REGION", "us-west-2")],
            "Secrets Manager",
            "https://secretsmanager.us-west-2.amazonaws.com",
        ),
        (
            &[("AWS_DEFAULT_REGION", "us-west-2"), ("AWS_REGION", "aws-global")],
            "sts",
            "https://sts.us-east-1.amazonaws.com",
        ),
        (
            &[("AWS_REGION", "us-gov-west-1"), fips],
            "sts",
            "https://sts.us-gov-west-1.amazonaws.com",
        ),
        (
            &[("AWS_REGION", "cn-north-1"), dual],
            "sts",
            "https://sts.cn-north-1.api.amazonwebservices.com.cn",
        ),
        (
            &[("AWS_REGION", "us-isob-east-1")],
            "bedrock-runtime",
            "https://bedrock-runtime.us-isob-east-1.sc2s.sgov.gov",
        ),
        (&[fips, dual], "s3", "https://s3-fips.dualstack.eu-west-1.amazonaws.com"),
        (
            &[("AWS_ENDPOINT_URL_SECRETS_MANAGER", "http://127.0.0.1:1/")],
            "secrets-manager",
            "http://127.0.0.1:1",
        ),
    ];
    for (variables, service, url) in cases {
        let config =
            Machine::new(variables).with_config("[default]\nregion=eu-west-1").load().unwrap();
        assert_eq!(config.endpoint(service).await.unwrap(), *url);
    }
    let endpoint = async |variables: &[_], service| {
        kind(Machine::new(variables).load().unwrap().endpoint(service).await)
    };
    assert_eq!(endpoint(&[("AWS_REGION", "example.com/")], "s3").await, ErrorKind::InvalidConfig);
    assert_eq!(
        endpoint(&[("AWS_ENDPOINT_URL", "localhost:9000")], "s3").await,
        ErrorKind::InvalidConfig
    );
    assert_eq!(endpoint(&[("AWS_REGION", "us-east-1")], "no-such").await, ErrorKind::UnknownHost);
}
