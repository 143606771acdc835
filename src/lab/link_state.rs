//! Making a link of a lab fail and return.

use anyhow::{Context, ensure};
use nix::net::if_::InterfaceFlags;
use serde::Serialize;

use super::topology::{End, Link};
use super::{State, Topology, bridge, iproute, network};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LinkState {
    /// Both interfaces are down
    Down,
    /// The link works, and has its static routes
    Up,
    /// The link keeps its carrier and loses every frame; it needs a `bridge` in the topology file
    Blackhole,
}

impl LinkState {
    /// Reads the link's state from Linux, so that a change made with `ip` shows too.
    pub(crate) fn of(state: &State, link: &Link) -> anyhow::Result<Self> {
        for (node, interface) in interfaces(link) {
            if !is_up(state, node, interface)? {
                return Ok(Self::Down);
            }
        }
        match &link.bridge {
            Some(name) if !is_up(state, name, bridge::DEVICE)? => Ok(Self::Blackhole),
            _ => Ok(Self::Up),
        }
    }

    /// Brings the link into this state from any other.
    pub(crate) fn apply(self, state: &State, topology: &Topology, link: &Link) -> anyhow::Result<()> {
        ensure!(
            self != Self::Blackhole || link.bridge.is_some(),
            "the link {link} has no bridge that could lose its frames; \
             give its [[link]] a line such as bridge = \"b1\", and bring the lab up again"
        );
        if self == Self::Down {
            return link.ends.iter().try_for_each(|end| set(state, &end.node, &end.interface, "down"));
        }
        // The bridge comes first, so that no frame crosses a link that goes from down to blackhole.
        if let Some(name) = &link.bridge {
            set(state, name, bridge::DEVICE, if self == Self::Up { "up" } else { "down" })?;
        }
        // If no interface is down, no route was deleted, and a blackhole must leave the routes as they are.
        if self == Self::Blackhole && Self::of(state, link)? == self {
            return Ok(());
        }
        for (node, interface) in interfaces(link) {
            set(state, node, interface, "up")?;
        }
        bridge::await_carriers(state, link)?;
        link.ends.iter().try_for_each(|end| restore_routes(state, topology, end))
    }

    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Down => "down",
            Self::Up => "up",
            Self::Blackhole => "blackhole",
        }
    }
}

/// The node and the name of each veth of the link: its ends, and the ports of its bridge.
fn interfaces(link: &Link) -> impl Iterator<Item = (&str, &str)> {
    let ports = link.bridge.iter().flat_map(|name| Link::BRIDGE_PORTS.map(|port| (name.as_str(), port)));
    link.ends.iter().map(|end| (end.node.as_str(), end.interface.as_str())).chain(ports)
}

fn is_up(state: &State, node: &str, interface: &str) -> anyhow::Result<bool> {
    state.within(node, || network::all_have(InterfaceFlags::IFF_UP, &[interface]))
}

fn set(state: &State, node: &str, interface: &str, up_or_down: &str) -> anyhow::Result<()> {
    let command = format!("link set dev {interface} {up_or_down}");
    state.within(node, || iproute::batch(&[command])).with_context(|| format!("on {node}"))
}

/// Linux deletes the routes through an interface that is set down, and does not bring them back.
fn restore_routes(state: &State, topology: &Topology, End { node, interface, address }: &End) -> anyhow::Result<()> {
    let routes = topology.routes_from(node).into_iter().filter(|(_, gateway)| address.contains(gateway));
    let commands: Vec<_> = routes.map(|(prefix, gateway)| format!("route replace {prefix} via {gateway}")).collect();
    let restore = || network::await_running(&[interface]).and_then(|()| iproute::batch(&commands));
    state.within(node, restore).with_context(|| format!("on {node}"))
}
