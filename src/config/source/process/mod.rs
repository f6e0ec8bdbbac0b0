//! `credential_process`, and the AWS CLI as one.

mod tree;

use std::{
    io::{self, IsTerminal, PipeReader, Read},
    process::Stdio,
    time::Duration,
};

use tokio::{process::Command, sync::oneshot};
use zeroize::Zeroizing;

use self::tree::ProcessTree;
use super::document;
use crate::{
    config::{LIMIT, failure, settings::Settings},
    credentials::Credentials,
    error::{Error, ErrorKind},
    refusal::redact,
    runtime,
};

/// On Windows, an installer gives `aws.exe` and a package manager may give a script.
const CLI_NAMES: &[&str] = if cfg!(windows) { &["aws", "aws.cmd", "aws.bat"] } else { &["aws"] };

pub(in crate::config) async fn credentials(
    settings: &Settings,
    line: &str,
) -> Result<Credentials, Error> {
    let mut command = Command::new(if cfg!(windows) { "cmd.exe" } else { "/bin/sh" });
    #[cfg(windows)]
    command.raw_arg(format!("/S /C \"{line}\""));
    #[cfg(not(windows))]
    command.args(["-c", line]);
    Program::start(settings, command).map_err(cannot_run)?.credentials().await
}

/// SSO, `aws login` and MFA need a browser or a prompt, and caches that are the CLI's own.
pub(in crate::config) async fn through_cli(
    settings: &Settings,
    profile: &str,
) -> Result<Credentials, Error> {
    let run = async { start_cli(settings, profile).map_err(cannot_run)?.credentials().await };
    run.await.map_err(|cause| {
        let message = "`aws configure export-credentials` failed; log in again, install version 2 of the \
                       AWS CLI, or use `AwsProvider` from the `aws-config` feature";
        Error::caused_by(ErrorKind::CredentialSourceFailed, message, cause)
    })
}

fn start_cli(settings: &Settings, profile: &str) -> io::Result<Program> {
    for name in CLI_NAMES {
        let mut command = Command::new(name);
        command.args(["configure", "export-credentials", "--profile", profile]);
        command.args(["--format", "process"]);
        match Program::start(settings, command) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            started => return started,
        }
    }
    Err(io::Error::new(io::ErrorKind::NotFound, "`aws` is not on the path"))
}

/// What was written to a pipe, once it has closed.
type PipeContents = oneshot::Receiver<io::Result<Zeroizing<Vec<u8>>>>;

struct Program {
    tree: ProcessTree,
    stdout: PipeContents,
    stderr: PipeContents,
}

impl Program {
    /// It takes `command`, whose ends of the pipes must close for the reading to end.
    fn start(settings: &Settings, mut command: Command) -> io::Result<Self> {
        if !settings.inputs.environment.is_inherited {
            command.env_clear().envs(settings.inputs.environment.all());
        }
        // Input that is piped in is our own program's data.
        command.stdin(if io::stdin().is_terminal() { Stdio::inherit() } else { Stdio::null() });
        let (stdout, stdout_writer) = io::pipe()?;
        let (stderr, stderr_writer) = io::pipe()?;
        let tree = ProcessTree(command.stdout(stdout_writer).stderr(stderr_writer).spawn()?);
        // On Windows tokio reads a pipe in its blocking pool, which a runtime waits for as it ends.
        Ok(Self {
            tree,
            stdout: runtime::spawn_detached(move || read(stdout))?,
            stderr: runtime::spawn_detached(move || read(stderr))?,
        })
    }

    /// There is no timeout here, since a person may be at a prompt. The layer's cache has one.
    async fn credentials(mut self) -> Result<Credentials, Error> {
        let output = self.stdout.await.map_err(io::Error::other).flatten().map_err(cannot_run)?;
        if output.len() > LIMIT {
            return Err(failure("the program printed more than 1 MiB"));
        }
        let status = self.tree.0.wait().await.map_err(cannot_run)?;
        if !status.success() {
            // A browser that it started may keep the pipe open.
            let said = runtime::timeout(Duration::from_secs(1), self.stderr).await;
            let said = said.ok().and_then(|read| read.ok()?.ok()).unwrap_or_default();
            let said = redact::clean(&String::from_utf8_lossy(&said), None);
            let colon = if said.is_empty() { "" } else { ", and said: " };
            return Err(failure(format!("the program ended with {status}{colon}{said}")));
        }
        let document = document::json(&output)?;
        if document["Version"] != 1 {
            return Err(failure("the answer's `Version` is not 1"));
        }
        document::from_json(&document)
    }
}

/// Reads to the end, or to one byte above the limit.
fn read(pipe: PipeReader) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(8192));
    pipe.take(LIMIT as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn cannot_run(cause: io::Error) -> Error {
    Error::caused_by(ErrorKind::CredentialSourceFailed, "cannot run the program", cause)
}
