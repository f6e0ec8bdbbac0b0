//! Ending a program together with those that it started.
//!
//! Killing the shell leaves its children running. A process group of their own would mend that, but
//! only the terminal's foreground group may prompt a person or hear Ctrl-C.

use std::{
    fs,
    process::{Command, Stdio},
};

use tokio::process::Child;

/// A child that is killed, with its descendants, if it is dropped before it has been waited for.
pub(super) struct ProcessTree(pub(super) Child);

impl Drop for ProcessTree {
    /// It blocks for a moment, since the runtime may be shutting down and run no further task.
    fn drop(&mut self) {
        // Until a child has been waited for, no other process can take its ID.
        let Some(root) = self.0.id() else { return };
        let mut kill = Command::new(if cfg!(windows) { "taskkill.exe" } else { "/bin/sh" });
        if cfg!(windows) {
            kill.args(["/F", "/T", "/PID", &root.to_string()]);
        } else {
            // `kill` is built into the shell, which even a small container has.
            kill.args(["-c", "kill -KILL \"$@\"", "sh"]);
            kill.args(with_descendants(root).iter().map(u32::to_string));
        }
        let killed = kill.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).status();
        if !killed.is_ok_and(|status| status.success()) {
            tracing::debug!("could not end every process of a credential program");
        }
        // In case that failed. It is an error only if the child has ended.
        let _ = self.0.start_kill();
    }
}

/// Parents come first, so that none is left to start another child.
fn with_descendants(root: u32) -> Vec<u32> {
    let mut others = parents_from_proc().or_else(parents_from_ps).unwrap_or_default();
    let mut tree = vec![root];
    while let Some(at) = others.iter().position(|(_, parent)| tree.contains(parent)) {
        tree.push(others.swap_remove(at).0);
    }
    tree
}

/// Each process's ID and its parent's, on Linux.
fn parents_from_proc() -> Option<Vec<(u32, u32)>> {
    let parent_of = |id: u32| {
        let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
        // `ID (NAME) STATE PARENT ...`, where the name may hold anything.
        String::from_utf8_lossy(&stat).rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()
    };
    let entries = fs::read_dir("/proc").ok()?.flatten();
    let ids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let found: Vec<_> = ids.filter_map(|id| Some((id, parent_of(id)?))).collect();
    (!found.is_empty()).then_some(found)
}

/// The same on macOS and the BSDs.
fn parents_from_ps() -> Option<Vec<(u32, u32)>> {
    let output = Command::new("/bin/ps").args(["-A", "-o", "pid=", "-o", "ppid="]).output().ok()?;
    let pair = |line: &str| {
        let (id, parent) = line.trim().split_once(' ')?;
        Some((id.parse().ok()?, parent.trim().parse().ok()?))
    };
    Some(String::from_utf8_lossy(&output.stdout).lines().filter_map(pair).collect())
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    #[ignore = "needs /bin/ps"]
    fn ps_lists_this_process_with_its_parent() {
        let own = (std::process::id(), std::os::unix::process::parent_id());
        assert!(parents_from_ps().unwrap().contains(&own));
    }
}
