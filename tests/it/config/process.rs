//! A `credential_process` that is given up.

use std::time::{Duration, Instant};

use super::*;

fn is_running(id: &str) -> bool {
    // A process that has ended stays listed, as a zombie, until its parent asks after it.
    fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
fn it_ends_with_all_that_it_started_and_does_not_hold_the_runtime() {
    let machine = Machine::new(&[]).with_config("[default]\ncredential_process=helper && true");
    machine.install("helper", "sleep 60 &\necho $PPID $$ $! >\"$HOME/ids\"\nwait");
    let config = machine.load().unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.spawn(async move { config.credentials().await });

    let began = Instant::now();
    let wait_until = |is_done: &dyn Fn() -> bool| {
        while !is_done() {
            assert!(began.elapsed() < Duration::from_secs(30));
            std::thread::sleep(Duration::from_millis(10));
        }
    };
    let ids = || fs::read_to_string(machine.home.path().join("ids")).unwrap_or_default();
    wait_until(&|| ids().ends_with('\n'));
    assert_eq!(ids().split_whitespace().filter(|id| is_running(id)).count(), 3);

    drop(runtime);
    assert!(began.elapsed() < Duration::from_secs(30));
    wait_until(&|| !ids().split_whitespace().any(is_running));
}
