//! Running the examples, and tests that need an environment of their own.

use std::{
    env,
    io::Write,
    process::{Output, Stdio},
};

use bytes::Bytes;
use tempfile::NamedTempFile;
use tokio::{io::AsyncWriteExt, process::Command};

use super::{KEY_ID, SECRET};

pub struct Ran {
    pub ok: bool,
    pub stdout: Bytes,
    pub stderr: String,
}

impl Ran {
    /// Asserts success, and returns stdout.
    #[track_caller]
    pub fn text(&self) -> &str {
        assert!(self.ok, "{}{}", String::from_utf8_lossy(&self.stdout), self.stderr);
        str::from_utf8(&self.stdout).unwrap()
    }

    #[track_caller]
    pub fn failed_with(&self, text: &str) {
        assert!(
            !self.ok && self.stderr.contains(text) && !self.stderr.contains("panicked"),
            "{}",
            self.stderr
        );
    }
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        Self { ok: output.status.success(), stdout: output.stdout.into(), stderr }
    }
}

pub fn isolated(mut command: Command) -> Command {
    for (name, _) in env::vars_os() {
        let upper = name.to_string_lossy().to_uppercase();
        if upper.starts_with("AWS_") || upper.ends_with("_PROXY") {
            command.env_remove(name);
        }
    }
    // No test may read the profiles of whoever runs it.
    let home = concat!(env!("CARGO_TARGET_TMPDIR"), "/no-home");
    command.env("HOME", home).env("USERPROFILE", home);
    command.env("AWS_EC2_METADATA_DISABLED", "true").kill_on_drop(true);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// An example, with the embedded server's credentials.
pub fn example(name: &str, args: &[&str]) -> Command {
    let path = env::current_exe().unwrap().parent().unwrap().with_file_name("examples");
    let path = path.join(name).with_extension(env::consts::EXE_EXTENSION);
    assert!(path.exists(), "run `cargo build --examples` first, or `cargo test` with no target");
    let mut command = isolated(Command::new(path));
    command.args(args).envs([
        ("AWS_ACCESS_KEY_ID", KEY_ID),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
        ("AWS_REGION", "us-east-1"),
    ]);
    command
}

pub async fn run(command: &mut Command) -> Ran {
    run_with_input(command, Bytes::new()).await
}

pub async fn run_with_input(command: &mut Command, input: Bytes) -> Ran {
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    tokio::spawn(async move { stdin.write_all(&input).await });
    child.wait_with_output().await.unwrap().into()
}

/// Runs `check` with these variables set, by running the calling test again in a child process.
/// Changing this process's environment would race with other tests.
pub async fn with_env(variables: &[(&str, &str)], check: impl AsyncFnOnce()) {
    const CHILD: &str = "TOWER_SIGV4_TEST_CHILD";
    if env::var_os(CHILD).is_some() {
        return check().await;
    }
    let mut command = isolated(Command::new(env::current_exe().unwrap()));
    command.args(["--exact", std::thread::current().name().unwrap()]);
    let ran = run(command.env(CHILD, "1").envs(variables.iter().copied())).await;
    assert!(ran.text().contains("1 passed"), "{}", ran.text());
}

pub fn file_of(data: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(data.as_ref()).unwrap();
    file
}

pub fn path(file: &NamedTempFile) -> &str {
    file.path().to_str().unwrap()
}
