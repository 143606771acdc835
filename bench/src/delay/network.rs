//! Switches on wires, in virtual time. A frame takes its time on the wire, and then up to T0 to reach its switch.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use etherparse::{IpNumber, Ipv4Header};
use fastrand::Rng;
use rsvpx_admission::{Bandwidth, Size};
use rsvpx_datapath::{LinkId, MemorySwitch};
use rsvpx_wire::{Datagram, Mac};

use super::Sabotage;
use super::topology::{End, HOST_LINK, Node};

const ETHERNET_HEADER: usize = 14;
const ETHERTYPE_IPV4: [u8; 2] = [0x08, 0x00];
/// The parameter header of Dsum in an ADSPEC.
const D_SUM: [u8; 4] = [136, 0, 0, 1];

/// What a test packet says after its IP header.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stamp {
    pub(super) flow: u32,
    pub(super) number: u32,
}

/// One direction of a link.
struct Wire {
    rate: Bandwidth,
    free_at: Duration,
    /// With when each reaches the switch, in order.
    frames: VecDeque<(Duration, Vec<u8>)>,
}

pub(super) struct Network {
    pub(super) nodes: Vec<Node>,
    pub(super) switches: Vec<MemorySwitch>,
    pub(super) now: Duration,
    /// By the end that receives.
    wires: Vec<Vec<Wire>>,
    arrivals: BinaryHeap<Reverse<(Duration, usize, LinkId)>>,
    due: Vec<Duration>,
    signaling: VecDeque<(End, Vec<u8>)>,
    /// The packets that have left their last switch, with when their last bit arrives.
    pub(super) delivered: Vec<(Stamp, Duration)>,
    random: Rng,
    sabotage: Option<Sabotage>,
}

impl Network {
    pub(super) fn new(nodes: Vec<Node>, random: Rng, sabotage: Option<Sabotage>) -> anyhow::Result<Self> {
        let percent = if sabotage == Some(Sabotage::Overbooking) { 80 } else { 100 };
        let wire = |to: End| {
            let from = to.link.index().checked_sub(1).map(|position| nodes[to.node].neighbors[position]);
            let told =
                from.map_or(Bandwidth::UNLIMITED, |from| nodes[from.node].settings.links[from.link.index()].bandwidth);
            Wire {
                rate: (told.bits_per_second() / 100 * percent).into(),
                free_at: Duration::ZERO,
                frames: VecDeque::new(),
            }
        };
        let wires_to = |node: usize| {
            (0..=nodes[node].neighbors.len() as u8).map(|link| wire(End { node, link: LinkId(link) })).collect()
        };
        Ok(Self {
            switches: nodes
                .iter()
                .map(|node| MemorySwitch::new(&node.settings, &node.network))
                .collect::<Result<_, _>>()?,
            now: Duration::ZERO,
            wires: (0..nodes.len()).map(wires_to).collect(),
            arrivals: BinaryHeap::new(),
            due: vec![Duration::MAX; nodes.len()],
            signaling: VecDeque::new(),
            delivered: Vec::new(),
            nodes,
            random,
            sabotage,
        })
    }

    /// From a switch's host, now. `size` is that of the IP packet.
    pub(super) fn send(&mut self, node: usize, destination: Ipv4Addr, size: u16, stamp: Stamp) {
        let own = self.nodes[node].address(HOST_LINK);
        let header = Ipv4Header::new(
            size - Ipv4Header::MIN_LEN as u16,
            64,
            IpNumber::UDP,
            [198, 18, 99, 1],
            destination.octets(),
        );
        let (mac, header) = (Mac::derived_from(own).0, header.expect("no packet is that long").to_bytes());
        let mut frame = Vec::with_capacity(ETHERNET_HEADER + usize::from(size));
        for part in
            [&mac[..], &[2; 6], &ETHERTYPE_IPV4, &header, &stamp.flow.to_be_bytes(), &stamp.number.to_be_bytes()]
        {
            frame.extend_from_slice(part);
        }
        frame.resize(ETHERNET_HEADER + usize::from(size), 0);
        self.approach(End { node, link: HOST_LINK }, self.now, frame);
    }

    /// Does something to a switch now. Signaling takes no time, so all that follows from it has happened on return.
    pub(super) fn operate(
        &mut self,
        node: usize,
        action: impl FnOnce(&mut MemorySwitch, &mut dyn FnMut(Duration, LinkId, &[u8])),
    ) {
        self.operate_one(node, action);
        while let Some((to, frame)) = self.signaling.pop_front() {
            self.operate_one(to.node, |switch, sent| switch.receive(to.link, 0, &[&frame], sent));
        }
    }

    fn operate_one(
        &mut self,
        node: usize,
        action: impl FnOnce(&mut MemorySwitch, &mut dyn FnMut(Duration, LinkId, &[u8])),
    ) {
        let (switch, mut frames) = (&mut self.switches[node], Vec::new());
        let mut sent = |at: Duration, link: LinkId, frame: &[u8]| frames.push((at, link, frame.to_vec()));
        switch.advance_to(self.now, &mut sent);
        action(switch, &mut sent);
        self.due[node] = switch.next_deadline().unwrap_or(Duration::MAX);
        for (at, link, frame) in frames {
            if let Some(&to) = self.nodes[node].neighbors.get(link.index().wrapping_sub(1)) {
                self.carry(to, at, frame);
            }
        }
    }

    fn carry(&mut self, to: End, at: Duration, mut frame: Vec<u8>) {
        if Datagram::parse(&frame).is_ok() {
            if self.sabotage == Some(Sabotage::HiddenBunching) {
                hide_bunching(&mut frame);
            }
            return self.signaling.push_back((to, frame));
        }
        let is_labelled = frame[12..ETHERNET_HEADER] != ETHERTYPE_IPV4;
        let packet = &frame[ETHERNET_HEADER + if is_labelled { 4 } else { 0 }..];
        let wire = &mut self.wires[to.node][to.link.index()];
        wire.free_at = wire.free_at.max(at) + Size(packet.len() as u64).time_at(wire.rate).expect("it has a rate");
        let arrived = wire.free_at;
        if is_labelled {
            return self.approach(to, arrived, frame);
        }
        let [flow, number] = [0, 1].map(|word| u32::from_be_bytes(packet[Ipv4Header::MIN_LEN..].as_chunks().0[word]));
        self.delivered.push((Stamp { flow, number }, arrived));
    }

    /// Nearly all frames take either no time or all of T0, which bunches them up the most.
    fn approach(&mut self, to: End, arrived: Duration, frame: Vec<u8>) {
        let processing = self.nodes[to.node].settings.processing_delay;
        let delay = match self.random.u8(..16) {
            0 => processing,
            1 => processing.mul_f32(self.random.f32() * 0.99),
            _ => Duration::ZERO,
        };
        let wire = &mut self.wires[to.node][to.link.index()];
        let at = wire.frames.back().map_or(Duration::ZERO, |&(last, _)| last).max(arrived + delay);
        wire.frames.push_back((at, frame));
        self.arrivals.push(Reverse((at, to.node, to.link)));
    }

    pub(super) fn run_until(&mut self, end: Duration) {
        loop {
            let (due, node) = self.due.iter().copied().zip(0..).min().expect("there are switches");
            let arrival = self.arrivals.peek().map_or(Duration::MAX, |first| first.0.0);
            self.now = self.now.max(due.min(arrival).min(end));
            if due.min(arrival) > end {
                return;
            } else if due < arrival {
                self.operate(node, |_, _| {});
            } else if let Some(Reverse((_, node, link))) = self.arrivals.pop()
                && let Some((_, frame)) = self.wires[node][link.index()].frames.pop_front()
            {
                let queue = link.index();
                self.operate(node, |switch, sent| switch.receive(link, queue, &[&frame], sent));
            }
        }
    }
}

fn hide_bunching(frame: &mut [u8]) {
    let message = ETHERNET_HEADER + usize::from(frame[ETHERNET_HEADER] & 0xf) * 4;
    let words = frame[message..].as_chunks_mut().0;
    if let Some(at) = words.iter().position(|word| *word == D_SUM) {
        words[at + 1] = [0; 4];
        // A checksum of zero says that there is none.
        words[0][2..].fill(0);
    }
}
