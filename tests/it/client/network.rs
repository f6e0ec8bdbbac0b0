//! Certificates and proxies. Each table runs against botocore too.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use tower_sigv4::ErrorKind;

use super::*;
use crate::support::server::*;

/// Some variables, and what a request to STS with them gets: a response's text, or `error`.
struct Case {
    variables: Vec<(&'static str, String)>,
    expected: String,
}

impl Case {
    fn new(variables: &[(&'static str, &str)], expected: &str) -> Self {
        let variables = variables.iter().map(|&(name, value)| (name, value.to_owned()));
        Self { variables: variables.collect(), expected: expected.to_owned() }
    }

    fn environment(&self) -> Vec<(&str, &str)> {
        let mut all = vec![
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_ACCESS_KEY_ID", KEY_ID),
            ("AWS_SECRET_ACCESS_KEY", SECRET),
            ("AWS_REGION", "eu-west-1"),
            ("AWS_MAX_ATTEMPTS", "1"),
            // So that the process's proxy variables play no part.
            ("all_proxy", ""),
        ];
        all.extend(self.variables.iter().map(|(name, value)| (*name, value.as_str())));
        all
    }
}

async fn check_ours(cases: &[Case]) {
    for case in cases {
        let config = Config::builder().environment(case.environment()).load().unwrap();
        let call =
            async { anyhow::Ok(config.client("sts").await?.post("/").send().await?.text().await?) };
        let result = call.await;
        let outcome = result.as_deref().unwrap_or("error");
        assert_eq!(outcome, case.expected, "{:?}: {result:?}", case.variables);
    }
}

async fn check_botocore(cases: &[Case]) {
    const SCRIPT: &str = r#"
import json, os, sys
from botocore.session import Session

base = dict(os.environ)
outcomes = []
for variables in json.load(sys.stdin):
    os.environ.clear()
    os.environ.update({**base, **dict(variables)})
    bodies = []
    try:
        sts = Session().create_client("sts", "eu-west-1")
        sts.meta.events.register("before-parse", lambda response_dict, **_: bodies.append(response_dict["body"]))
        sts.get_caller_identity()
    except Exception:
        pass  # The servers' texts are no XML.
    outcomes.append(bodies[0].decode() if bodies else "error")
json.dump(outcomes, sys.stdout)
"#;
    let python = std::env::var_os("SIGV4_PYTHON").expect("set SIGV4_PYTHON");
    let mut python = isolated(tokio::process::Command::new(python));
    python.env_remove("REQUESTS_CA_BUNDLE");
    let input: Value = cases.iter().map(|case| json!(case.environment())).collect();
    let ran = run_with_input(python.args(["-c", SCRIPT]), input.to_string().into()).await;
    let outcomes: Vec<String> = serde_json::from_str(ran.text()).unwrap();
    assert_eq!(outcomes.len(), cases.len());
    for (case, outcome) in cases.iter().zip(outcomes) {
        assert_eq!(outcome, case.expected, "{:?}", case.variables);
    }
}

async fn proxy_cases() -> Vec<Case> {
    let server = serve(None, async |_| Ok(status(200, "direct"))).await;
    let proxy = serve(None, async |request| {
        let login = request.headers().get("proxy-authorization");
        let login =
            login.map(|it| BASE64_STANDARD.decode(&it.as_bytes()["Basic ".len()..]).unwrap());
        Ok(status(200, login.as_deref().map_or("proxy", |login| str::from_utf8(login).unwrap())))
    });
    let bare = proxy.await.to_string();
    let proxy = &*format!("http://{bare}");
    let by_name = format!("http://localhost:{}", server.port());
    let mut cases = vec![
        Case::new(&[("HTTP_PROXY", proxy)], "proxy"),
        Case::new(&[("http_proxy", &bare)], "proxy"),
        Case::new(&[("HTTPS_PROXY", proxy)], "direct"),
        Case::new(&[("HTTPS_PROXY", "http://[bad")], "direct"),
        Case::new(&[("HTTP_PROXY", "http://[bad")], "error"),
        Case::new(&[("HTTP_PROXY", "http://[bad"), ("NO_PROXY", "127.0.0.1")], "direct"),
        Case::new(&[("HTTP_PROXY", &format!("http://corp%5Cme:a%40b@{bare}"))], "corp\\me:a@b"),
        Case::new(&[("HTTP_PROXY", &format!("me@corp:a:b@{bare}"))], "me@corp:a:b"),
    ];
    for (exceptions, expected) in [
        ("*", "direct"),
        ("a.example, 127.0.0.1", "direct"),
        (&server.to_string(), "direct"),
        ("127.0.0.1:1", "proxy"),
        ("27.0.0.1", "proxy"),
    ] {
        cases.push(Case::new(&[("HTTP_PROXY", proxy), ("NO_PROXY", exceptions)], expected));
    }
    for (exceptions, expected) in [(".LocalHost", "direct"), ("host", "proxy")] {
        let variables =
            [("HTTP_PROXY", proxy), ("NO_PROXY", exceptions), ("AWS_ENDPOINT_URL_STS", &by_name)];
        cases.push(Case::new(&variables, expected));
    }
    // On Windows, two names that differ in case are one variable.
    if !cfg!(windows) {
        cases.extend([
            Case::new(&[("HTTP_PROXY", proxy), ("http_proxy", "")], "direct"),
            Case::new(&[("HTTP_PROXY", "http://[bad"), ("http_proxy", proxy)], "proxy"),
            Case::new(&[("HTTP_PROXY", proxy), ("REQUEST_METHOD", "GET")], "direct"),
            Case::new(&[("HTTP_PROXY", proxy), ("NO_PROXY", "a"), ("no_proxy", "*")], "direct"),
            Case::new(&[("HTTP_PROXY", proxy), ("NO_PROXY", "*"), ("no_proxy", "a")], "proxy"),
        ]);
    }
    for case in &mut cases {
        case.variables.push(("AWS_ENDPOINT_URL", format!("http://{server}")));
    }
    cases
}

async fn certificate_cases(home: &std::path::Path) -> Vec<Case> {
    let tls = Tls::new();
    let server = serve(Some(&tls), async |_| Ok(status(200, "trusted"))).await;
    // What `openssl x509 -addtrust` and `-addreject` append, with the purpose's last byte.
    let with_trust = |list: u8, purpose: u8| {
        let settings = [0x30, 12, list, 10, 6, 8, 0x2b, 6, 1, 5, 5, 7, 3, purpose];
        let text = BASE64_STANDARD.encode([&tls.certificate[..], &settings].concat());
        let lines: Vec<_> = text.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
        let label = "TRUSTED CERTIFICATE";
        format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"))
    };
    let other = Tls::new().pem;
    let write = |name: &str, text: &str| {
        std::fs::write(home.join(name), text).unwrap();
        home.join(name).to_str().unwrap().to_owned()
    };
    let mut cases = Vec::new();
    for (name, text, expected) in [
        ("plain", tls.pem.clone(), "trusted"),
        ("other", other.clone(), "error"),
        ("empty", "nothing".into(), "error"),
        ("mark", format!("\u{feff}{}", tls.pem), "trusted"),
        ("comments", format!("# A name\r\n{}", tls.pem.replace('\n', "\r\n")), "trusted"),
        ("for-servers", with_trust(0x30, 1), "trusted"),
        ("for-mail", with_trust(0x30, 4), "error"),
        ("rejected", with_trust(0xa0, 1), "error"),
    ] {
        cases.push(Case::new(&[("AWS_CA_BUNDLE", &write(name, &text))], expected));
    }
    let (plain, other) = (write("plain", &tls.pem), write("other", &other));
    let profile = write("config", "[default]\nca_bundle = ~/plain\n");
    cases.extend([
        Case::new(&[("AWS_CONFIG_FILE", &profile)], "trusted"),
        Case::new(&[("REQUESTS_CA_BUNDLE", &plain)], "trusted"),
        Case::new(&[("REQUESTS_CA_BUNDLE", &plain), ("AWS_CA_BUNDLE", &other)], "error"),
        Case::new(&[("REQUESTS_CA_BUNDLE", &other), ("AWS_CONFIG_FILE", &profile)], "trusted"),
    ]);
    for case in &mut cases {
        case.variables.push(("AWS_ENDPOINT_URL", format!("https://{server}")));
        case.variables.push(("HOME", home.to_str().unwrap().to_owned()));
    }
    cases
}

#[tokio::test]
async fn the_proxy_variables_and_the_ca_bundle_are_read() {
    let home = tempfile::tempdir().unwrap();
    let mut cases = proxy_cases().await;
    check_ours(&cases).await;
    // botocore fails on a backslash that is not escaped.
    cases.retain(|case| case.expected.contains('\\'));
    cases[0].variables[0].1 = cases[0].variables[0].1.replace("%5C", "\\");
    check_ours(&cases).await;
    check_ours(&certificate_cases(home.path()).await).await;
}

#[tokio::test]
#[ignore = "needs a Python with botocore in SIGV4_PYTHON"]
async fn botocore_reads_them_alike() {
    let home = tempfile::tempdir().unwrap();
    check_botocore(&proxy_cases().await).await;
    check_botocore(&certificate_cases(home.path()).await).await;
}

#[tokio::test]
async fn a_proxy_that_cannot_be_read_is_an_error_that_hides_its_password() {
    let server = Recorder::ok().await;
    for proxy in ["http://me:hunter2@host:port", "ftp://me:hunter2@host", "me:hunter2@"] {
        let config = config(&[("AWS_ENDPOINT_URL", &server.url), ("HTTP_PROXY", proxy)]);
        let error = config.client("sqs").await.unwrap().post("/").send().await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidConfig);
        let shown = format!("{error:?}");
        assert!(shown.to_uppercase().contains("HTTP_PROXY") && !shown.contains("hunter2"));
    }
    assert!(server.take().is_empty());
}

/// Only on Linux do these variables take the place of the system's certificates.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn only_https_needs_the_systems_certificates() {
    with_env(&[("SSL_CERT_FILE", "/dev/null"), ("SSL_CERT_DIR", "/nonexistent")], async || {
        let keys = r#"{"AccessKeyId": "container", "SecretAccessKey": "s", "Token": "t",
            "Expiration": "2100-01-01T00:00:00Z"}"#;
        let server = Recorder::start(|_| status(200, keys)).await;
        let config = config(&[
            ("AWS_ACCESS_KEY_ID", ""),
            ("AWS_SECRET_ACCESS_KEY", ""),
            ("AWS_SESSION_TOKEN", ""),
            ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &server.url),
        ]);
        let s3 = config.client("s3").await.unwrap();
        assert!(s3.get("/b/k").presign(MINUTE).await.unwrap().url().contains("container"));
        s3.clone().with_endpoint(&server.url).unwrap().get("/b/k").send().await.unwrap();

        let https = s3.with_endpoint(server.url.replace("http:", "https:")).unwrap();
        let error = https.get("/b/k").send().await.unwrap_err();
        assert!(error.to_string().contains("AWS_CA_BUNDLE"), "{error:?}");
    })
    .await;
}
