//! Profile files and the programs that they name, in a temporary home folder.

use std::{env, fs, path::Path};

use tempfile::TempDir;
use tower_sigv4::{Config, CredentialProvider, RequestBody};

use super::http_client;

pub const HOME: &str = if cfg!(windows) { "USERPROFILE" } else { "HOME" };
const PROCESS_OUTPUT: &str = r#"{"Version": 1, "AccessKeyId": "PROCESS", "SecretAccessKey": "s"}"#;

/// A home folder, with a space in its name, that has this `.aws/config`.
pub fn home_with(config: &str) -> TempDir {
    let home = tempfile::Builder::new().prefix("Jo Doe").tempdir().unwrap();
    fs::create_dir(home.path().join(".aws")).unwrap();
    fs::write(home.path().join(".aws/config"), config).unwrap();
    home
}

fn keys(id: &str) -> String {
    format!("[default]\r\naws_access_key_id = {id}\r\naws_secret_access_key = secret\r\n")
}

pub fn load(variables: &[(&str, &Path)]) -> Config {
    let mut all = vec![("AWS_EC2_METADATA_DISABLED".to_owned(), "true".to_owned())];
    // What a shell needs. Later values outrank these.
    for name in ["PATH", "PATHEXT", "SystemRoot", "ComSpec"] {
        all.extend(env::var(name).map(|value| (name.to_owned(), value)));
    }
    all.extend(variables.iter().map(|(name, path)| (name.to_string(), path.display().to_string())));
    Config::builder().http_client(http_client::<RequestBody>()).environment(all).load().unwrap()
}

async fn key_id(variables: &[(&str, &Path)]) -> String {
    load(variables).credentials().await.unwrap().access_key_id().to_owned()
}

#[tokio::test]
async fn the_profile_in_the_home_folder_gives_keys_and_a_region() {
    let home = home_with(&(keys("PROFILE") + "region = eu-west-3\r\n"));
    assert_eq!(key_id(&[(HOME, home.path())]).await, "PROFILE");
    assert_eq!(load(&[(HOME, home.path())]).region().await.unwrap(), "eu-west-3");
}

#[tokio::test]
async fn a_credential_process_takes_a_quoted_path() {
    let home = home_with("");
    let output = home.path().join("output.json");
    fs::write(&output, PROCESS_OUTPUT).unwrap();
    let print = if cfg!(windows) { "type" } else { "cat" };
    let config = format!("[default]\ncredential_process = {print} \"{}\"\n", output.display());
    fs::write(home.path().join(".aws/config"), config).unwrap();
    assert_eq!(key_id(&[(HOME, home.path())]).await, "PROCESS");
}

#[cfg(windows)]
#[tokio::test]
async fn userprofile_outranks_home_unless_only_home_has_the_file() {
    let home = home_with(&keys("HOME"));
    let user = home_with(&keys("USERPROFILE"));
    assert_eq!(key_id(&[("HOME", home.path()), ("USERPROFILE", user.path())]).await, "USERPROFILE");
    let empty = tempfile::tempdir().unwrap();
    assert_eq!(key_id(&[("HOME", home.path()), ("USERPROFILE", empty.path())]).await, "HOME");
}

#[cfg(windows)]
#[tokio::test]
async fn a_variable_in_a_files_path_is_expanded() {
    let folder = home_with(&keys("EXPANDED"));
    let empty = tempfile::tempdir().unwrap();
    let path = Path::new(r"%SETTINGS%\.aws\config");
    let variables = [(HOME, empty.path()), ("SETTINGS", folder.path()), ("AWS_CONFIG_FILE", path)];
    assert_eq!(key_id(&variables).await, "EXPANDED");
}

#[cfg(windows)]
#[tokio::test]
async fn the_aws_cli_may_be_a_cmd_file() {
    let home = home_with("[default]\nlogin_session = arn:aws:iam::123456789012:user/jo\n");
    fs::write(home.path().join("aws.cmd"), format!("@echo {PROCESS_OUTPUT}\r\n")).unwrap();
    assert_eq!(key_id(&[(HOME, home.path()), ("PATH", home.path())]).await, "PROCESS");
}
