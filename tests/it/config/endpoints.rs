//! Where each service is, and what its requests are signed for.

use serde_json::Value;
use tower_sigv4::ErrorKind;

use super::*;

const EMULATOR: &str = "http://127.0.0.1:4566";

fn config_of(variables: &[(&str, &str)]) -> Config {
    let no_metadata = [("AWS_EC2_METADATA_DISABLED", "true")];
    Config::builder().environment([variables, &no_metadata].concat()).load().unwrap()
}

/// `URL SIGNING-NAME SIGNING-REGION`, as .ci/sweep.py writes it.
async fn resolve(config: &Config, service: &str) -> Result<String, Error> {
    let url = config.endpoint(service).await?;
    let signer = config.signer(service).await?;
    Ok(format!("{url} {} {}", signer.service(), signer.region()))
}

#[tokio::test]
async fn hosts_that_follow_no_pattern_are_botocores() {
    for (service, region, fips, expected) in [
        ("iam", "eu-west-1", "", "https://iam.amazonaws.com iam us-east-1"),
        ("dsql", "eu-west-1", "", "https://dsql.eu-west-1.api.aws dsql eu-west-1"),
        ("ecr", "eu-west-1", "", "https://api.ecr.eu-west-1.amazonaws.com ecr eu-west-1"),
        ("ses", "us-east-1", "", "https://email.us-east-1.amazonaws.com ses us-east-1"),
        (
            "kinesis",
            "us-gov-west-1",
            "true",
            "https://kinesis.us-gov-west-1.amazonaws.com kinesis us-gov-west-1",
        ),
    ] {
        let config = config_of(&[("AWS_REGION", region), ("AWS_USE_FIPS_ENDPOINT", fips)]);
        assert_eq!(resolve(&config, service).await.unwrap(), expected);
    }
    let config = config_of(&[("AWS_REGION", "cn-north-1"), ("AWS_USE_FIPS_ENDPOINT", "true")]);
    let error = config.endpoint("s3").await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::UnknownHost);
    assert!(error.to_string().contains("no FIPS host in cn-north-1"), "{error}");
}

#[tokio::test]
async fn each_name_of_a_service_finds_its_variable_and_its_services_key() {
    let section = "[default]\nregion=eu-west-1\nservices=local\n\
        [services local]\ncloudwatch_logs=\n  endpoint_url=http://127.0.0.1:4566";
    let machine = Machine::new(&[]).with_config(section);
    let variables = [("AWS_REGION", "eu-west-1"), ("AWS_ENDPOINT_URL_CLOUDWATCH_LOGS", EMULATOR)];
    for config in [machine.load().unwrap(), config_of(&variables)] {
        for name in ["logs", "CloudWatch Logs", "cloudwatch-logs", "cloudwatch_logs"] {
            assert_eq!(resolve(&config, name).await.unwrap(), format!("{EMULATOR} logs eu-west-1"));
        }
    }
}

#[tokio::test]
async fn only_a_configured_s3_needs_no_region() {
    let config = config_of(&[("AWS_ENDPOINT_URL", EMULATOR)]);
    assert_eq!(resolve(&config, "s3").await.unwrap(), format!("{EMULATOR} s3 us-east-1"));
    assert_eq!(kind(config.signer("dynamodb").await), ErrorKind::NoRegion);
    assert_eq!(kind(config_of(&[]).signer("s3").await), ErrorKind::NoRegion);
}

#[tokio::test]
#[ignore = "needs the output of .ci/sweep.py in SIGV4_SERVICE_CASES"]
async fn every_service_is_where_botocore_sends_it() {
    let path = std::env::var_os("SIGV4_SERVICE_CASES").expect("set SIGV4_SERVICE_CASES");
    let mut count = 0;
    let mut errors = 0;
    let mut wrong = Vec::new();
    for line in fs::read_to_string(path).unwrap().lines() {
        let service: Value = serde_json::from_str(line).unwrap();
        let text = |key: &str| service[key].as_str().unwrap();
        // Returns whether we have an endpoint.
        let mut compare = async |config: &Config, name: &str, theirs: &Value| {
            let theirs = theirs.as_array().unwrap();
            let has = |start: &str| theirs.iter().any(|it| it.as_str().unwrap().starts_with(start));
            let url = config.endpoint(name).await;
            let ours = resolve(config, name).await;
            let agrees = match (&url, &ours) {
                (Err(error), _) => error.kind() == ErrorKind::UnknownHost && theirs.is_empty(),
                (Ok(_), Ok(ours)) => theirs.contains(&ours.as_str().into()),
                (Ok(url), Err(_)) => service["takes_sigv4"] == false && has(&format!("{url} ")),
            };
            if !agrees {
                wrong.push(format!("{name}: {ours:?}, not {theirs:?}"));
            }
            url.is_ok()
        };

        let configured = config_of(&[("AWS_REGION", "eu-west-1"), (text("variable"), EMULATOR)]);
        for name in [text("name"), text("id")] {
            assert_eq!(configured.endpoint(name).await.unwrap(), EMULATOR, "{name}");
            // botocore resolves nothing for it without a store's ARN.
            if text("name") != "cloudfront-keyvaluestore" {
                compare(&configured, name, &service["configured"]).await;
            }
        }
        for case in service["cases"].as_array().unwrap() {
            let config = config_of(&[
                ("AWS_REGION", case[0].as_str().unwrap()),
                ("AWS_USE_FIPS_ENDPOINT", &case[1].to_string()),
                ("AWS_USE_DUALSTACK_ENDPOINT", &case[2].to_string()),
            ]);
            for name in [text("name"), text("id")] {
                count += 1;
                errors += usize::from(!compare(&config, name, &case[3]).await);
            }
        }
    }
    println!("{count} look-ups, of which {errors} are errors, as they are in botocore");
    assert!(wrong.is_empty(), "{} differ:\n{}", wrong.len(), wrong.join("\n"));
    assert!(count > 30_000 && errors * 20 < count, "{errors} of {count}");
}
