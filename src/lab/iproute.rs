//! Running iproute2's `ip`.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::thread;

use anyhow::{Context, anyhow, bail};

pub(super) const NEEDS_ROOT: &str = "labs need CAP_SYS_ADMIN and CAP_NET_ADMIN; run as root";

/// Runs commands of `ip` in the calling thread's namespace, up to the first that fails.
pub(super) fn batch(commands: &[String]) -> anyhow::Result<()> {
    let mut ip = Command::new("ip")
        .args(["-batch", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        // Out of the reach of Ctrl-C, which must not cut short the clean-up that it causes.
        .process_group(0)
        .spawn()
        .map_err(cannot_run)?;
    let mut input = ip.stdin.take().expect("it is piped");
    let output = thread::scope(|scope| {
        // Writing fails only if `ip` has given up, and then it says why.
        scope.spawn(move || commands.iter().try_for_each(|command| writeln!(input, "{command}")));
        ip.wait_with_output().context("cannot wait for `ip`")
    })?;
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

pub(crate) fn cannot_run(error: io::Error) -> anyhow::Error {
    anyhow!("cannot run `ip`: {error}; labs need the package iproute2")
}
