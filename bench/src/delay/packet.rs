//! The test packets that the hosts send.

use std::net::Ipv4Addr;

use etherparse::{IpNumber, Ipv4Header};
use rsvpx_wire::Mac;

pub(super) const ETHERNET_HEADER: usize = 14;
const ETHERTYPE_IPV4: [u8; 2] = [0x08, 0x00];
const LABEL: usize = 4;

/// The two words that follow a test packet's IP header.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stamp {
    pub(super) flow: u32,
    pub(super) number: u32,
}

impl Stamp {
    pub(super) fn of(ip_packet: &[u8]) -> Self {
        let words = ip_packet[Ipv4Header::MIN_LEN..].as_chunks().0;
        Self { flow: u32::from_be_bytes(words[0]), number: u32::from_be_bytes(words[1]) }
    }
}

/// The frame in which a host sends a test packet to its switch. `size` is the length of the IP packet.
pub(super) fn frame(switch: Mac, destination: Ipv4Addr, size: u16, stamp: Stamp) -> Vec<u8> {
    let payload = size - Ipv4Header::MIN_LEN as u16;
    let header = Ipv4Header::new(payload, 64, IpNumber::UDP, [198, 18, 99, 1], destination.octets());
    let header = header.expect("no packet is that long").to_bytes();
    let (flow, number) = (stamp.flow.to_be_bytes(), stamp.number.to_be_bytes());
    let mut frame = Vec::with_capacity(ETHERNET_HEADER + usize::from(size));
    for part in [&switch.0[..], &[2; 6], &ETHERTYPE_IPV4, &header, &flow, &number] {
        frame.extend_from_slice(part);
    }
    frame.resize(ETHERNET_HEADER + usize::from(size), 0);
    frame
}

pub(super) fn is_labelled(frame: &[u8]) -> bool {
    frame[12..ETHERNET_HEADER] != ETHERTYPE_IPV4
}

/// The test packet in a frame that has one label or none.
pub(super) fn ip_packet(frame: &[u8]) -> &[u8] {
    &frame[ETHERNET_HEADER + if is_labelled(frame) { LABEL } else { 0 }..]
}
