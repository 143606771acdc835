//! IPv4 packets, which enter an LSP or are routed to a link with a scheduler.

use std::net::Ipv4Addr;

use rsvpx_ports::Receipt;
use rsvpx_wire::Label;

use super::forwarder::Forwarder;
use super::packet::{IPV4_HEADER, Packet, Protocol, StackEntry};
use crate::counters::DropCause;
use crate::tables::diversions::Course;
use crate::tables::flows::FlowKey;

const ETHERNET_HEADER: usize = 14;
/// TCP, UDP, DCCP, SCTP and UDP-Lite.
const PROTOCOLS_WITH_PORTS: [u8; 5] = [6, 17, 33, 132, 136];

/// A packet whose header is there.
#[derive(Clone, Copy)]
struct Ipv4<'a> {
    header: &'a [u8; IPV4_HEADER],
    whole: &'a [u8],
}

impl<'a> Ipv4<'a> {
    #[inline]
    fn new(whole: &'a [u8]) -> Option<Self> {
        whole
            .first_chunk::<IPV4_HEADER>()
            .filter(|[first, ..]| (0x45..=0x4f).contains(first))
            .map(|header| Self { header, whole })
    }

    #[inline]
    fn field(self, at: usize) -> u16 {
        u16::from_be_bytes([self.header[at], self.header[at + 1]])
    }

    #[inline]
    fn ttl(self) -> u8 {
        self.header[8]
    }

    #[inline]
    fn destination(self) -> Ipv4Addr {
        self.header.as_chunks().0[4].into()
    }

    /// Only the first fragment of a datagram shows its ports.
    #[inline]
    fn flow(self) -> FlowKey {
        let (protocol, offset) = (self.header[9], self.field(6) & 0x1fff);
        let ports = match self.whole.get(usize::from(self.header[0] & 0xf) * 4..) {
            Some(&[a, b, c, d, ..]) if offset == 0 && PROTOCOLS_WITH_PORTS.contains(&protocol) => {
                [[a, b], [c, d]].map(u16::from_be_bytes)
            }
            _ => [0; 2],
        };
        FlowKey::plain(self.header.as_chunks().0[3].into(), self.destination(), protocol, ports)
    }
}

impl Forwarder<'_> {
    /// Takes the packets that Linux has routed into the switch. It has counted the hop, and fitted them to the MTU.
    pub(crate) fn forward_from_host(&mut self, packets: &[&[u8]]) {
        let diversions = self.shared.diversions.load();
        // Linux also greets a new interface with IPv6.
        for packet in packets.iter().copied().filter_map(Ipv4::new) {
            let outcome = self.send_ipv4(diversions.find(packet.destination()), packet, packet.ttl());
            outcome.unwrap_or_else(|cause| self.counters.dropped(cause));
        }
    }

    /// Takes a packet that XDP has found sound, and has steered here because of a scheduler.
    pub(super) fn forward_from_link(&mut self, padded: &[u8]) -> Result<(), DropCause> {
        let packet = Ipv4::new(padded).and_then(|packet| Ipv4::new(padded.get(..packet.field(2).into())?));
        let packet = packet.ok_or(DropCause::NotRsvp)?;
        match self.shared.diversions.load().find(packet.destination()) {
            Course::Linux => Err(DropCause::NotRsvp),
            _ if packet.ttl() <= 1 => Err(DropCause::TtlExpired),
            course => self.send_ipv4(course, packet, packet.ttl() - 1),
        }
    }

    #[inline]
    fn send_ipv4(&mut self, course: Course, packet: Ipv4<'_>, ttl: u8) -> Result<(), DropCause> {
        let plain = Packet { label: None, body: packet.whole, exposed: Some((Protocol::Ipv4, ttl)) };
        match course {
            Course::Linux => Err(DropCause::NoRoute),
            Course::Scheduler { .. } => {
                let next = self.router.adjacency(packet.destination()).ok_or(DropCause::NoRoute)?;
                self.send_packet(next.neighbor, plain, packet.flow(), Receipt::default())
            }
            Course::Lsp { entry, .. } => {
                let hop = self.shared.fabric.ingress(entry).ok_or(DropCause::NoRoute)?;
                // RFC 3032, 2.4.3. The traffic class is the IP precedence.
                let label = StackEntry { label: hop.label, traffic_class: packet.header[1] >> 5, is_bottom: true, ttl };
                let label = Some(label).filter(|_| hop.label != Label::IMPLICIT_NULL);
                let frame_length = ETHERNET_HEADER + packet.whole.len();
                self.send_in_lsp((entry, frame_length), hop, Packet { label, ..plain })?;
                self.shared.fabric.count(entry, frame_length);
                Ok(())
            }
        }
    }
}
