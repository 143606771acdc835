//! The Ethernet bridge in the middle of a link.
//!
//! XDP and AF_XDP bypass the tc filters and the captures on a switch's own interface. On a bridge every frame passes
//! through Linux's network stack, so a lab can drop or capture the frames there.

use super::topology::Link;
use super::{State, iproute, network};

/// The name of the bridge itself, in its namespace. While the bridge is down, its ports keep their carriers.
pub(super) const DEVICE: &str = "bridge";

/// Creates the link's bridge, if it has one, and attaches the two ports. The ports must exist already.
pub(super) fn build(state: &State, link: &Link) -> anyhow::Result<()> {
    let Some(bridge) = &link.bridge else { return Ok(()) };
    state.within(bridge, || {
        network::disable_ipv6()?;
        // Where br_netfilter is loaded, the bridge would check IP headers and trim padding, as no cable does.
        network::set_if_present("bridge/bridge-nf-call-iptables", false)?;
        // With multicast snooping, the bridge would send IGMP reports of its own.
        let mut commands = vec![format!("link add name {DEVICE} up type bridge mcast_snooping 0")];
        commands.extend(Link::BRIDGE_PORTS.map(|port| format!("link set dev {port} master {DEVICE} up")));
        iproute::batch(&commands)?;
        Link::BRIDGE_PORTS.into_iter().try_for_each(network::prepare_for_xdp)
    })
}

/// Returns once Linux has noticed the carriers of both ports of the link's bridge, if it has one.
pub(super) fn await_carriers(state: &State, link: &Link) -> anyhow::Result<()> {
    let Some(bridge) = &link.bridge else { return Ok(()) };
    state.within(bridge, || network::await_running(&Link::BRIDGE_PORTS))
}
