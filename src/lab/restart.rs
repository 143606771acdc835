//! Restarting a switch of a lab that is up.

use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::Pid;

use super::switch::RunningSwitch;
use super::waiting::wait_until;
use super::{State, processes};

/// A switch that stops cleanly first tells its neighbours about every LSP.
const STOP_PATIENCE: Duration = Duration::from_secs(60);

/// The process that listens on the node's control socket, however it was started.
pub(crate) fn serving_process(state: &State, node: &str) -> Option<Pid> {
    let socket = UnixStream::connect(state.socket(node)).ok()?;
    Some(Pid::from_raw(getsockopt(&socket, sockopt::PeerCredentials).ok()?.pid()))
}

/// Ends the switch with `signal` if it runs, and starts it with the configuration file that is in the lab's folder now.
/// Returns the new process once that serves packets.
pub(crate) fn restart_switch(state: &State, node: &str, signal: Signal) -> anyhow::Result<u32> {
    let topology = state.topology()?;
    let Some((_, switch)) = topology.switches().find(|&(name, _)| name == node) else {
        bail!("{node} is not a switch, so it runs nothing that could be restarted");
    };
    if let Some(pid) = serving_process(state, node) {
        ensure!(state.has_started(pid)?, "the lab did not start process {pid}, which serves {node}; end it yourself");
        kill(pid, signal).with_context(|| format!("cannot send {signal} to {node}, which is process {pid}"))?;
        let has_ended = wait_until(STOP_PATIENCE, || Ok(processes::has_ended(pid)))?;
        ensure!(has_ended, "{node} (process {pid}) still runs {STOP_PATIENCE:?} after {signal}; --kill sends SIGKILL");
    }
    let mut running = RunningSwitch::start(state, node, switch)?;
    running.await_serving(state, &AtomicBool::new(false))?;
    Ok(running.process.id())
}
