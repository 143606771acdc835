//! An input as a packet at a switch that has LSPs: label stacks, echo requests, and what ICMP quotes and fragments.
//!
//! Its first byte is the number of labels. Each label has a byte that chooses it, and a TTL. The packet follows.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::time::Duration;

use rsvpx_control::MemorySwitch;
use rsvpx_control::report::Counts;
use rsvpx_datapath::LinkId;
use rsvpx_oam::echo::{Downstream, Fec, Interface, Mapping, MappingForm, Probe, Reply};
use rsvpx_oam::{Ipv4Packet, LabelStack, StackEntry};
use rsvpx_te::Request;
use rsvpx_wire::{Label, Mac, Sender, Session, checksum};

use crate::network::{self, MIDDLE, address, router_id};

/// The kind of switch whose egress gives labels out.
const KIND: usize = 1;
const ETHERNET_HEADER: usize = 14;
const MTU: usize = 1500;
/// The budgets earn at least one frame in this time.
const PAUSE: Duration = Duration::from_millis(1);
/// A switch is replaced before it would take its silent neighbours for dead.
const LIFETIME: Duration = Duration::from_secs(10);

// The bytes that choose a label. Any other byte is a label itself.
const TRANSIT: u8 = 0xff;
const EGRESS: u8 = 0xfe;

struct Subject {
    switch: MemorySwitch,
    /// The LSP through the switch, and the one that ends there.
    lsps: [(Label, Fec); 2],
}

thread_local! {
    /// Traffic changes no state, so one switch serves many inputs.
    static SUBJECT: RefCell<Subject> = RefCell::new(Subject::new());
}

impl Subject {
    fn new() -> Self {
        let mut switches = [0, 1, 2].map(|node| network::start(KIND, node, 2).0);
        let mut under_way = VecDeque::new();
        for to in [2, MIDDLE] {
            let sent = |_, link, frame: &[u8]| under_way.push_back((0, link, frame.to_vec()));
            switches[0].connect(Request::to(router_id(to)), Box::new(drop), sent);
        }
        while let Some((from, link, frame)) = under_way.pop_front() {
            let (to, link) = network::other_side(from, link);
            switches[to].receive(link, 0, &[&frame], |_, link, frame| under_way.push_back((to, link, frame.to_vec())));
        }
        let [mut head, switch, _] = switches;
        let lsps = [0, 1].map(|position| {
            let tunnel = head.tunnels().swap_remove(position);
            let session = Session::tunnel(tunnel.destination, tunnel.id, router_id(0));
            let sender = Sender::lsp(router_id(0), tunnel.lsp_id.expect("the tunnel is up"));
            (tunnel.out_label.expect("the tunnel is up"), Fec { session, sender })
        });
        Self { switch, lsps }
    }

    fn frame(&self, labels: &[[u8; 2]], packet: &[u8]) -> Vec<u8> {
        let entry = |(position, &[choice, ttl]): (usize, &[u8; 2])| {
            let label = match choice {
                TRANSIT => self.lsps[0].0,
                EGRESS => self.lsps[1].0,
                other => Label(other.into()),
            };
            StackEntry { label, traffic_class: 0, is_bottom: position + 1 == labels.len(), ttl }.to_bytes()
        };
        let macs = [address(0, MIDDLE), address(0, 0)].map(|address| Mac::derived_from(address).0);
        let ethertype = if labels.is_empty() { [0x08, 0x00] } else { [0x88, 0x47] };
        let stack: Vec<u8> = labels.iter().enumerate().flat_map(entry).collect();
        [macs.as_flattened(), &ethertype, &stack, packet].concat()
    }
}

/// Panics if the switch does, or if it writes a bad packet. Returns the counts of this switch so far.
pub fn data_path(input: &[u8]) -> Counts {
    let (&depth, rest) = input.split_first().unwrap_or((&0, &[]));
    let (labels, packet) = rest.split_at_checked(usize::from(depth % 8) * 2).unwrap_or((&[], rest));
    // A head end reads replies from anybody, and sends their mappings on.
    if let Some(Reply { mapping: Some(mapping), .. }) = Reply::parse(packet) {
        _ = probe(Fec { session: Session::default(), sender: Sender::default() }, Some(&mapping), 0).packet();
    }
    SUBJECT.with_borrow_mut(|subject| {
        if subject.switch.now() >= LIFETIME {
            *subject = Subject::new();
        }
        let frame = subject.frame(labels.as_chunks().0, &with_sound_checksums(packet));
        let switch = &mut subject.switch;
        switch.set_clock(switch.now() + PAUSE);
        switch.receive(LinkId(0), input.len(), &[&frame], check);
        switch.counts()
    })
}

/// A fuzzer cannot guess checksums. So an IPv4 header gets the right one, and UDP gets none.
fn with_sound_checksums(packet: &[u8]) -> Vec<u8> {
    let mut packet = packet.to_vec();
    if let [first @ 0x45..=0x4f, ..] = packet[..]
        && let Some((header, payload)) = packet.split_at_mut_checked(usize::from(first & 0xf) * 4)
    {
        header[10..12].fill(0);
        let sum = header.as_chunks().0.iter().map(|&word| u64::from(u16::from_be_bytes(word))).sum();
        header[10..12].copy_from_slice(&(!checksum::fold(sum)).to_be_bytes());
        if let (17, Some(field)) = (header[9], payload.get_mut(6..8)) {
            field.fill(0);
        }
    }
    packet
}

fn check(_: Duration, link: LinkId, frame: &[u8]) {
    if link == LinkId::HOST {
        return;
    }
    let payload = &frame[ETHERNET_HEADER..];
    assert!(payload.len() <= MTU, "the switch has sent more than the MTU");
    let packet = if frame[12] == 0x88 { LabelStack::split(payload).expect("a stack has a bottom").1 } else { payload };
    // Only what the switch writes itself goes back on the link of arrival.
    if link == LinkId(0) {
        Ipv4Packet::parse(packet).expect("the switch has written a bad IP header");
    }
}

fn probe(fec: Fec, mapping: Option<&Mapping>, size: usize) -> Probe<'_> {
    let source = SocketAddrV4::new(router_id(0), 4529);
    Probe { fec, source, handle: 1, sequence: 1, time: Duration::ZERO, mapping, size }
}

pub fn data_path_seeds() -> Vec<Vec<u8>> {
    let (lsps, own) = (SUBJECT.with_borrow(|subject| subject.lsps), address(0, MIDDLE));
    let mut packets = Vec::new();
    for (label, fec) in lsps {
        let downstream = Downstream { mtu: 1500, interface: Interface::Numbered { node: own, address: own }, label };
        let [new, old] = [MappingForm::Detailed, MappingForm::Deprecated].map(|form| Mapping::new(form, downstream));
        packets.extend([None, Some(&new), Some(&old)].into_iter().filter_map(|it| probe(fec, it, 140).packet()));
    }
    let udp = |source: usize, destination: usize, flags: u8, length: u16| {
        let ([high, low], ends) = (length.to_be_bytes(), [source, destination].map(|node| router_id(node).octets()));
        let start = [0x46, 0, high, low, 0, 1, flags, 0, 9, 17, 0, 0];
        let mut packet = [&start[..], ends.as_flattened(), &[0x94, 4, 0, 0], &[0xc3, 0x50, 0x21, 0x37]].concat();
        packet.resize(length.into(), 0);
        packet
    };
    packets.extend([udp(0, 2, 0, 1600), udp(0, 2, 0x40, 1600), udp(MIDDLE, 0, 0, 40)]);
    packets.push([&[0x60, 0, 0, 0, 6, 64, 17, 9][..], &[0x20; 32], &[0; 1600]].concat());
    // The UDP payload of a request, with the type of a reply.
    let mut reply = packets[1][32..].to_vec();
    reply[4] = 2;
    packets.push(reply);
    let stacks: [&[u8]; 6] = [
        &[0],
        &[1, TRANSIT, 1],
        &[1, TRANSIT, 64],
        &[1, EGRESS, 64],
        &[2, 1, 64, TRANSIT, 64],
        &[2, TRANSIT, 1, 99, 9],
    ];
    stacks.into_iter().flat_map(|stack| packets.iter().map(move |packet| [stack, packet].concat())).collect()
}
