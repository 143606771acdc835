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

pub(super) fn add_namespaces(topology: &Topology, state: &State) -> anyhow::Result<()> {
    let additions = topology.nodes.iter().map(|node| format!("netns add {}", state.namespace(&node.name)));
    iproute::batch(&additions.collect::<Vec<_>>())
}

pub(super) fn add_links(topology: &Topology, state: &State) -> anyhow::Result<()> {
    let addition = |link: &Link| {
        let Link { queues, mtu, .. } = link;
        let [first, second] = link.ends.each_ref().map(|End { node, interface, address }| {
            let (namespace, mac) = (state.namespace(node), Mac::derived_from(address.addr()));
            format!(
                "name {interface} netns {namespace} address {mac} mtu {mtu} numrxqueues {queues} numtxqueues {queues}"
            )
        });
        format!("link add {first} type veth peer {second}")
    };
    iproute::batch(&topology.links.iter().map(addition).collect::<Vec<_>>())
}

/// To be called in the node's namespace.
pub(super) fn configure(topology: &Topology, node: &Node) -> anyhow::Result<()> {
    // A new namespace inherits these from the host. Routes of equal length need not be symmetric.
    set("ipv4/ip_forward", node.switch.is_some())?;
    set("ipv4/conf/all/rp_filter", false)?;
    // IPv6 would put frames of its own into every capture and count.
    if Path::new("/proc/sys/net/ipv6").exists() {
        set("ipv6/conf/all/disable_ipv6", true)?;
    }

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
    for End { interface, .. } in topology.ends_at(&node.name) {
        // A veth without GRO or a program of its own loses what XDP redirects to it. And XDP forwards a checksum
        // that the sender has left to its device as it is, unfinished.
        let arguments = ["--features", interface, "gro", "on", "tx", "off"];
        let output = Command::new("ethtool").args(arguments).output();
        let output = output.map_err(|error| anyhow!("cannot run `ethtool`: {error}; labs need the package ethtool"))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "`ethtool {}` failed ({}): {}",
            arguments.join(" "),
            output.status,
            complaint.trim()
        );
    }
    Ok(())
}

/// To be called in the node's namespace. Linux drops what is sent before it has noticed the carrier.
pub(super) fn await_carriers(topology: &Topology, node: &Node) -> anyhow::Result<()> {
    let all_running = wait_until(CARRIER_PATIENCE, || {
        let running = getifaddrs()?.filter(|interface| interface.flags.contains(InterfaceFlags::IFF_RUNNING));
        let running: Vec<_> = running.map(|interface| interface.interface_name).collect();
        Ok(topology.ends_at(&node.name).all(|end| running.contains(&end.interface)))
    })?;
    ensure!(all_running, "its links have no carrier after {CARRIER_PATIENCE:?}");
    Ok(())
}

fn set(setting: &str, on: bool) -> anyhow::Result<()> {
    let (path, value) = (format!("/proc/sys/net/{setting}"), u8::from(on).to_string());
    fs::write(&path, value).with_context(|| format!("cannot write {path}; a container must be privileged for labs"))
}
