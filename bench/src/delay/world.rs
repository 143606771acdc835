//! One network with its load: flows that come and go, and more best effort than any link can take.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::Ipv4Addr;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, ensure};
use fastrand::Rng;
use rsvpx_admission::Size;
use rsvpx_control::report::{Queue, QueueKind};
use rsvpx_datapath::LinkId;
use rsvpx_te::TunnelSelector;
use rsvpx_wire::Mac;

use super::flow::{Flow, random_request};
use super::packet::{self, Stamp};
use super::topology::{HOST_LINK, Node, random_tree, router_id};
use super::wires::{PacedWires, build_network};
use super::{Outcome, Sabotage};
use crate::virtual_network::VirtualNetwork;

/// The network counts as full after this many refusals in a row.
const REFUSALS_WHEN_FULL: u32 = 60;
const CHURN_PERIOD: Duration = Duration::from_millis(25);
const FLOOD_PACKET: u16 = 1500;
const FLOOD: Stamp = Stamp { flow: u32::MAX, number: 0 };
/// The limit on a run's virtual time. A working network carries its packets in far less.
const LONGEST_RUN: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Packet { flow: u32, size: u16 },
    Flood { node: usize, link: LinkId },
    Churn,
}

pub(super) struct World {
    nodes: Vec<Node>,
    network: VirtualNetwork<PacedWires>,
    flows: Vec<Flow>,
    events: BinaryHeap<Reverse<(Duration, Event)>>,
    queues: Vec<Queue>,
    is_paced: bool,
    random: Rng,
    outcome: Outcome,
}

impl World {
    pub(super) fn new(mut random: Rng, sabotage: Option<Sabotage>) -> anyhow::Result<Self> {
        let nodes = random_tree(&mut random);
        let network = build_network(&nodes, random.fork(), sabotage)?;
        let mut events = BinaryHeap::from([Reverse((CHURN_PERIOD, Event::Churn))]);
        for (node, links) in nodes.iter().map(|node| node.neighbors.len() as u8).enumerate() {
            events.extend((1..=links).map(|link| Reverse((Duration::ZERO, Event::Flood { node, link: LinkId(link) }))));
        }
        let outcome = Outcome { networks: 1, ..Outcome::default() };
        Ok(Self {
            nodes,
            network,
            flows: Vec::new(),
            events,
            queues: Vec::new(),
            is_paced: random.u8(..3) == 0,
            random,
            outcome,
        })
    }

    pub(super) fn run(mut self, packets: u64) -> anyhow::Result<Outcome> {
        self.count_resizes();
        self.book(REFUSALS_WHEN_FULL)?;
        while self.outcome.packets < packets
            && let Some(Reverse((at, event))) = self.events.pop()
        {
            ensure!(at < LONGEST_RUN, "a network has carried only {} packets", self.outcome.packets);
            self.network.run_until(at);
            for (Stamp { flow, number }, at) in self.network.wires().delivered.drain(..) {
                if let Some(flow) = self.flows.get_mut(flow as usize).filter(|flow| flow.is_judged()) {
                    flow.note_arrival(number, at, &mut self.outcome);
                }
            }
            match event {
                Event::Packet { flow, size } => self.send(flow, size),
                Event::Flood { node, link } => self.flood(node, link),
                Event::Churn => self.churn()?,
            }
        }
        self.flows.iter_mut().for_each(|flow| flow.end(self.network.now(), &mut self.outcome));
        self.count_resizes();
        for queue in &self.queues {
            self.outcome.policed += queue.policed;
            self.outcome.best_effort_dropped += if queue.kind == QueueKind::BestEffort { queue.dropped } else { 0 };
            self.outcome.sent_by_deadline += if queue.kind == QueueKind::Deadline { queue.sent } else { 0 };
        }
        Ok(self.outcome)
    }

    fn book(&mut self, patience: u32) -> anyhow::Result<()> {
        let mut refusals = 0;
        while refusals < patience {
            refusals = if self.connect()? { 0 } else { refusals + 1 };
        }
        Ok(())
    }

    /// Returns whether the flow was admitted.
    fn connect(&mut self) -> anyhow::Result<bool> {
        let (nodes, number) = (self.nodes.len(), self.flows.len() as u32);
        let head = self.random.usize(..nodes);
        let egress = router_id((head + self.random.usize(1..nodes)) % nodes);
        let request = random_request(egress, Ipv4Addr::from_bits(10 << 24 | number), &mut self.random);
        let (reply, answer) = mpsc::channel();
        let caller = Box::new(move |outcome| _ = reply.send(outcome));
        self.network.operate(head, |switch, sent| switch.connect(request.clone(), caller, sent));
        let answer = answer.try_recv().context("a request was neither granted nor refused")?;
        let Some((id, granted)) = answer.ok().and_then(|tunnels| Some((tunnels[0].id, tunnels[0].granted_delay_us?)))
        else {
            self.outcome.refused += 1;
            return Ok(false);
        };
        self.outcome.admitted += 1;
        self.flows.push(Flow::new(head, id, &request, Duration::from_micros(granted), &mut self.random));
        self.plan(number);
        Ok(true)
    }

    fn plan(&mut self, flow: u32) {
        let (at, size) = self.flows[flow as usize].plan(self.network.now(), &mut self.random);
        self.events.push(Reverse((at, Event::Packet { flow, size })));
    }

    fn send(&mut self, number: u32, size: u16) {
        let flow = &mut self.flows[number as usize];
        if !flow.has_ended {
            let stamp = Stamp { flow: number, number: flow.note_sent(self.network.now()) };
            let (head, destination) = (flow.head, flow.destination);
            self.send_from_host(head, destination, size, stamp);
            self.plan(number);
        }
    }

    fn send_from_host(&mut self, node: usize, destination: Ipv4Addr, size: u16, stamp: Stamp) {
        let switch = Mac::derived_from(self.nodes[node].address(HOST_LINK));
        let lane = self.network.wires().host_lanes[node];
        self.network.inject(lane, &packet::frame(switch, destination, size, stamp));
    }

    /// Sends a best-effort packet to the neighbour on `link`, and plans the next one. The flood exceeds the link's
    /// rate. In a paced network the flood stays a little below it, so that the best-effort queue keeps running empty.
    fn flood(&mut self, node: usize, link: LinkId) {
        let nodes = &self.nodes;
        let (to, rate) = (nodes[node].neighbors[link.index() - 1], nodes[node].settings.links[link.index()].bandwidth);
        self.send_from_host(node, nodes[to.node].address(to.link), FLOOD_PACKET, FLOOD);
        let gap = Size(FLOOD_PACKET.into()).time_at(rate).expect("it has a rate").mul_f32(if self.is_paced {
            1.02 + link.0 as f32 / 10.0
        } else {
            0.9
        });
        self.events.push(Reverse((self.network.now() + gap, Event::Flood { node, link })));
    }

    /// Ends a few flows, even in the middle of their bursts, and at once books new flows in their places.
    fn churn(&mut self) -> anyhow::Result<()> {
        for _ in 0..4 {
            let chosen = self.random.choice(0..self.flows.len());
            if let Some(flow) = chosen.map(|it| &mut self.flows[it]).filter(|flow| !flow.has_ended) {
                flow.end(self.network.now(), &mut self.outcome);
                let which = TunnelSelector::Id(flow.tunnel);
                self.network.operate(flow.head, |switch, sent| switch.disconnect(&which, Box::new(drop), sent));
            }
        }
        self.book(REFUSALS_WHEN_FULL / 4)?;
        self.count_resizes();
        self.events.push(Reverse((self.network.now() + CHURN_PERIOD, Event::Churn)));
        Ok(())
    }

    fn count_resizes(&mut self) {
        let now: Vec<_> = self.network.switches().iter_mut().flat_map(|switch| switch.queues()).collect();
        self.outcome.resizes +=
            now.iter().zip(&self.queues).filter(|(now, then)| now.delay_us != then.delay_us).count() as u64;
        self.queues = now;
    }
}
