//! A random tree of switches. Each has a host on its link 0, and a scheduler on every other link.

use std::net::Ipv4Addr;
use std::time::Duration;

use fastrand::Rng;
use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, QueueShape};
use rsvpx_datapath::{LinkId, LinkSettings, LinkState, Network, NextHop, Scheduling, Segment, Settings};
use rsvpx_wire::{Mac, Vlan};

use crate::virtual_network::End;

pub(super) const HOST_LINK: LinkId = LinkId(0);

pub(super) struct Node {
    pub(super) settings: Settings,
    pub(super) network: Network,
    /// The far end of each link, starting with link 1. Link 0 leads to the host.
    pub(super) neighbors: Vec<End>,
}

impl Node {
    fn new(number: usize, random: &mut Rng) -> Self {
        let settings = Settings {
            max_connections: 2000,
            processing_delay: Duration::from_micros(random.u64(50..2000)),
            workers: if random.u8(..4) == 0 { 2 } else { 1 },
            seed: random.u64(..),
            ..Settings::new(router_id(number))
        };
        let mut node =
            Self { settings, network: Network { derive_macs: true, ..Network::default() }, neighbors: Vec::new() };
        node.add_link(Ipv4Addr::new(198, 18, 100 + number as u8, 1), Bandwidth::UNLIMITED, Scheduling::None);
        node
    }

    fn add_link(&mut self, address: Ipv4Addr, bandwidth: Bandwidth, scheduling: Scheduling) -> LinkId {
        let link = LinkId(self.settings.links.len() as u8);
        self.settings
            .links
            .push(LinkSettings { scheduling, ..LinkSettings::unscheduled(format!("eth{}", link.0), bandwidth) });
        self.network.links.push(LinkState {
            mac: Mac::derived_from(address),
            mtu: 1504,
            up: true,
            ifindex: 0,
            outages: 0,
        });
        self.network.addresses.push((Segment { link, vlan: Vlan::UNTAGGED }, Ipv4Net::new_assert(address, 24)));
        link
    }

    pub(super) fn address(&self, link: LinkId) -> Ipv4Addr {
        self.network.addresses[link.index()].1.addr()
    }
}

pub(super) fn router_id(node: usize) -> Ipv4Addr {
    Ipv4Addr::new(198, 19, 0, 1 + node as u8)
}

/// Builds a tree that is usually close to a chain, so that paths have several hops.
pub(super) fn random_tree(random: &mut Rng) -> Vec<Node> {
    let mut nodes = vec![Node::new(0, random)];
    for child in 1..random.usize(3..=6) {
        let parent = if random.u8(..3) == 0 { random.usize(..child) } else { child - 1 };
        nodes.push(Node::new(child, random));
        let [up, down] = [(child, 1), (parent, 2)].map(|(node, host)| {
            let rate = Bandwidth::from_bits_per_second(random.u64(10..=60) * 1_000_000);
            let address = Ipv4Addr::new(198, 18, child as u8, host);
            (End { node, link: nodes[node].add_link(address, rate, random_scheduling(rate, random)) }, address)
        });
        nodes[child].neighbors.push(down.0);
        nodes[parent].neighbors.push(up.0);
        let route = |to: usize, via: NextHop| (Ipv4Net::from(router_id(to)), via);
        for other in 0..child {
            nodes[child].network.routes.push(route(other, NextHop::Via(down.1)));
            // An earlier switch reaches the child through the same next hop as the child's parent.
            let towards_parent = nodes[other].network.routes.iter().find(|(to, _)| to.addr() == router_id(parent));
            let via = towards_parent.map_or(NextHop::Via(up.1), |&(_, via)| via);
            nodes[other].network.routes.push(route(child, via));
        }
    }
    nodes
}

fn random_scheduling(link: Bandwidth, random: &mut Rng) -> Scheduling {
    if random.u8(..4) == 0 {
        return Scheduling::Deadline;
    }
    let weights: Vec<u64> = (0..random.u8(1..=3)).map(|_| random.u64(1..=4)).collect();
    let unit = link.bits_per_second() * random.u64(80..=99) / 100 / weights.iter().sum::<u64>();
    let shape = |weight: &u64| QueueShape {
        delay: Duration::from_micros(random.u64(8_000..60_000)),
        rate: (unit * weight).into(),
    };
    Scheduling::Queues(weights.iter().map(shape).collect())
}
