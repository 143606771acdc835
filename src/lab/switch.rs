//! A switch running on a node.

use std::env;
use std::fs::{self, File};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::sync::atomic::AtomicBool;

use anyhow::{Context, bail, ensure};
use nix::unistd::Pid;
use rsvpx_daemon::daemon::HOLDER_COMMAND;

use super::topology::Switch;
use super::waiting::wait_until;
use super::{START_PATIENCE, State, go_on_unless, iproute, processes};

/// This environment variable tells a switch from the other processes on its node. It holds the control socket's path.
const SWITCH_MARK: &str = "RSVPX_LAB_SWITCH";

pub(super) struct RunningSwitch {
    pub(super) node: String,
    pub(super) process: Child,
    /// How many bytes of the log are from earlier runs.
    log_start: u64,
}

/// The process of the switch that the lab has started on this node, if it still runs.
pub(crate) fn process_of(state: &State, node: &str) -> Option<Pid> {
    // The holder of a switch's forwarding inherits the mark.
    let is_switch = |&pid: &Pid| processes::first_argument(pid).is_some_and(|first| first != HOLDER_COMMAND);
    processes::with_variable(SWITCH_MARK, &state.socket(node)).ok()?.into_iter().find(is_switch)
}

/// A switch opens its control socket once it serves packets.
pub(super) fn listens(state: &State, node: &str) -> bool {
    UnixStream::connect(state.socket(node)).is_ok()
}

pub(super) fn write_configuration(state: &State, node: &str, switch: &Switch) -> anyhow::Result<()> {
    let path = state.configuration(node);
    fs::write(&path, switch.configuration(&state.frr_folder(node))?)
        .with_context(|| format!("cannot write {}", path.display()))
}

impl RunningSwitch {
    /// The switch reads the configuration that is in the lab's folder, and adds to its log there.
    pub(super) fn start(state: &State, node: &str, switch: &Switch) -> anyhow::Result<Self> {
        let (configuration, log) = (state.configuration(node), state.log(node));
        let opened = File::options().append(true).create(true).open(&log);
        let log = opened.with_context(|| format!("cannot write {}", log.display()))?;
        let log_start = log.metadata()?.len();

        let mut command = state.command(node);
        command.arg(env::current_exe().context("cannot find the rsvpx program")?).arg("run");
        command.arg("-c").arg(configuration).arg("--socket").arg(state.socket(node)).args(&switch.options);
        command.env(SWITCH_MARK, state.socket(node));
        // In a group of its own it outlives the terminal, and Ctrl-C leaves its end to the lab.
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).process_group(0);
        Ok(Self { node: node.into(), process: command.spawn().map_err(iproute::cannot_run)?, log_start })
    }

    pub(super) fn await_serving(&mut self, state: &State, interrupted: &AtomicBool) -> anyhow::Result<()> {
        let serves = wait_until(START_PATIENCE, || go_on_unless(interrupted).and_then(|()| self.is_serving(state)))?;
        ensure!(serves, "the switch {} is not serving after {START_PATIENCE:?}{}", self.node, self.last_words(state));
        Ok(())
    }

    /// A switch that has ended is an error.
    fn is_serving(&mut self, state: &State) -> anyhow::Result<bool> {
        if let Some(status) = self.process.try_wait()? {
            bail!("the switch {} did not start ({status}){}", self.node, self.last_words(state));
        }
        Ok(listens(state, &self.node))
    }

    /// The end of its log, to finish an error: the log itself goes with the lab.
    fn last_words(&self, state: &State) -> String {
        const LINES: usize = 10;
        let log = fs::read_to_string(state.log(&self.node)).unwrap_or_default();
        let log = log.get(self.log_start as usize..).unwrap_or_default();
        let earlier = log.lines().count().saturating_sub(LINES);
        log.lines().skip(earlier).flat_map(|line| ["\n  ", line]).collect()
    }
}
