//! The Ethernet bridge in the middle of a link.
//!
//! XDP and AF_XDP send past the filters and captures of a switch's own interface. A bridge has every frame in Linux's
//! hands, so it can lose them all, or show them to a capture.

use super::topology::Link;
use super::{State, iproute, network};

/// The name of the bridge itself, in its namespace. While it is down, its ports keep their carriers.
pub(super) const DEVICE: &str = "bridge";
/// The ports towards the first and the second end of the link.
pub(super) const PORTS: [&str; 2] = ["eth0", "eth1"];

/// Joins the two ports, which exist already. It does nothing for a link without a bridge.
pub(super) fn build(state: &State, link: &Link) -> anyhow::Result<()> {
    let Some(bridge) = &link.bridge else { return Ok(()) };
    state.within(bridge, || {
        network::disable_ipv6()?;
        // Where br_netfilter is loaded, the bridge would check IP headers and trim padding, as no cable does.
        network::turn_off_if_present("bridge/bridge-nf-call-iptables")?;
        // A bridge that snoops sends IGMP reports of its own.
        let mut commands = vec![format!("link add name {DEVICE} up type bridge mcast_snooping 0")];
        commands.extend(PORTS.map(|port| format!("link set dev {port} master {DEVICE} up")));
        iproute::batch(&commands)?;
        PORTS.into_iter().try_for_each(network::prepare_for_xdp)
    })
}

/// Returns once Linux has noticed the carriers of both ports. It does nothing for a link without a bridge.
pub(super) fn await_carriers(state: &State, link: &Link) -> anyhow::Result<()> {
    let Some(bridge) = &link.bridge else { return Ok(()) };
    state.within(bridge, || network::await_running(&PORTS))
}
