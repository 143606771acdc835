//! What is simulated: switches, the wires between them, and the calls that they are offered.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::Context;
use ipnet::Ipv4Net;
use pathfinding::prelude::dijkstra_all;
use rsvpx_admission::{Bandwidth, Size};
use rsvpx_datapath::{LinkId, LinkSettings, LinkState, Method, Network, NextHop, Segment, Settings};
use rsvpx_te::Request;
use rsvpx_wire::{Mac, Step, Vlan};

use crate::virtual_network::End;

#[derive(Clone)]
pub struct Layout {
    pub nodes: Vec<Node>,
    pub wires: Vec<Wire>,
    pub streams: Vec<Stream>,
    pub script: Vec<ScriptedCall>,
}

#[derive(Clone)]
pub struct Node {
    pub name: String,
    pub settings: Settings,
    pub network: Network,
}

#[derive(Clone, Copy)]
pub struct Wire {
    pub ends: [End; 2],
    pub delay: Duration,
}

/// What a call asks for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Contract {
    pub bandwidth: Bandwidth,
    pub max_delay: Option<Duration>,
    pub burst: Option<Size>,
    pub interval: Option<Duration>,
}

impl Contract {
    pub fn request(self, destination: Ipv4Addr) -> Request {
        let Self { bandwidth, max_delay, burst, interval } = self;
        Request { bandwidth, max_delay, burst, interval, ..Request::to(destination) }
    }
}

/// Calls of one kind.
#[derive(Clone, Debug)]
pub struct Stream {
    /// For each pair of switches: the caller, the destination, and the pair's weight in the load.
    pub pairs: Vec<(usize, usize, f64)>,
    pub contract: Contract,
    /// Each call asks for a random share of the contract's bandwidth.
    pub random_bandwidth: bool,
    pub holding_time: Duration,
    /// The load in Erlangs for each pair, if these are background calls. They take up capacity, but are not judged.
    pub background: Option<f64>,
    pub train: Option<Train>,
}

/// A random number of calls at a fixed pace, and then a random pause.
#[derive(Clone, Copy, Debug)]
pub struct Train {
    pub mean_calls: f64,
    pub gap: Duration,
}

/// A call that is made once and is never torn down.
#[derive(Clone, Debug)]
pub struct ScriptedCall {
    pub from: usize,
    pub to: usize,
    pub contract: Contract,
    pub via: Vec<usize>,
    pub routing: Option<Method>,
}

impl Stream {
    pub const USUAL_HOLDING_TIME: Duration = Duration::from_secs(10);

    fn mean_rate(&self) -> f64 {
        let rate = self.contract.request(Ipv4Addr::UNSPECIFIED).rate().bits_per_second() as f64;
        if self.random_bandwidth { rate / 2.0 } else { rate }
    }
}

impl Layout {
    /// Two switches, with calls from the first to the second over a link that has room for `slots` calls. `round_trip`
    /// is in mean holding times.
    pub fn one_link(slots: u32, round_trip: f64) -> Self {
        const SLOT: u64 = 1_000_000;
        const HOLDING_TIME: Duration = Duration::from_secs(1);
        let peer = |number: u8| Step {
            address: Ipv4Addr::new(198, 18, 1, number),
            router_id: Ipv4Addr::new(198, 19, 0, number),
        };
        let node = |name: &str, own: Step, other: Step| {
            let link = LinkSettings {
                peer: Some(other),
                ..LinkSettings::unscheduled("eth0", (SLOT * u64::from(slots)).into())
            };
            let network = Network {
                links: vec![LinkState {
                    mac: Mac::derived_from(own.address),
                    mtu: 1500,
                    up: true,
                    ifindex: 0,
                    outages: 0,
                }],
                addresses: vec![(
                    Segment { link: LinkId(0), vlan: Vlan::UNTAGGED },
                    Ipv4Net::new_assert(own.address, 24),
                )],
                routes: vec![(other.router_id.into(), NextHop::Via(other.address))],
                derive_macs: true,
                ..Network::default()
            };
            let mut settings =
                Settings { links: vec![link], processing_delay: Duration::ZERO, ..Settings::new(own.router_id) };
            (settings.deferral.cap, settings.deferral.queue_length) = (Duration::MAX, Request::MAX_TUNNELS);
            Node { name: name.into(), settings, network }
        };
        let delay = Duration::from_micros((HOLDING_TIME.as_secs_f64() * round_trip * 0.5e6).round() as u64);
        let contract = Contract { bandwidth: SLOT.into(), ..Contract::default() };
        Self {
            nodes: vec![node("head", peer(1), peer(2)), node("tail", peer(2), peer(1))],
            wires: vec![Wire { ends: [0, 1].map(|node| End { node, link: LinkId(0) }), delay }],
            streams: vec![Stream {
                pairs: vec![(0, 1, 1.0)],
                contract,
                random_bandwidth: false,
                holding_time: HOLDING_TIME,
                background: None,
                train: None,
            }],
            script: Vec::new(),
        }
    }

    pub(super) fn judged(&self) -> impl Iterator<Item = &Stream> {
        self.streams.iter().filter(|stream| stream.background.is_none())
    }

    /// The mean holding time of the first judged stream, which is the unit of a scenario's times.
    pub(super) fn holding_time(&self) -> Duration {
        self.judged().next().map_or(Stream::USUAL_HOLDING_TIME, |stream| stream.holding_time)
    }

    pub(super) fn total_weight(&self) -> f64 {
        self.judged().flat_map(|stream| &stream.pairs).map(|pair| pair.2).sum()
    }

    pub fn bandwidth(&self, end: End) -> Bandwidth {
        self.nodes[end.node].settings.links[end.link.index()].bandwidth
    }

    /// The total capacity of all links in both directions, in bits a second. If the layout has only one link, a
    /// direction counts only if it has judged calls.
    pub(super) fn capacity(&self) -> f64 {
        let has_calls = |end: &End| {
            self.wires.len() > 1 || self.judged().flat_map(|stream| &stream.pairs).any(|pair| pair.0 == end.node)
        };
        self.wires
            .iter()
            .flat_map(|wire| wire.ends)
            .filter(has_calls)
            .map(|end| self.bandwidth(end).bits_per_second() as f64)
            .sum()
    }

    /// The load at which the judged calls would fill `share` of all capacity, each on a path with the fewest hops.
    pub fn erlangs_for(&self, share: f64) -> anyhow::Result<f64> {
        let mut neighbors = vec![Vec::new(); self.nodes.len()];
        for Wire { ends: [one, other], .. } in &self.wires {
            neighbors[one.node].push((other.node, 1u32));
            neighbors[other.node].push((one.node, 1));
        }
        let hops: Vec<_> =
            (0..self.nodes.len()).map(|from| dijkstra_all(&from, |&node| neighbors[node].clone())).collect();
        let mut filled = 0.0;
        for (stream, &(from, to, weight)) in
            self.judged().flat_map(|stream| stream.pairs.iter().map(move |pair| (stream, pair)))
        {
            let (_, hops) = hops[from]
                .get(&to)
                .with_context(|| format!("no links lead from {} to {}", self.nodes[from].name, self.nodes[to].name))?;
            filled += weight * stream.mean_rate() * f64::from(*hops);
        }
        anyhow::ensure!(
            filled > 0.0,
            "there is no traffic to judge; add a [[traffic]] with a bandwidth, between two switches"
        );
        Ok(share * self.capacity() * self.total_weight() / filled)
    }
}
