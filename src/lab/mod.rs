//! Labs: a topology as network namespaces, veth pairs and running switches.

mod bridge;
mod convergence;
mod frr;
mod iproute;
mod link_state;
mod network;
mod processes;
mod restart;
mod state;
mod switch;
mod topology;
mod waiting;

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rsvpx_datapath::Igp;

pub(crate) use iproute::cannot_run;
pub(crate) use link_state::LinkState;
pub(crate) use restart::restart_switch;
pub(crate) use state::State;
use switch::RunningSwitch;
pub(crate) use switch::process_of;
use topology::Node;
pub(crate) use topology::{Attachment, Name, Topology};
use waiting::wait_until;

/// For each switch in turn, while all of them start at once.
const START_PATIENCE: Duration = Duration::from_secs(60);

/// A part of building the network, to be done in a node's namespace.
type Step = fn(&Topology, &Node) -> anyhow::Result<()>;

/// A lab that this process has brought up. Dropping it removes the lab, unless it is [kept](Self::keep).
pub(crate) struct Lab {
    state: State,
    switches: Vec<RunningSwitch>,
    kept: bool,
}

impl Lab {
    /// Returns once every switch serves packets and the IGP, if there is one, has converged. After an error, or if
    /// `interrupted` is set, nothing is left behind.
    /// The veths stay as Linux makes them, which suits signaling alone and is the fastest for packet sockets.
    pub(crate) fn up(topology: &Topology, interrupted: &AtomicBool) -> anyhow::Result<Self> {
        Self::up_by(&[network::configure, network::await_carriers], topology, interrupted)
    }

    /// As [`Self::up`], with veths between which XDP can forward.
    pub(crate) fn up_for_traffic(topology: &Topology, interrupted: &AtomicBool) -> anyhow::Result<Self> {
        Self::up_by(&[network::configure, network::prepare_for_traffic, network::await_carriers], topology, interrupted)
    }

    fn up_by(steps: &[Step], topology: &Topology, interrupted: &AtomicBool) -> anyhow::Result<Self> {
        let mut lab = Self { state: State::create(topology)?, switches: Vec::new(), kept: false };
        lab.build_network(steps, topology, interrupted)?;
        if let Some(igp) = topology.igp {
            lab.start_frr(igp, topology, interrupted)?;
        }
        lab.start_switches(topology, interrupted)?;
        if let Some(igp) = topology.igp {
            lab.await_convergence(igp, topology, interrupted)?;
        }
        Ok(lab)
    }

    fn build_network(&self, steps: &[Step], topology: &Topology, interrupted: &AtomicBool) -> anyhow::Result<()> {
        network::add_namespaces(&self.state)?;
        network::add_links(topology, &self.state)?;
        for link in &topology.links {
            go_on_unless(interrupted)?;
            bridge::build(self, link).with_context(|| format!("on the link {link}"))?;
        }
        for step in steps {
            for node in &topology.nodes {
                go_on_unless(interrupted)?;
                self.within(&node.name, || step(topology, node)).with_context(|| format!("on {}", node.name))?;
            }
        }
        for link in &topology.links {
            bridge::await_carriers(self, link).with_context(|| format!("on the link {link}"))?;
        }
        Ok(())
    }

    fn start_frr(&self, igp: Igp, topology: &Topology, interrupted: &AtomicBool) -> anyhow::Result<()> {
        let daemons = frr::daemons(igp)?;
        for (node, switch) in topology.switches() {
            frr::write_files(&self.frr_folder(node), &topology.frr_configuration(igp, node, switch.router_id))?;
            for daemon in &daemons {
                go_on_unless(interrupted)?;
                frr::start(self.command(node), daemon).with_context(|| format!("on {node}"))?;
            }
        }
        Ok(())
    }

    fn start_switches(&mut self, topology: &Topology, interrupted: &AtomicBool) -> anyhow::Result<()> {
        let Self { state, switches, .. } = self;
        for (node, switch) in topology.switches() {
            switch::write_configuration(state, node, switch)?;
            switches.push(RunningSwitch::start(state, node, switch)?);
        }
        switches.iter_mut().try_for_each(|switch| switch.await_serving(state, interrupted))
    }

    fn await_convergence(&self, igp: Igp, topology: &Topology, interrupted: &AtomicBool) -> anyhow::Result<()> {
        for (node, _) in topology.switches() {
            let mut missing = None;
            wait_until(START_PATIENCE, || {
                let outcome = convergence::missing_at(topology, self, node);
                // Ctrl-C also ends the `ip` that lists the routes, and is then the cause to report.
                go_on_unless(interrupted)?;
                missing = outcome.with_context(|| format!("on {node}"))?;
                Ok(missing.is_none())
            })?;
            if let Some(missing) = missing {
                bail!("{igp} has not converged after {START_PATIENCE:?}: {node} lacks {missing}");
            }
        }
        Ok(())
    }

    /// The process of the switch on this node.
    pub(crate) fn pid(&self, node: &str) -> Option<u32> {
        self.switches.iter().find(|switch| switch.node == node).map(|switch| switch.process.id())
    }

    /// Leaves the lab up, for `rsvpx lab down` to remove.
    pub(crate) fn keep(&mut self) {
        self.kept = true;
    }
}

/// What can be done with a lab that is up does not depend on who brought it up.
impl Deref for Lab {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if self.kept {
            return;
        }
        if let Err(error) = self.state.remove() {
            eprintln!("rsvpx: part of the lab is left, for `rsvpx lab down {}`: {error:#}", self.name());
        }
        for RunningSwitch { process, .. } in &mut self.switches {
            // It has normally ended by now, and only remains to be collected.
            _ = process.kill().and_then(|()| process.wait());
        }
    }
}

fn go_on_unless(interrupted: &AtomicBool) -> anyhow::Result<()> {
    ensure!(!interrupted.load(Ordering::Relaxed), "interrupted");
    Ok(())
}
