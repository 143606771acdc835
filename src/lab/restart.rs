//! Restarting a switch of a lab that is up.

use std::fs::File;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};

use super::switch::{self, RunningSwitch};
use super::waiting::wait_until;
use super::{State, processes};

/// A switch that stops cleanly first tells its neighbours about every LSP.
const STOP_PATIENCE: Duration = Duration::from_secs(60);
/// A switch that has just crashed has no environment to be found by, but its socket listens until its memory is freed.
const CRASH_PATIENCE: Duration = Duration::from_secs(5);

/// Ends the switch with `signal` if it runs, and starts it with the configuration file that is in the lab's folder now.
/// Returns the new process once that serves packets.
pub(crate) fn restart_switch(state: &State, node: &str, signal: Signal) -> anyhow::Result<u32> {
    let topology = state.topology()?;
    let Some((_, switch)) = topology.switches().find(|&(name, _)| name == node) else {
        bail!("{node} is not a switch, so it runs nothing that could be restarted");
    };
    // Two restarts at once would each take the other's switch for their own.
    let lock = File::create(state.restart_lock(node)).with_context(|| format!("cannot lock {node}"))?;
    lock.lock().with_context(|| format!("cannot lock {node}"))?;

    end(state, node, signal)?;
    let mut running = RunningSwitch::start(state, node, switch)?;
    if let Err(error) = running.await_serving(state, &AtomicBool::new(false)) {
        _ = running.process.kill().and_then(|()| running.process.wait());
        return Err(error);
    }
    Ok(running.process.id())
}

fn end(state: &State, node: &str, signal: Signal) -> anyhow::Result<()> {
    if let Some(pid) = switch::process_of(state, node) {
        match kill(pid, signal) {
            Ok(()) | Err(Errno::ESRCH) => {}
            Err(error) => bail!("cannot send {signal} to {node}, which is process {pid}: {error}"),
        }
        let has_ended = wait_until(STOP_PATIENCE, || Ok(processes::has_ended(pid)))?;
        ensure!(has_ended, "{node} (process {pid}) still runs {STOP_PATIENCE:?} after {signal}; --kill sends SIGKILL");
    }
    let is_free = wait_until(CRASH_PATIENCE, || Ok(!switch::listens(state, node)))?;
    ensure!(is_free, "a switch that the lab did not start serves {node}; end it yourself");
    Ok(())
}
