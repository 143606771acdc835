//! The ICMP errors for a labelled packet (RFC 3032, 2.3 and 3), which quote its label stack (RFC 4950).

use std::net::{Ipv4Addr, Ipv6Addr};

use etherparse::checksum::Sum16BitWords;
use etherparse::{Icmpv4Header, Icmpv4Type, Icmpv6Header, Icmpv6Type, IpNumber, Ipv6Header, Ipv6Slice};

use crate::ipv4::{NETWORK_CONTROL, Origination, is_one_host, seal};
use crate::{Ipv4Packet, LabelStack};

/// The TTL of an error. It must last to the end of the LSP and all the way back.
pub const TTL: u8 = 255;
/// An error with an extension quotes this many bytes of the packet. Older receivers expect exactly so many.
const QUOTED: usize = 128;

#[derive(Clone, Copy, Debug)]
pub enum Problem {
    TtlExpired,
    /// The next link has room for an IP packet of `mtu` bytes under the labels.
    TooLong {
        mtu: u16,
    },
}

/// The IP packet that tells the source of `packet` about the problem. `None` if `packet` is not sound IPv4 or IPv6, or
/// if no error may be sent about it.
pub fn error(problem: Problem, own: Ipv4Addr, stack: LabelStack<'_>, packet: &[u8]) -> Option<Vec<u8>> {
    match Ipv4Packet::parse(packet) {
        Some(packet) => for_ipv4(problem, own, stack, &packet),
        // The switch knows no IPv6 address of its own, so it names itself by an IPv4-mapped one.
        None => for_ipv6(problem, own.to_ipv6_mapped(), stack, packet),
    }
}

fn for_ipv4(problem: Problem, own: Ipv4Addr, stack: LabelStack<'_>, packet: &Ipv4Packet<'_>) -> Option<Vec<u8>> {
    // RFC 1812, 4.3.2.7. The types that are listed are the queries and their replies.
    let is_error = packet.header.protocol == IpNumber::ICMP && !matches!(packet.payload, [0 | 8..=10 | 13..=18, ..]);
    let is_to_many = packet.destination().octets()[0] >= 224;
    if is_error || is_to_many || packet.header.fragment_offset.value() != 0 || !is_one_host(packet.source()) {
        return None;
    }
    let words = if stack.depth() == 0 { 0 } else { (QUOTED / 4) as u8 };
    let (type_u8, code_u8, [high, low]) = match problem {
        Problem::TtlExpired => (11, 0, [0; 2]),
        Problem::TooLong { mtu } => (3, 4, mtu.to_be_bytes()),
    };
    let body = quote(packet.bytes(), stack);
    let kind = Icmpv4Type::Unknown { type_u8, code_u8, bytes5to8: [0, words, high, low] };
    let origination = Origination { tos: NETWORK_CONTROL, ttl: TTL, router_alert: false, identification: None };
    let header = origination.header(IpNumber::ICMP, own, packet.source());
    seal(header, &[&Icmpv4Header::with_checksum(kind, &body).to_bytes()[..], &body].concat())
}

fn for_ipv6(problem: Problem, own: Ipv6Addr, stack: LabelStack<'_>, padded: &[u8]) -> Option<Vec<u8>> {
    /// With its two headers, an error then fills the least MTU of IPv6.
    const MOST_QUOTED: usize = 1280 - 48;
    let packet = Ipv6Slice::from_slice(padded).ok()?;
    let (header, payload) = (packet.header(), packet.payload());
    let bytes = padded.get(..Ipv6Header::LEN + usize::from(header.payload_length()))?;
    // RFC 4443, 2.4 (e).
    let is_error = payload.ip_number == IpNumber::IPV6_ICMP && !matches!(payload.payload, [128..=136 | 138..=255, ..]);
    let source = header.source_addr();
    if is_error || source.is_multicast() || source.is_unspecified() || header.destination_addr().is_multicast() {
        return None;
    }
    let (kind, body) = match problem {
        Problem::TtlExpired => {
            let bytes5to8 = [(QUOTED / 8) as u8, 0, 0, 0];
            (Icmpv6Type::Unknown { type_u8: 3, code_u8: 0, bytes5to8 }, quote(bytes, stack))
        }
        // This message has no field for the length of its quote, and so can have no extension.
        Problem::TooLong { mtu } => {
            (Icmpv6Type::PacketTooBig { mtu: mtu.into() }, bytes[..bytes.len().min(MOST_QUOTED)].to_vec())
        }
    };
    let icmp = Icmpv6Header::with_checksum(kind, own.octets(), source.octets(), &body).ok()?.to_bytes();
    let header = Ipv6Header {
        traffic_class: NETWORK_CONTROL,
        payload_length: (icmp.len() + body.len()) as u16,
        next_header: IpNumber::IPV6_ICMP,
        hop_limit: TTL,
        source: own.octets(),
        destination: source.octets(),
        ..Ipv6Header::default()
    };
    Some([&header.to_bytes()[..], &icmp, &body].concat())
}

/// The start of the packet and, if it had labels, an extension structure with the MPLS Label Stack Object.
fn quote(packet: &[u8], stack: LabelStack<'_>) -> Vec<u8> {
    const VERSION_2: [u8; 2] = [0x20, 0];
    const INCOMING_LABEL_STACK: [u8; 2] = [1, 1];
    let mut body = packet[..packet.len().min(QUOTED)].to_vec();
    if stack.depth() > 0 {
        let length = (4 + stack.bytes().len() as u16).to_be_bytes();
        let object = [&length, &INCOMING_LABEL_STACK, stack.bytes()].concat();
        let checksum = Sum16BitWords::new().add_2bytes(VERSION_2).add_slice(&object).ones_complement();
        body.resize(QUOTED, 0);
        body.extend([&VERSION_2, &checksum.to_ne_bytes(), &object[..]].concat());
    }
    body
}
