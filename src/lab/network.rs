//! The namespaces, veth pairs, addresses and routes of a lab. Nothing is made in the host's own namespace.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use nix::ifaddrs::getifaddrs;
use nix::net::if_::InterfaceFlags;
use rsvpx_wire::Mac;

use super::topology::{End, Link, Node};
use super::waiting::wait_until;
use super::{State, Topology, iproute};

const CARRIER_PATIENCE: Duration = Duration::from_secs(10);

pub(super) fn add_namespaces(state: &State) -> anyhow::Result<()> {
    let additions = state.nodes().iter().map(|node| format!("netns add {}", state.namespace(node)));
    iproute::batch(&additions.collect::<Vec<_>>())
}

pub(super) fn add_links(topology: &Topology, state: &State) -> anyhow::Result<()> {
    let mut additions = Vec::new();
    for Link { ends, queues, mtu, bridge, .. } in &topology.links {
        let veth = |node: &str, name: &str| {
            format!("name {name} netns {} mtu {mtu} numrxqueues {queues} numtxqueues {queues}", state.namespace(node))
        };
        let [first, second] = ends.each_ref().map(|End { node, interface, address }| {
            format!("{} address {}", veth(node, interface), Mac::derived_from(address.addr()))
        });
        let pairs = match bridge {
            None => vec![(first, second)],
            Some(name) => [first, second].into_iter().zip(Link::BRIDGE_PORTS.map(|port| veth(name, port))).collect(),
        };
        additions.extend(pairs.iter().map(|(one, peer)| format!("link add {one} type veth peer {peer}")));
    }
    iproute::batch(&additions)
}

/// To be called in the node's namespace.
pub(super) fn configure(topology: &Topology, node: &Node) -> anyhow::Result<()> {
    // A new namespace inherits these from the host. Routes of equal length need not be symmetric.
    set("ipv4/ip_forward", node.switch.is_some())?;
    set("ipv4/conf/all/rp_filter", false)?;
    disable_ipv6()?;

    let mut commands = vec!["link set dev lo up".to_owned()];
    commands.extend(node.switch.as_ref().map(|switch| format!("address add {}/32 dev lo", switch.router_id)));
    for End { interface, address, .. } in topology.ends_at(&node.name) {
        set(&format!("ipv4/conf/{interface}/rp_filter"), false)?;
        commands.push(format!("address add {address} dev {interface}"));
        commands.push(format!("link set dev {interface} up"));
    }
    let routes = topology.routes_from(&node.name);
    commands.extend(routes.iter().map(|(prefix, gateway)| format!("route add {prefix} via {gateway}")));
    iproute::batch(&commands)
}

/// To be called in the node's namespace.
pub(super) fn prepare_for_traffic(topology: &Topology, node: &Node) -> anyhow::Result<()> {
    // So that neighbours hear of a new MAC address at once.
    set("ipv4/conf/all/arp_notify", true)?;
    topology.ends_at(&node.name).try_for_each(|end| prepare_for_xdp(&end.interface))
}

/// A veth without GRO or a program of its own loses what XDP redirects to it. And XDP forwards a checksum that the
/// sender has left to its device as it is, unfinished.
pub(super) fn prepare_for_xdp(interface: &str) -> anyhow::Result<()> {
    let arguments = ["--features", interface, "gro", "on", "tx", "off"];
    let output = Command::new("ethtool").args(arguments).output();
    let output = output.map_err(|error| anyhow!("cannot run `ethtool`: {error}; labs need the package ethtool"))?;
    let (status, complaint) = (output.status, String::from_utf8_lossy(&output.stderr));
    ensure!(status.success(), "`ethtool {}` failed ({status}): {}", arguments.join(" "), complaint.trim());
    Ok(())
}

/// To be called in the node's namespace.
pub(super) fn await_carriers(topology: &Topology, node: &Node) -> anyhow::Result<()> {
    await_running(&topology.ends_at(&node.name).map(|end| end.interface.as_str()).collect::<Vec<_>>())
}

/// Linux drops what is sent on an interface before it has noticed the carrier.
pub(super) fn await_running(interfaces: &[&str]) -> anyhow::Result<()> {
    let all_running = wait_until(CARRIER_PATIENCE, || all_have(InterfaceFlags::IFF_RUNNING, interfaces))?;
    ensure!(all_running, "there is no carrier on one of {} after {CARRIER_PATIENCE:?}", interfaces.join(", "));
    Ok(())
}

/// Whether all these interfaces of the calling thread's namespace exist and have the flag.
pub(super) fn all_have(flag: InterfaceFlags, interfaces: &[&str]) -> anyhow::Result<bool> {
    let flagged: Vec<_> = getifaddrs()?.filter(|interface| interface.flags.contains(flag)).collect();
    Ok(interfaces.iter().all(|name| flagged.iter().any(|interface| interface.interface_name == *name)))
}

/// IPv6 would put frames of its own into every capture and count.
pub(super) fn disable_ipv6() -> anyhow::Result<()> {
    set_if_present("ipv6/conf/all/disable_ipv6", true)
}

/// A setting is absent if its kernel module is not loaded.
pub(super) fn set_if_present(setting: &str, on: bool) -> anyhow::Result<()> {
    if Path::new("/proc/sys/net").join(setting).exists() { set(setting, on) } else { Ok(()) }
}

fn set(setting: &str, on: bool) -> anyhow::Result<()> {
    let (path, value) = (format!("/proc/sys/net/{setting}"), u8::from(on).to_string());
    fs::write(&path, value).with_context(|| format!("cannot write {path}; a container must be privileged for labs"))
}
