//! `credential_process`, and the AWS CLI as one.

use std::{
    io::{self, IsTerminal},
    process::Stdio,
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt},
    process::Command,
};
use zeroize::Zeroizing;

use super::document;
use crate::{
    config::{LIMIT, failure, settings::Settings},
    credentials::Credentials,
    error::{Error, ErrorKind},
    refusal::redact,
    runtime,
};

pub(in crate::config) async fn credentials(
    settings: &Settings,
    line: &str,
) -> Result<Credentials, Error> {
    let mut command = Command::new(if cfg!(windows) { "cmd.exe" } else { "/bin/sh" });
    #[cfg(windows)]
    command.raw_arg(format!("/S /C \"{line}\""));
    #[cfg(not(windows))]
    command.args(["-c", line]);
    run(settings, command).await
}

/// SSO, `aws login` and MFA need a browser or a prompt, and caches that are the CLI's own.
pub(in crate::config) async fn through_cli(
    settings: &Settings,
    profile: &str,
) -> Result<Credentials, Error> {
    let mut command = Command::new("aws");
    command.args(["configure", "export-credentials", "--profile", profile, "--format", "process"]);
    run(settings, command).await.map_err(|cause| {
        let message = "`aws configure export-credentials` failed; log in again, install version 2 of the \
                       AWS CLI, or use `AwsProvider` from the `aws-config` feature";
        Error::caused_by(ErrorKind::CredentialSourceFailed, message, cause)
    })
}

/// There is no timeout here, since a person may be at a prompt. The layer's cache has one.
async fn run(settings: &Settings, mut command: Command) -> Result<Credentials, Error> {
    let failed = |cause: io::Error| {
        Error::caused_by(ErrorKind::CredentialSourceFailed, "cannot run the program", cause)
    };
    if !settings.inputs.environment.is_inherited {
        command.env_clear().envs(settings.inputs.environment.all());
    }
    // Input that is piped in is our own program's data.
    command.stdin(if io::stdin().is_terminal() { Stdio::inherit() } else { Stdio::null() });
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .map_err(failed)?;
    let stderr = runtime::spawn(read(child.stderr.take()));
    let output = read(child.stdout.take()).await.map_err(failed)?;
    if output.len() > LIMIT {
        return Err(failure("the program printed more than 1 MiB"));
    }

    let status = child.wait().await.map_err(failed)?;
    if !status.success() {
        // A browser that it started may keep the pipe open.
        let said = runtime::timeout(Duration::from_secs(1), stderr)
            .await
            .ok()
            .and_then(|task| task.ok()?.ok());
        let said = redact::clean(&String::from_utf8_lossy(&said.unwrap_or_default()), None);
        let colon = if said.is_empty() { "" } else { ", and said: " };
        return Err(failure(format!("the program ended with {status}{colon}{said}")));
    }
    let document = document::json(&output)?;
    if document["Version"] != 1 {
        return Err(failure("the answer's `Version` is not 1"));
    }
    document::from_json(&document)
}

/// Reads to the end, or to one byte above the limit.
async fn read(pipe: Option<impl AsyncRead + Unpin>) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(8192));
    pipe.ok_or(io::ErrorKind::BrokenPipe)?.take(LIMIT as u64 + 1).read_to_end(&mut bytes).await?;
    Ok(bytes)
}
