//! The delay check's wires. RSVP crosses them in no time. A test packet takes its time on the wire, and then up to the
//! next switch's processing delay (T0) to reach that switch.

use std::time::Duration;

use fastrand::Rng;
use rsvpx_admission::{Bandwidth, Size};
use rsvpx_control::MemorySwitch;
use rsvpx_datapath::LinkId;
use rsvpx_wire::Datagram;

use super::Sabotage;
use super::packet::{self, ETHERNET_HEADER, Stamp};
use super::topology::{HOST_LINK, Node};
use crate::virtual_network::{Arrival, End, Lane, TieBreak, VirtualNetwork, Wires};

/// The parameter header of Dsum in an ADSPEC.
const D_SUM: [u8; 4] = [136, 0, 0, 1];

pub(super) struct PacedWires {
    lanes: Vec<PacedLane>,
    /// For each switch, the lane from its host.
    pub(super) host_lanes: Vec<usize>,
    /// The packets that have left their last switch, each with the time at which its last bit arrives.
    pub(super) delivered: Vec<(Stamp, Duration)>,
    random: Rng,
    hides_bunching: bool,
}

struct PacedLane {
    /// `None` for the lane from a host, which a packet crosses in no time.
    rate: Option<Bandwidth>,
    /// When the last bit of the lane's latest packet arrives.
    free_at: Duration,
    /// The processing delay of the switch that receives.
    processing_delay: Duration,
}

pub(super) fn build_network(
    nodes: &[Node],
    random: Rng,
    sabotage: Option<Sabotage>,
) -> anyhow::Result<VirtualNetwork<PacedWires>> {
    let percent = if sabotage == Some(Sabotage::Overbooking) { 80 } else { 100 };
    let real_rate = |from: End| {
        let configured = nodes[from.node].settings.links[from.link.index()].bandwidth;
        Bandwidth::from_bits_per_second(configured.bits_per_second() / 100 * percent)
    };
    let (mut lanes, mut host_lanes) = (Vec::new(), Vec::new());
    for (node, Node { neighbors, .. }) in nodes.iter().enumerate() {
        host_lanes.push(lanes.len());
        lanes.push(Lane { from: None, to: End { node, link: HOST_LINK } });
        for (&from, link) in neighbors.iter().zip(1..) {
            lanes.push(Lane { from: Some(from), to: End { node, link: LinkId(link) } });
        }
    }
    let paced = |lane: &Lane| PacedLane {
        rate: lane.from.map(real_rate),
        free_at: Duration::ZERO,
        processing_delay: nodes[lane.to.node].settings.processing_delay,
    };
    let wires = PacedWires {
        lanes: lanes.iter().map(paced).collect(),
        host_lanes,
        delivered: Vec::new(),
        random,
        hides_bunching: sabotage == Some(Sabotage::HiddenBunching),
    };
    let switches = nodes.iter().map(|node| MemorySwitch::new(&node.settings, &node.network));
    Ok(VirtualNetwork::new(switches.collect::<Result<_, _>>()?, &lanes, wires, TieBreak::FramesFirst))
}

impl Wires for PacedWires {
    fn carry(&mut self, lane: usize, sent_at: Duration, frame: &mut [u8]) -> Arrival {
        let PacedLane { rate, free_at, processing_delay } = &mut self.lanes[lane];
        let Some(rate) = *rate else { return Arrival::At(sent_at + random_delay(*processing_delay, &mut self.random)) };
        if Datagram::parse(frame).is_ok() {
            if self.hides_bunching {
                hide_bunching(frame);
            }
            return Arrival::Immediate;
        }
        let ip_packet = packet::ip_packet(frame);
        *free_at = sent_at.max(*free_at) + Size(ip_packet.len() as u64).time_at(rate).expect("it has a rate");
        if packet::is_labelled(frame) {
            return Arrival::At(*free_at + random_delay(*processing_delay, &mut self.random));
        }
        self.delivered.push((Stamp::of(ip_packet), *free_at));
        Arrival::Never
    }
}

/// Nearly all packets take either no time or the whole processing delay, which bunches them up the most.
fn random_delay(processing_delay: Duration, random: &mut Rng) -> Duration {
    match random.u8(..16) {
        0 => processing_delay,
        1 => processing_delay.mul_f32(random.f32() * 0.99),
        _ => Duration::ZERO,
    }
}

/// Sets Dsum to zero, if the RSVP message in this frame has one.
fn hide_bunching(frame: &mut [u8]) {
    let message = ETHERNET_HEADER + usize::from(frame[ETHERNET_HEADER] & 0xf) * 4;
    let words = frame[message..].as_chunks_mut().0;
    if let Some(at) = words.iter().position(|word| *word == D_SUM) {
        words[at + 1] = [0; 4];
        // A checksum of zero means that the message has no checksum.
        words[0][2..].fill(0);
    }
}
