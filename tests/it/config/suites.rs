//! AWS's own cases for its credential chain, from the folder that `SIGV4_CREDENTIAL_SUITES` names.
//!
//! Our errors have their own words, so each of AWS's is paired with ours.

use std::{
    collections::VecDeque,
    path::{Path, PathBuf},
};

use serde_json::{Value, json};

use super::*;

const ERRORS: &[(&str, &str)] = &[
    ("could not parse profile file", "config, line 2"),
    ("profile must contain `source_profile`", "needs `source_profile`"),
    ("contained both source_profile", "has both"),
    ("missing aws_secret_access_key", "aws_secret_access_key is not set"),
    ("missing aws_access_key_id", "aws_access_key_id is not set"),
    ("`B` did not contain", "`B` is a `source_profile`, and has no credentials"),
    ("`A` did not contain", "found no credentials"),
    ("could not find source profile B", "source `B`, which is not in"),
    ("No profiles were defined", "`A` is not in"),
    ("infinite loop", "in a loop"),
    ("`role_arn` was missing", "needs `role_arn`"),
    ("No environment variables were set", "found no credentials"),
    ("URI did not specify a host", "must be an https URL"),
    ("not a valid endpoint mode", "must be IPv4 or IPv6"),
    ("invalid uri character", "must be a URL"),
    ("No such file or directory", "No such file or directory"),
    ("IMDS is disabled", "turned off"),
    ("No OpenIDConnect provider found", "InvalidIdentityToken: No OpenIDConnect provider found"),
    ("exit status: 1", "exit status: 1"),
    ("invalid JSON", "not valid JSON"),
    (
        "provider was not enabled",
        "has no role|turns instance metadata off|AWS_ACCESS_KEY_ID is not set",
    ),
];
const NO_METADATA: (&str, &str) = ("AWS_EC2_METADATA_DISABLED", "true");

#[track_caller]
fn assert_same_error(theirs: &Value, ours: &str) {
    let pair = ERRORS
        .iter()
        .find(|(text, _)| theirs.as_str().unwrap().contains(text))
        .unwrap_or_else(|| panic!("{theirs}: {ours}"));
    assert!(pair.1.split('|').any(|text| ours.contains(text)), "{theirs}: {ours}");
}

fn root() -> PathBuf {
    std::env::var_os("SIGV4_CREDENTIAL_SUITES").expect("set SIGV4_CREDENTIAL_SUITES").into()
}

fn read(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&fs::read(root().join(path)).unwrap()).unwrap()
}

fn cases(file: &str, pointer: &str, count: usize) -> Vec<Value> {
    let cases = read(file).pointer(pointer).unwrap().as_array().unwrap().clone();
    assert_eq!(cases.len(), count);
    cases
}

fn pairs(object: &Value) -> Vec<(&str, &str)> {
    object
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, value)| (name.as_str(), value.as_str().unwrap()))
        .collect()
}

/// Writes a map of sections as a config file does.
fn ini(prefix: &str, sections: &Value) -> String {
    let line = |(key, value): (&String, &Value)| match value.as_str() {
        Some(text) => format!("{key} = {text}\n"),
        None => pairs(value)
            .iter()
            .fold(format!("{key} =\n"), |text, (key, value)| format!("{text}  {key} = {value}\n")),
    };
    let section = |(name, keys): (&String, &Value)| {
        format!(
            "[{prefix} {name}]\n{}",
            keys.as_object().unwrap().iter().map(line).collect::<String>()
        )
    };
    sections.as_object().into_iter().flatten().map(section).collect()
}

#[test]
#[ignore = "needs AWS's cases in SIGV4_CREDENTIAL_SUITES"]
fn which_profile_is_read() {
    for case in cases("file-location-tests.json", "/tests", 9) {
        let profile = case["profile"].as_str().unwrap_or("default");
        let named = pairs(&case["environment"])
            .into_iter()
            .filter(|(name, _)| *name == "AWS_PROFILE")
            .collect::<Vec<_>>();
        let machine =
            Machine::new(&named).with_config(&format!("[profile {profile}]\nregion = found"));
        assert_eq!(block_on(machine.load().unwrap().region()).unwrap(), "found");
    }
}

#[tokio::test]
#[ignore = "needs AWS's cases in SIGV4_CREDENTIAL_SUITES"]
async fn chains_of_roles() {
    let mut left_to_the_cli = 0;
    for case in cases("assume-role-tests.json", "", 28) {
        let input = &case["input"];
        let output = &case["output"];
        let config = (ini("profile", &input["profiles"])
            + &ini("sso-session", &input["sso_sessions"]))
            .replace("/var/", "$HOME/");
        let metadata = if output.get("Error").is_some() { NO_METADATA } else { ("UNUSED", "") };
        let machine = Machine::new(&[("PATH", "$HOME"), metadata]).with_config(&config);
        machine.write("token.jwt", "jwt");
        let found = async {
            machine
                .builder()
                .profile(input["selected_profile"].as_str().unwrap())
                .load()?
                .credentials()
                .await
        }
        .await;
        let found = found.map_err(|error| chain(&*error));

        // The intended difference: it is the AWS CLI that checks and runs an SSO profile.
        if config.contains("sso_") {
            assert!(found.unwrap_err().contains("aws configure export-credentials"));
            left_to_the_cli += 1;
            continue;
        }
        let Some(steps) = output["ProfileChain"].as_array() else {
            assert_same_error(&output["Error"], &found.unwrap_err());
            continue;
        };
        let mut calls = machine.take().into_iter().filter(|call| call.method() == "POST");
        let mut key = String::new();
        for step in steps {
            let (kind, step) = step.as_object().unwrap().iter().next().unwrap();
            key = match &**kind {
                "AccessKey" => step["access_key_id"].as_str().unwrap().to_owned(),
                "NamedSource" => "instance".to_owned(),
                _ => {
                    let call = calls.next().unwrap();
                    match &**kind {
                        "AssumeRole" => assert!(
                            authorization(&call, "Credential")
                                .starts_with(&format!("{}/", key.rsplit('/').next().unwrap())),
                            "{case}"
                        ),
                        _ => assert_eq!(form(&call, "WebIdentityToken").unwrap(), "jwt"),
                    }
                    assert_eq!(
                        (json!(form(&call, "RoleArn")), json!(form(&call, "ExternalId"))),
                        (step["role_arn"].clone(), step["external_id"].clone())
                    );
                    assert!(
                        step.get("role_session_name")
                            .is_none_or(|name| *name == json!(form(&call, "RoleSessionName")))
                    );
                    step["role_arn"].as_str().unwrap().rsplit('/').next().unwrap().to_owned()
                }
            };
        }
        assert!(found.unwrap().access_key_id() == key && calls.next().is_none(), "{case}");
    }
    assert_eq!(left_to_the_cli, 6);
}

#[tokio::test]
#[ignore = "needs AWS's cases in SIGV4_CREDENTIAL_SUITES"]
async fn the_containers_and_the_instances_address() {
    let containers =
        cases("ecs-tests.json", "/tests", 11).into_iter().map(|case| (case, NO_METADATA));
    let instances = cases("imds-endpoint-tests.json", "/tests", 14)
        .into_iter()
        .map(|case| (case, ("UNUSED", "")));
    for (case, metadata) in containers.chain(instances) {
        let mut variables = pairs(&case["env"]);
        variables.retain(|(name, _)| *name != "AWS_CONFIG_FILE");
        // We have no setting in code for these two, so they are given as the variables, which rank the same.
        variables.extend(
            case["endpoint_override"]
                .as_str()
                .map(|url| ("AWS_EC2_METADATA_SERVICE_ENDPOINT", url)),
        );
        variables.extend(
            case["mode_override"]
                .as_str()
                .map(|mode| ("AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE", mode)),
        );
        variables.push(metadata);
        let machine =
            Machine::new(&variables).with_config(case["fs"]["config"].as_str().unwrap_or_default());
        match (machine.key().await, case["result"].as_object().unwrap().iter().next().unwrap()) {
            (Ok(_), (outcome, url)) if outcome == "Ok" => {
                assert_eq!(machine.take()[0].uri().to_string(), *url)
            }
            (found, (_, error)) => assert_same_error(error, &found.unwrap_err()),
        }
    }
}

#[tokio::test]
#[ignore = "needs AWS's cases in SIGV4_CREDENTIAL_SUITES"]
async fn configured_endpoints() {
    const FILE: &str = "configured-endpoint-urls-profile-tests.json";
    let suite = &read(FILE)["testSuites"][0];
    let mut set_in_code = 0;
    for case in cases(FILE, "/testSuites/0/endpointUrlTests", 39) {
        let named = |list: &str, key: &str| &suite[list][case[key].as_str().unwrap()];
        let mut variables = pairs(named("environments", "environment"));
        let client = named("client_configs", "client_config");
        // The intended difference: with no client of ours to configure, a URL in code is simply used.
        if let Some(url) = client.get("endpoint_url") {
            assert_eq!(*url, case["output"]["endpointUrl"]);
            set_in_code += 1;
            continue;
        }
        variables.extend(
            client
                .get("ignore_configured_endpoint_urls")
                .map(|_| ("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "true")),
        );
        let machine = Machine::new(&variables).with_config(
            &(ini("profile", &suite["profiles"]) + &ini("services", &suite["services"])),
        );
        let config = machine.builder().profile(case["profile"].as_str().unwrap()).load().unwrap();
        assert_eq!(
            config.endpoint(case["service"].as_str().unwrap()).await.unwrap(),
            case["output"]["endpointUrl"],
            "{case}"
        );
    }
    assert_eq!(set_in_code, 19);
}

/// Each connection's request and response.
fn recorded(traffic: &Value) -> VecDeque<(Value, String, u16, String)> {
    let mut exchanges = VecDeque::new();
    for event in traffic["events"].as_array().unwrap() {
        let action = &event["action"];
        if let Some(request) = action.pointer("/Request/request") {
            exchanges.push_back((request.clone(), String::new(), 0, String::new()));
        }
        let Some(exchange) = exchanges.back_mut() else { continue };
        exchange.2 = action
            .pointer("/Response/response/Ok/status")
            .map_or(exchange.2, |status| status.as_u64().unwrap() as u16);
        let body = if action["Data"]["direction"] == "Request" {
            &mut exchange.1
        } else {
            &mut exchange.3
        };
        body.extend(action.pointer("/Data/data/Utf8").and_then(Value::as_str));
    }
    exchanges
}

#[tokio::test]
#[ignore = "needs AWS's cases in SIGV4_CREDENTIAL_SUITES"]
async fn recorded_chains() {
    for (suite, count) in [("default-credential-provider-chain", 25), ("profile-provider", 14)] {
        let folders: Vec<PathBuf> =
            fs::read_dir(root().join(suite)).unwrap().map(|entry| entry.unwrap().path()).collect();
        assert_eq!(folders.len(), count);
        for folder in folders {
            let name = folder.display().to_string();
            let environment = read(folder.join("env.json"));
            let moved = |text: &str| text.replace("/token.jwt", "$HOME/token.jwt");
            let variables: Vec<_> = pairs(&environment)
                .into_iter()
                .filter(|(name, _)| *name != "HOME")
                .map(|(name, value)| (name, moved(value)))
                .collect();
            let mut variables: Vec<_> =
                variables.iter().map(|(name, value)| (*name, value.as_str())).collect();
            // These cases are for the profile alone, with no source after it.
            variables.extend((suite == "profile-provider").then_some(NO_METADATA));

            let exchanges = Arc::new(Mutex::new(recorded(&read(folder.join("http-traffic.json")))));
            let script = Arc::clone(&exchanges);
            let case = name.clone();
            let machine = Machine::new(&variables).serving(move |request| {
                let (expected, body, code, answer) =
                    script.lock().unwrap().pop_front().expect(&case);
                assert_eq!(
                    (request.method().as_str(), request.uri()),
                    (
                        expected["method"].as_str().unwrap(),
                        &expected["uri"].as_str().unwrap().parse().unwrap()
                    ),
                    "{case}"
                );
                for field in ["Action", "Version"] {
                    assert_eq!(
                        form(request, field),
                        form(&Request::new(body.clone().into()), field),
                        "{case}"
                    );
                }
                assert_eq!(
                    request.headers().contains_key("authorization"),
                    expected["headers"].get("authorization").is_some() || case.contains("eks_pod"),
                    "{case}"
                );
                Some(status(code, &answer))
            });
            let file = |path: &str| fs::read_to_string(folder.join("fs").join(path));
            let machine =
                machine.with_config(&moved(&file("home/.aws/config").unwrap_or_default()));
            for (from, to) in
                [("home/.aws/credentials", ".aws/credentials"), ("token.jwt", "token.jwt")]
            {
                file(from).into_iter().for_each(|text| machine.write(to, text));
            }

            let builder = if suite == "profile-provider" && !name.ends_with("empty_config") {
                machine.builder().profile("default")
            } else {
                machine.builder()
            };
            let found = async { builder.load()?.credentials().await }.await;
            let result = &read(folder.join("test-case.json"))["result"];
            assert!(exchanges.lock().unwrap().is_empty(), "{name}");
            let Some(expected) = result.get("Ok") else {
                assert_same_error(&result["ErrorContains"], &chain(&*found.unwrap_err()));
                continue;
            };
            // The intended difference: we keep no account ID, which no signature needs.
            let found = found.expect(&name);
            let text = |key: &str| expected[key].as_str().unwrap_or_default();
            let theirs =
                tower_sigv4::Credentials::new(text("access_key_id"), text("secret_access_key"))
                    .unwrap()
                    .with_session_token(text("session_token"))
                    .unwrap();
            let url = |keys| {
                signer("s3")
                    .presign(&get(URL), MINUTE, keys, std::time::UNIX_EPOCH)
                    .unwrap()
                    .url()
                    .to_owned()
            };
            assert_eq!(url(&found), url(&theirs), "{name}");
            assert_eq!(
                found.expires_at().map(|at| aws_smithy_types::DateTime::from(at).secs()),
                expected["expiry"].as_i64(),
                "{name}"
            );
        }
    }
}
