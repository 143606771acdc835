//! Finding and ending the processes that were started in a lab.
//!
//! They carry a mark in their environment. Unlike a recorded process id, it is there from the moment a process starts,
//! passes to its children, and never comes to mean another process.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::waiting::wait_until;

const MARK: &str = "RSVPX_STARTED_IN";
const GRACE: Duration = Duration::from_secs(5);

pub(super) fn mark(command: &mut Command, lab: &Path) {
    command.env(MARK, lab);
}

pub(super) fn end_all(lab: &Path) -> anyhow::Result<()> {
    let is_inside = env::var_os(MARK).is_some_and(|own| own == lab);
    ensure!(!is_inside, "this command runs inside the lab that it would remove; leave that shell first");
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let mut signalled = Vec::new();
        let all_ended = wait_until(GRACE, || {
            let running = marked(lab)?;
            // One that has ended since it was found needs no signal.
            running.iter().filter(|pid| !signalled.contains(*pid)).for_each(|&pid| _ = kill(pid, signal));
            signalled = running;
            Ok(signalled.is_empty())
        })?;
        if all_ended {
            return Ok(());
        }
    }
    let survivors: Vec<_> = marked(lab)?.iter().map(Pid::to_string).collect();
    bail!("the processes {} outlive SIGKILL; try again when they have ended", survivors.join(", "))
}

/// Whether the process has let go of its sockets and XDP programs. A zombie counts as ended.
pub(super) fn has_ended(pid: Pid) -> bool {
    let Ok(status) = fs::read_to_string(format!("/proc/{pid}/status")) else { return true };
    // The first thread is a zombie as soon as it has ended, while the others may still hold the files.
    ["State:\tZ (zombie)", "Threads:\t1"].iter().all(|awaited| status.lines().any(|line| line == *awaited))
}

/// The word after the program's name on the command line.
pub(super) fn first_argument(pid: Pid) -> Option<String> {
    let line = fs::read(format!("/proc/{pid}/cmdline")).ok()?;
    Some(String::from_utf8_lossy(line.split(|&byte| byte == 0).nth(1)?).into())
}

fn marked(lab: &Path) -> anyhow::Result<Vec<Pid>> {
    with_variable(MARK, lab)
}

/// The processes that were started with this variable and value in their environment.
pub(super) fn with_variable(name: &str, value: &Path) -> anyhow::Result<Vec<Pid>> {
    let mark = [name.as_bytes(), b"=", value.as_os_str().as_bytes()].concat();
    let if_marked = |entry: fs::DirEntry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
        let environment = fs::read(entry.path().join("environ")).ok()?;
        environment.split(|&byte| byte == 0).any(|variable| variable == mark).then_some(pid)
    };
    Ok(fs::read_dir("/proc").context("cannot list the processes in /proc")?.flatten().filter_map(if_marked).collect())
}
