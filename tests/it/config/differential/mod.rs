//! Random variables and profile files, given to `Config` and to botocore, with a mock for every
//! source. `SIGV4_SEEDS` sets how many.

mod differences;
mod generate;
mod setup;

use std::{collections::BTreeMap, env, time::UNIX_EPOCH};

use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
};
use tower_sigv4::Credentials;

use self::{
    differences::{HALF_CONFIGURED, NO_REGION, REWRITINGS, is_half_configured},
    setup::Setup,
};
use super::*;
use crate::support::{
    process::isolated,
    server::{Recorder, http_client},
};

const INSTANCE_REGION: &str = "eu-north-1";

#[derive(Debug, PartialEq)]
struct Found {
    key_id: String,
    /// It stands for the secret and the token.
    presigned: String,
    region: Option<String>,
    endpoint: Option<String>,
}

type Outcome = Result<Found, String>;

/// Each key that it issues is named after all that it was asked with.
fn mock(request: &Request<Bytes>) -> Response<String> {
    if request.uri().path() == "/container" {
        let token = request.headers().get("authorization").map_or("", |it| it.to_str().unwrap());
        return status(200, &json_keys(&format!("container-{token}"), LATER));
    }
    let Some(arn) = form(request, "RoleArn") else { return aws(request).unwrap() };
    let role = arn.rsplit('/').next().unwrap();
    let id = match form(request, "WebIdentityToken") {
        Some(token) => format!("{role}:{token}"),
        None => {
            let signer = authorization(request, "Credential").split('/').next().unwrap();
            let token = request.headers().get("x-amz-security-token");
            let fields = ["ExternalId", "DurationSeconds"].map(|name| form(request, name));
            format!("{role}:{fields:?}:{token:?}:{signer}").replace([' ', ',', '"'], "")
        }
    };
    let action = form(request, "Action").unwrap();
    let result = xml_keys(&id, LATER).replace("R>", &format!("{action}Result>"));
    status(200, &format!("<{action}Response>{result}</{action}Response>"))
}

fn found(keys: &Credentials, region: Option<String>, endpoint: Option<String>) -> Found {
    let presigned = signer("s3").presign(&get(URL), MINUTE, keys, UNIX_EPOCH).unwrap();
    let presigned = presigned.url().to_owned();
    Found { key_id: keys.access_key_id().to_owned(), presigned, region, endpoint }
}

async fn ours(setup: &Setup, mock: &str) -> Outcome {
    let home = tempfile::tempdir().unwrap();
    let mut builder = Config::builder().environment(setup.write(home.path(), mock));
    if let Some(name) = setup.chosen {
        builder = builder.profile(name);
    }
    let config = builder.http_client(http_client()).load().map_err(|error| chain(&error))?;
    let keys = config.credentials().await.map_err(|error| chain(&*error))?;
    Ok(found(&keys, config.region().await.ok(), config.endpoint("logs").await.ok()))
}

struct Botocore {
    python: Child,
    output: Lines<BufReader<ChildStdout>>,
    mock: String,
}

impl Botocore {
    fn start(mock: &str) -> Self {
        let mut python =
            isolated(Command::new(env::var_os("SIGV4_PYTHON").expect("set SIGV4_PYTHON")));
        python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/.ci/credentials.py"));
        python.arg(mock.rsplit(':').next().unwrap()).stderr(std::process::Stdio::inherit());
        let mut python = python.spawn().unwrap();
        let output = BufReader::new(python.stdout.take().unwrap()).lines();
        Self { python, output, mock: mock.to_owned() }
    }

    async fn resolve(&mut self, setup: &Setup) -> Outcome {
        let home = tempfile::tempdir().unwrap();
        let line =
            json!({"variables": setup.write(home.path(), &self.mock), "profile": setup.chosen});
        self.python
            .stdin
            .as_mut()
            .unwrap()
            .write_all(format!("{line}\n").as_bytes())
            .await
            .unwrap();
        let line = self.output.next_line().await.unwrap().expect("the script has ended");
        let result: Value = serde_json::from_str(&line).unwrap();
        if let Some(error) = result["error"].as_str() {
            return Err(error.to_owned());
        }
        // With a comment left in them, some keys can sign nothing.
        let part = |at: usize| result["keys"][at].as_str().unwrap();
        let keys = Credentials::new(part(0), part(1)).and_then(|it| it.with_session_token(part(2)));
        let text = |name: &str| result[name].as_str().map(str::to_owned);
        Ok(found(&keys.map_err(|error| error.to_string())?, text("region"), text("endpoint")))
    }
}

fn is_hosts_role(outcome: &Outcome) -> bool {
    outcome.as_ref().is_ok_and(|it| it.key_id == "instance" || it.key_id.starts_with("container"))
}

/// Checks that botocore agrees once every row has been applied. Returns the rows that mattered.
async fn compare(
    setup: &Setup,
    ours: &Outcome,
    botocore: &mut Botocore,
) -> Result<Vec<&'static str>, String> {
    let mut theirs = botocore.resolve(setup).await;
    if is_hosts_role(ours) && theirs.is_ok() && !is_hosts_role(&theirs) {
        return Err(format!("{theirs:?}, which is not the host's role"));
    }
    let mut rows = Vec::new();
    let mut rewritten = setup.clone();
    for (row, rewrite) in REWRITINGS {
        let before = rewritten.clone();
        rewrite(&mut rewritten);
        if rewritten != before {
            let after = botocore.resolve(&rewritten).await;
            rows.extend((after.as_ref().ok() != theirs.as_ref().ok()).then_some(row));
            theirs = after;
        }
    }
    if theirs.as_ref().is_err_and(|error| error.contains("NoRegionError")) {
        rewritten.variables.insert("AWS_DEFAULT_REGION", INSTANCE_REGION.to_owned());
        theirs = botocore.resolve(&rewritten).await.map(|found| Found { region: None, ..found });
        rows.push(NO_REGION);
    }
    if let Ok(found) = &mut theirs
        && found.region.is_none()
    {
        if found.key_id.ends_with("instance") {
            found.region = Some(INSTANCE_REGION.to_owned());
            rows.push(NO_REGION);
        } else {
            // The script had to lend botocore a region, which AWS's own host needs.
            found.endpoint.take_if(|url| url.contains("amazonaws"));
        }
    }
    rows.dedup();
    match (ours, &theirs) {
        // Each has its own words for an error.
        (ours, theirs) if ours.as_ref().ok() == theirs.as_ref().ok() => Ok(rows),
        (Err(error), _) if is_half_configured(setup, error) => Ok(vec![HALF_CONFIGURED]),
        _ => Err(format!("{theirs:?}")),
    }
}

fn rows_in_the_guide() -> Vec<&'static str> {
    let guide = include_str!("../../../../docs/credentials.md");
    let (_, section) = guide.split_once("## Differences from botocore").unwrap();
    let items = section.split("\n#").next().unwrap().split("\n- **").skip(1);
    let mut rows: Vec<_> = items.map(|item| item.split_once(".**").unwrap().0).collect();
    rows.sort();
    rows
}

#[tokio::test]
#[ignore = "needs a Python with botocore in SIGV4_PYTHON"]
async fn we_differ_from_botocore_only_as_the_guide_says() {
    let seeds = env::var("SIGV4_SEEDS").map_or(1000, |count| count.parse().unwrap());
    let server = Recorder::start(mock).await;
    let mut botocore = Botocore::start(&server.url);
    let mut rows = BTreeMap::<&str, u64>::new();
    let mut errors = 0;
    let mut wrong = Vec::new();
    for seed in 0..seeds {
        let setup = generate::generate(seed);
        let ours = ours(&setup, &server.url).await;
        errors += u64::from(ours.is_err());
        match compare(&setup, &ours, &mut botocore).await {
            Ok(used) => used.into_iter().for_each(|row| *rows.entry(row).or_default() += 1),
            Err(theirs) => wrong.push(format!("{seed}: {ours:?}\nbotocore: {theirs}\n{setup:?}\n")),
        }
        server.take();
    }
    println!("of {seeds} set-ups, {errors} are errors, and these rows apply: {rows:#?}");
    assert!(wrong.is_empty(), "{} differ:\n{}", wrong.len(), wrong.join("\n"));
    assert!(errors * 3 < seeds);
    assert_eq!(Vec::from_iter(rows.into_keys()), rows_in_the_guide());
}
