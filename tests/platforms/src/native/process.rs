//! A `credential_process` that is given up while it runs.

use std::{
    fs,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use tempfile::TempDir;
use tower_sigv4::{Config, CredentialProvider};

use super::profile::{HOME, home_with, load};

/// Commands that make the file `started` in `home`, wait six seconds, and make `finished`.
fn slow_commands(home: &Path) -> String {
    let make = |name: &str| format!("echo 1 >\"{}\"", home.join(name).display());
    // Windows has no `sleep`, and `ping` waits a second between two echoes.
    let wait: &str = if cfg!(windows) { "ping -n 7 127.0.0.1" } else { "sleep 6" };
    let then: &str = if cfg!(windows) { " & " } else { "; " };
    [make("started"), wait.to_owned(), make("finished")].join(then)
}

/// Ends the runtime once `line`, which runs the slow commands, has started.
fn assert_is_ended(home: &Path, line: &str) {
    fs::write(home.join(".aws/config"), format!("[default]\ncredential_process = {line}\n"))
        .unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let config: Config = load(&[(HOME, home)]);
    let mut given_up = Instant::now();
    runtime.block_on(async {
        let has_started = async {
            while !home.join("started").exists() {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            given_up = Instant::now();
        };
        tokio::select! {
            result = config.credentials() => panic!("the program did not wait: {result:?}"),
            () = has_started => {}
        }
    });
    drop(runtime);
    assert!(given_up.elapsed() < Duration::from_secs(4), "it holds the program's exit");
    thread::sleep(Duration::from_secs(8));
    assert!(!home.join("finished").exists(), "it goes on running");
}

#[test]
fn the_shell_is_ended_and_its_child_does_not_hold_the_exit() {
    let home: TempDir = home_with("");
    assert_is_ended(home.path(), &slow_commands(home.path()));
}

#[test]
#[cfg_attr(windows, ignore = "needs `taskkill /T`, which Wine 8 lacks")]
fn the_shells_children_are_ended() {
    let home: TempDir = home_with("");
    let script: PathBuf = home.path().join("slow.cmd");
    fs::write(&script, slow_commands(home.path())).unwrap();
    let shell: &str = if cfg!(windows) { "cmd /C" } else { "sh" };
    // With a command after it, `sh` cannot replace itself with the script.
    assert_is_ended(home.path(), &format!("{shell} \"{}\" && exit", script.display()));
}
