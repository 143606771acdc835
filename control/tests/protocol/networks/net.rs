//! A network of switches, with a model of its IGP, and packets that are followed hop by hop.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::Bandwidth;
use rsvpx_control::MemorySwitch;
use rsvpx_control::report::{Connection, Tunnel};
use rsvpx_datapath::{LinkId, LinkSettings, LinkState, Network, NextHop, Segment, Settings};
use rsvpx_te::{Request, TunnelSelector};
use rsvpx_wire::{Mac, RouteHop, Step, Vlan};

use crate::kit::{Kind, Packet, ms, seconds, set_checksum};

const LINK_DELAY: Duration = Duration::from_micros(100);
pub(super) const LINK_MEGABITS: u64 = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Condition {
    Up,
    Down,
    /// The link keeps its carrier and loses every frame.
    Blackhole,
    /// The same, for the frames from this node alone.
    DeafTo(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Life {
    Running,
    /// The process is gone, and its tables go on forwarding.
    Crashed,
    Dead,
}

pub(super) struct Wire {
    pub(super) ends: [usize; 2],
    pub(super) condition: Condition,
    pub(super) mtu: u32,
    outages: u32,
}

pub(super) struct Router {
    pub(super) switch: MemorySwitch,
    settings: Settings,
    /// Those of its file.
    pub(super) tunnels: Vec<Request>,
    /// The wire of each of its links.
    wires: Vec<usize>,
    routes: Vec<(Ipv4Net, NextHop)>,
    started_at: Duration,
    life: Life,
    records: BTreeMap<String, String>,
}

pub(super) struct Net {
    pub(super) routers: Vec<Router>,
    pub(super) wires: Vec<Wire>,
    pub(super) now: Duration,
    /// With this source of chance, some RSVP messages arrive with a damaged copy behind them.
    pub(super) damage: Option<fastrand::Rng>,
    /// Each frame with the time of its arrival, its wire and its receiver. All wires take equally long.
    in_flight: VecDeque<(Duration, usize, usize, Vec<u8>)>,
}

/// What has become of a packet.
#[derive(Debug, PartialEq)]
pub(super) struct Trace {
    /// The nodes that the packet has passed, and whether it has left its LSP at the last of them.
    pub(super) nodes: Vec<usize>,
    pub(super) is_delivered: bool,
    /// The labels on each link, the outermost first.
    pub(super) stacks: Vec<Vec<u32>>,
}

pub(super) fn router_id(node: usize) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, node as u8 + 1)
}

pub(super) fn megabits(megabits: u64) -> Bandwidth {
    Bandwidth::from_bits_per_second(megabits * 1_000_000)
}

/// A request for a tunnel that carries the packets with this number.
pub(super) fn tunnel_to(tail: usize, number: u8) -> Request {
    Request {
        prefixes: vec![Ipv4Net::new_assert(Ipv4Addr::new(198, 19, number, 0), 24)],
        ..Request::to(router_id(tail))
    }
}

impl Net {
    /// Every switch has its neighbours as peers, and the same few labels, so that a stale label is likely to be taken.
    pub(super) fn new(wires: &[[usize; 2]], change: impl Fn(usize, &mut Settings)) -> Self {
        let wire = |&ends| Wire { ends, condition: Condition::Up, mtu: 1500, outages: 0 };
        let wires = wires.iter().map(wire).collect();
        let mut net =
            Self { routers: Vec::new(), wires, now: Duration::ZERO, damage: None, in_flight: VecDeque::new() };
        for node in 0..=net.wires.iter().flat_map(|wire| wire.ends).max().unwrap() {
            let wires: Vec<_> = (0..net.wires.len()).filter(|&wire| net.wires[wire].ends.contains(&node)).collect();
            let link = |&wire: &usize| {
                let far = net.far_end(wire, node);
                let peer = Some(Step { router_id: router_id(far), address: net.address(wire, far) });
                LinkSettings { peer, ..LinkSettings::unscheduled(format!("wire{wire}"), megabits(LINK_MEGABITS)) }
            };
            let mut settings = Settings {
                links: wires.iter().map(link).collect(),
                max_connections: 1000,
                label_range: Some(1024..4096),
                hello_interval: Some(seconds(9)),
                seed: node as u64,
                ..Settings::new(router_id(node))
            };
            change(node, &mut settings);
            let switch = MemorySwitch::new(&settings, &Network::default()).unwrap();
            let (tunnels, routes, records) = Default::default();
            net.routers.push(Router {
                switch,
                settings,
                tunnels,
                wires,
                routes,
                started_at: net.now,
                life: Life::Running,
                records,
            });
        }
        net.converge();
        net
    }

    pub(super) fn address(&self, wire: usize, node: usize) -> Ipv4Addr {
        Ipv4Addr::new(10, 0, wire as u8, if self.wires[wire].ends[0] == node { 1 } else { 2 })
    }

    fn far_end(&self, wire: usize, node: usize) -> usize {
        self.wires[wire].ends[usize::from(self.wires[wire].ends[0] == node)]
    }

    pub(super) fn wire_between(&self, one: usize, other: usize) -> usize {
        self.wires.iter().position(|wire| wire.ends == [one, other] || wire.ends == [other, one]).unwrap()
    }

    /// The strict hops along these nodes, of which the first is the head end.
    pub(super) fn route(&self, nodes: &[usize]) -> Vec<RouteHop> {
        nodes
            .windows(2)
            .map(|pair| RouteHop::strict(self.address(self.wire_between(pair[0], pair[1]), pair[1])))
            .collect()
    }

    fn has_carrier(&self, wire: usize) -> bool {
        let Wire { ends, condition, .. } = self.wires[wire];
        condition != Condition::Down && ends.iter().all(|&node| self.routers[node].life != Life::Dead)
    }

    fn carries(&self, wire: usize, from: usize) -> bool {
        self.has_carrier(wire) && ![Condition::Blackhole, Condition::DeafTo(from)].contains(&self.wires[wire].condition)
    }

    fn network(&self, node: usize) -> Network {
        let router = &self.routers[node];
        let state = |&wire: &usize| {
            let (mac, Wire { mtu, outages, .. }) = (Mac::derived_from(self.address(wire, node)), &self.wires[wire]);
            LinkState { mac, mtu: *mtu, up: self.has_carrier(wire), ifindex: 0, outages: *outages }
        };
        let address = |(link, &wire): (u8, &usize)| {
            (Segment { link: LinkId(link), vlan: Vlan::UNTAGGED }, Ipv4Net::new_assert(self.address(wire, node), 24))
        };
        let (links, addresses) =
            (router.wires.iter().map(state).collect(), (0..).zip(&router.wires).map(address).collect());
        Network { links, addresses, routes: router.routes.clone(), derive_macs: true, ..Network::default() }
    }

    /// Gives every router the shortest routes over the links that work.
    pub(super) fn converge(&mut self) {
        for node in 0..self.routers.len() {
            let (mut routes, mut queue) = (BTreeMap::new(), VecDeque::from([(node, None)]));
            let mut seen = vec![node];
            while let Some((near, via)) = queue.pop_front() {
                for &wire in &self.routers[near].wires {
                    let far = self.far_end(wire, near);
                    if !(self.carries(wire, near) && self.carries(wire, far)) {
                        continue;
                    }
                    if let Some(via) = via {
                        routes.entry(Ipv4Net::new_assert(self.address(wire, near), 24).trunc()).or_insert(via);
                    }
                    if !seen.contains(&far) {
                        let via = via.unwrap_or(NextHop::Via(self.address(wire, far)));
                        seen.push(far);
                        routes.insert(router_id(far).into(), via);
                        queue.push_back((far, Some(via)));
                    }
                }
            }
            self.routers[node].routes = routes.into_iter().collect();
        }
        self.announce_links();
    }

    /// Tells the switches of their links' state, and leaves the routes as they are.
    pub(super) fn announce_links(&mut self) {
        for node in 0..self.routers.len() {
            let network = self.network(node);
            self.with(node, |switch, sent| switch.set_network(&network, sent));
        }
    }

    /// Lends a switch that runs, and puts what it sends on the wires.
    pub(super) fn with(
        &mut self,
        node: usize,
        work: impl FnOnce(&mut MemorySwitch, &mut dyn FnMut(Duration, LinkId, &[u8])),
    ) {
        let (router, mut frames) = (&mut self.routers[node], Vec::new());
        if router.life != Life::Running {
            return;
        }
        let mut sent = |_, link: LinkId, frame: &[u8]| frames.push((link, frame.to_vec()));
        router.switch.set_clock(self.now - router.started_at);
        work(&mut router.switch, &mut sent);
        if router.settings.graceful_restart.is_some() {
            for (key, text) in router.switch.ask_controller(|it| it.take_restart_records(), &mut sent) {
                match text {
                    Some(text) => router.records.insert(key, text),
                    None => router.records.remove(&key),
                };
            }
        }
        frames.into_iter().for_each(|(link, frame)| self.put_on_wire(node, link, frame));
    }

    fn put_on_wire(&mut self, node: usize, link: LinkId, frame: Vec<u8>) {
        let Some(&wire) = self.routers[node].wires.get(link.index()) else { return };
        assert!(frame.len() <= self.wires[wire].mtu as usize + 14, "a frame of {} bytes on wire {wire}", frame.len());
        if self.carries(wire, node) {
            let copy = self.damage.as_mut().and_then(|random| damaged_copy(&frame, random));
            for frame in [frame].into_iter().chain(copy) {
                self.in_flight.push_back((self.now + LINK_DELAY, wire, self.far_end(wire, node), frame));
            }
        }
    }

    fn link_of(&self, node: usize, wire: usize) -> LinkId {
        LinkId(self.routers[node].wires.iter().position(|&it| it == wire).unwrap() as u8)
    }

    pub(super) fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            let running = self.routers.iter().enumerate().filter(|(_, router)| router.life == Life::Running);
            let timer = running.filter_map(|(node, it)| Some((it.switch.next_deadline()? + it.started_at, node))).min();
            let limit = timer.map_or(end, |(due, _)| due.min(end));
            if let Some((at, wire, node, frame)) = self.in_flight.pop_front_if(|(at, ..)| *at <= limit) {
                self.now = self.now.max(at);
                self.arrive(wire, node, &frame);
            } else if let Some((due, node)) = timer.filter(|&(due, _)| due <= end) {
                self.now = self.now.max(due);
                self.with(node, |switch, sent| switch.run(sent));
            } else {
                self.now = end;
                return;
            }
        }
    }

    fn arrive(&mut self, wire: usize, node: usize, frame: &[u8]) {
        let link = self.link_of(node, wire);
        match self.routers[node].life {
            Life::Running => self.with(node, |switch, sent| switch.receive(link, 0, &[frame], sent)),
            Life::Crashed if !labels_of(frame).is_empty() => {
                self.forward(node, link, frame)
                    .into_iter()
                    .for_each(|(link, frame)| self.put_on_wire(node, link, frame));
            }
            Life::Crashed | Life::Dead => {}
        }
    }

    /// What a switch makes of a packet, without its clock moving.
    fn forward(&mut self, node: usize, link: LinkId, frame: &[u8]) -> Vec<(LinkId, Vec<u8>)> {
        let mut frames = Vec::new();
        self.routers[node].switch.receive(link, 0, &[frame], |_, link, frame| frames.push((link, frame.to_vec())));
        frames
    }

    pub(super) fn set(&mut self, wire: usize, condition: Condition) {
        self.wires[wire].outages += u32::from(condition == Condition::Down);
        self.wires[wire].condition = condition;
        self.announce_links();
    }

    /// The node loses its power, and its neighbours their carriers.
    pub(super) fn kill(&mut self, node: usize) {
        self.routers[node].life = Life::Dead;
        self.routers[node].wires.clone().into_iter().for_each(|wire| self.wires[wire].outages += 1);
        self.announce_links();
    }

    pub(super) fn crash(&mut self, node: usize) {
        self.routers[node].life = Life::Crashed;
    }

    pub(super) fn is_dead(&self, node: usize) -> bool {
        self.routers[node].life == Life::Dead
    }

    /// Starts the switch again: warm after a crash, and cold after a loss of power.
    pub(super) fn start(&mut self, node: usize) {
        let is_warm = std::mem::replace(&mut self.routers[node].life, Life::Running) == Life::Crashed;
        let (network, router) = (self.network(node), &mut self.routers[node]);
        (router.started_at, router.settings.started_at) = (self.now, self.now);
        router.settings.seed += 1000;
        router.switch = match is_warm {
            true => router.switch.restarted(&router.settings, &network, router.records.clone().into_iter().collect()),
            false => MemorySwitch::new(&router.settings, &network).inspect(|_| router.records.clear()),
        }
        .unwrap();
        self.keep(node, self.routers[node].tunnels.clone());
        self.announce_links();
    }

    /// Gives a switch the tunnels and the bypasses of its file.
    pub(super) fn keep(&mut self, node: usize, tunnels: Vec<Request>) {
        let (settings, network) = (self.routers[node].settings.clone(), self.network(node));
        self.routers[node].tunnels.clone_from(&tunnels);
        self.with(node, |switch, sent| switch.reload(&settings, &network, tunnels, sent).unwrap());
    }

    /// Waits until the tunnel and any bypasses have had time to come up.
    pub(super) fn connect(&mut self, head: usize, request: Request) {
        self.with(head, |switch, sent| switch.connect(request, Box::new(|answer| _ = answer.unwrap()), sent));
        self.wait(ms(2500));
    }

    pub(super) fn disconnect_all(&mut self, head: usize) {
        self.with(head, |switch, sent| switch.disconnect(&TunnelSelector::All, Box::new(drop), sent));
    }

    /// Follows a packet of the tunnel with this number, in no time at all.
    pub(super) fn trace(&mut self, head: usize, number: u8) -> Trace {
        self.trace_packet(head, number, 40)
    }

    pub(super) fn trace_packet(&mut self, head: usize, number: u8, length: u16) -> Trace {
        const MARK: [u8; 4] = *b"mark";
        let [high, low] = length.to_be_bytes();
        let mut packet = vec![0x45, 0, high, low, 0, 0, 0x40, 0, 64, 253, 0, 0, 198, 18, 0, 1, 198, 19, number, 9];
        set_checksum(&mut packet, 10);
        packet.resize(usize::from(length) - MARK.len(), 0);
        packet.extend(MARK);
        let mut trace = Trace { nodes: vec![head], is_delivered: false, stacks: Vec::new() };
        let (mut node, mut link, mut frame) = (head, LinkId::HOST, packet);
        loop {
            let (mut own, others): (Vec<_>, _) =
                self.forward(node, link, &frame).into_iter().partition(|(_, it)| it.ends_with(&MARK));
            others.into_iter().for_each(|(link, frame)| self.put_on_wire(node, link, frame));
            let Some((out, sent)) = own.pop() else { return trace };
            let Some(&wire) = self.routers[node].wires.get(out.index()) else {
                return Trace { is_delivered: true, ..trace };
            };
            assert!(sent.len() <= self.wires[wire].mtu as usize + 14);
            if !self.carries(wire, node) {
                return trace;
            }
            node = self.far_end(wire, node);
            trace.nodes.push(node);
            trace.stacks.push(labels_of(&sent));
            if labels_of(&sent).is_empty() {
                return Trace { is_delivered: true, ..trace };
            }
            (link, frame) = (self.link_of(node, wire), sent);
        }
    }

    #[track_caller]
    pub(super) fn assert_way(&mut self, number: u8, nodes: &[usize]) -> Trace {
        let trace = self.trace(nodes[0], number);
        assert!(trace.is_delivered && trace.nodes == nodes, "at {:?}: {trace:?}", self.now);
        trace
    }

    pub(super) fn events(&self, node: usize, event: &str) -> u64 {
        self.routers[node].switch.counts().events.get(event).copied().unwrap_or(0)
    }

    /// The first tunnel of a switch that is no bypass.
    pub(super) fn tunnel(&mut self, head: usize) -> Tunnel {
        self.routers[head].switch.tunnels().into_iter().find(|it| it.bypass.is_none()).unwrap()
    }

    pub(super) fn bypasses(&mut self, node: usize) -> Vec<Tunnel> {
        self.routers[node].switch.tunnels().into_iter().filter(|it| it.bypass.is_some()).collect()
    }

    /// A switch's connections of the tunnels that start at `head` and are no bypasses.
    pub(super) fn connections(&self, node: usize, head: usize) -> Vec<Connection> {
        let is_wanted = |it: &Connection| {
            it.extended_tunnel_id == Some(router_id(head))
                && !it.name.as_ref().is_some_and(|name| name.contains("bypass"))
        };
        self.routers[node].switch.connections().into_iter().filter(is_wanted).collect()
    }

    /// No link and no bypass has given out more than it has.
    #[track_caller]
    pub(super) fn assert_not_overbooked(&mut self) {
        for node in (0..self.routers.len()).filter(|&node| self.routers[node].life == Life::Running).collect::<Vec<_>>()
        {
            let connections = self.routers[node].switch.connections();
            for link in self.routers[node].switch.links() {
                // The LSPs of one tunnel share their bandwidth.
                let mut held = BTreeMap::new();
                for it in connections.iter().filter(|it| it.out_link.as_ref() == Some(&link.interface)) {
                    let largest = held.entry((it.destination, it.tunnel_id, it.extended_tunnel_id)).or_insert(0);
                    *largest = u64::from(it.bandwidth).max(*largest);
                }
                let held = Bandwidth::from(held.values().sum::<u64>());
                assert!(
                    held <= link.reserved && Some(link.reserved) <= link.bandwidth,
                    "node {node} holds {held}: {link:?}"
                );
            }
            for tunnel in self.bypasses(node).into_iter().filter(|it| it.out_label.is_some()) {
                assert!(tunnel.bypass.unwrap().guaranteed <= tunnel.bandwidth, "node {node}: {tunnel:?}");
            }
        }
    }

    #[track_caller]
    pub(super) fn assert_nothing_left(&mut self) {
        for (node, Router { switch, .. }) in self.routers.iter_mut().enumerate() {
            assert_eq!(switch.connections(), [], "node {node}");
            assert_eq!(switch.crossconnects(), [], "node {node}");
            assert_eq!(switch.labels_and_entries_in_use(), (0, 0), "node {node}");
            assert!(switch.links().iter().all(|link| link.reserved == Bandwidth::ZERO), "node {node}");
            assert!(switch.tunnels().iter().all(|it| it.bypass.is_none()), "node {node}");
        }
    }
}

/// One in eight RSVP messages, and far fewer Hellos, with some other bytes in its objects and with no checksum.
fn damaged_copy(frame: &[u8], random: &mut fastrand::Rng) -> Option<Vec<u8>> {
    let ip = 14 + 4 * labels_of(frame).len();
    let message = ip + 4 * usize::from(frame[ip] & 0xf);
    if frame[ip + 9] != 46 || random.u32(..if frame[message + 1] == Kind::Hello as u8 { 400 } else { 8 }) != 0 {
        return None;
    }
    let mut copy = frame.to_vec();
    copy[message + 2..message + 4].fill(0);
    for _ in 0..random.usize(1..4) {
        let at = random.usize(message + 8..copy.len());
        copy[at] = [0, 0xff, random.u8(..), copy[at] ^ 1 << random.u8(..8)][random.usize(..4)];
    }
    Some(copy)
}

/// The labels of an Ethernet frame, the outermost first.
pub(super) fn labels_of(frame: &[u8]) -> Vec<u32> {
    Packet::unlabelled(frame).0
}
