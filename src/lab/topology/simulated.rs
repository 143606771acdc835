//! A topology as the simulator takes it. Each switch gets the file, addresses and routes that it would have in a lab.
//! The simulator runs no IGP, so peers and static routes stand in for one.

use anyhow::ensure;
use rsvpx_bench::sim::{End, Layout, Node, Wire};
use rsvpx_daemon::config::Config;
use rsvpx_datapath::{LinkId, NextHop, Segment, Switching};
use rsvpx_wire::{Mac, Vlan};

use super::{Link, Switch, Topology, VETH_SPEED};

impl Topology {
    /// Hosts are left out.
    pub(crate) fn simulated(&self) -> anyhow::Result<Layout> {
        let end = |end: &super::End| {
            let node = self.switches().position(|(name, _)| name == end.node)?;
            Some(End {
                node,
                link: LinkId(self.ends_at(&end.node).position(|own| own.interface == end.interface)? as u8),
            })
        };
        let wire = |link: &Link| Some(Wire { ends: [end(&link.ends[0])?, end(&link.ends[1])?], delay: link.delay });
        Ok(Layout {
            nodes: self
                .switches()
                .map(|(name, switch)| self.simulated_node(name, switch))
                .collect::<anyhow::Result<_>>()?,
            wires: self.links.iter().filter_map(wire).collect(),
            streams: self.streams.clone(),
            script: self.script.clone(),
        })
    }

    fn simulated_node(&self, name: &str, switch: &Switch) -> anyhow::Result<Node> {
        let config = Config::parse(name, &switch.with_peers.to_string())?;
        let (settings, mut network) = (config.settings(None, |_| Some(VETH_SPEED))?, config.offline_network());
        ensure!(
            settings.switching == Switching::Mpls,
            "{name} is a {} switch; only MPLS switches are simulated",
            settings.switching
        );
        let own = self.links.iter().filter_map(|link| Some((link.mtu, link.end_at(name)?.address)));
        for ((link, state), (mtu, address)) in (0..).map(LinkId).zip(&mut network.links).zip(own) {
            (state.mac, state.mtu) = (Mac::derived_from(address.addr()), mtu);
            network.addresses.push((Segment { link, vlan: Vlan::UNTAGGED }, address));
        }
        let routes = if self.igp.is_some() { self.shortest_routes(name) } else { self.routes_from(name) };
        network.routes.splice(..0, routes.into_iter().map(|(prefix, gateway)| (prefix, NextHop::Via(gateway))));
        Ok(Node { name: name.into(), settings, network })
    }
}
