//! Running iproute2's `ip`.

use std::io::{self, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Output, Stdio};
use std::thread;

use anyhow::{Context, anyhow, bail};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

pub(super) const NEEDS_ROOT: &str = "labs need CAP_SYS_ADMIN and CAP_NET_ADMIN; run as root";
const RESTARTS: usize = 10;

/// Runs commands of `ip` in the calling thread's namespace, up to the first that fails.
pub(super) fn batch(commands: &[String]) -> anyhow::Result<()> {
    let mut output = run(commands)?;
    // A signal for our process group still reaches `ip` in the moment before it has its own. It then
    // ends before it has read a command.
    for _ in 0..RESTARTS {
        if matches!(output.status.signal(), Some(SIGHUP | SIGINT | SIGTERM)) {
            output = run(commands)?;
        }
    }
    if output.status.success() {
        return Ok(());
    }

    let complaint = String::from_utf8_lossy(&output.stderr);
    let (cause, line) = complaint.rsplit_once("Command failed -:").unwrap_or((&complaint, ""));
    let failed = line.trim().parse().ok().and_then(|line: usize| commands.get(line.checked_sub(1)?));
    let (failed, cause) = (failed.map_or("-batch", String::as_str), cause.trim());
    if cause.contains("Operation not permitted") || cause.contains("Permission denied") {
        bail!("{NEEDS_ROOT} ({cause})");
    }
    bail!("`ip {failed}` failed: {cause}")
}

fn run(commands: &[String]) -> anyhow::Result<Output> {
    let mut ip = Command::new("ip")
        .args(["-batch", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        // Out of the reach of Ctrl-C, which must not cut short the clean-up that it causes.
        .process_group(0)
        .spawn()
        .map_err(cannot_run)?;
    let mut input = ip.stdin.take().expect("it is piped");
    thread::scope(|scope| {
        // Writing fails only if `ip` has given up, and then it says why.
        scope.spawn(move || commands.iter().try_for_each(|command| writeln!(input, "{command}")));
        ip.wait_with_output().context("cannot wait for `ip`")
    })
}

pub(crate) fn cannot_run(error: io::Error) -> anyhow::Error {
    anyhow!("cannot run `ip`: {error}; labs need the package iproute2")
}
