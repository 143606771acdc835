//! IPv4 packets that enter an LSP.

use std::net::Ipv4Addr;

use rsvpx_ebpf::Diversion;
use rsvpx_wire::Label;

use super::packet::{IPV4_HEADER, Packet, Protocol, StackEntry};
use crate::counters::DropCause;
use crate::engine::Engine;

const ETHERNET_HEADER: usize = 14;

impl Engine {
    /// Takes the packets that Linux has routed into the switch. It has counted the hop, and fitted them to the MTU.
    pub(crate) fn forward_from_host(&mut self, packets: &[&[u8]]) {
        let diversions = self.shared.diversions.load();
        for packet in packets {
            // Linux also greets a new interface with IPv6.
            let Some(&[0x45..=0x4f, _, _, _, _, _, _, _, ttl, .., a, b, c, d]) = packet.first_chunk::<IPV4_HEADER>()
            else {
                continue;
            };
            let outcome = match diversions.find(Ipv4Addr::new(a, b, c, d)) {
                Diversion::Lsp { entry, .. } => self.push(Label(entry), packet, ttl),
                _ => Err(DropCause::NoRoute),
            };
            outcome.unwrap_or_else(|cause| self.counters.dropped(cause));
        }
    }

    /// RFC 3032, 2.4.3. The traffic class is the IP precedence.
    fn push(&mut self, entry: Label, packet: &[u8], ttl: u8) -> Result<(), DropCause> {
        let hop = self.shared.fabric.ingress(entry).ok_or(DropCause::NoRoute)?;
        let label = StackEntry { label: hop.label, traffic_class: packet[1] >> 5, is_bottom: true, ttl };
        let label = Some(label).filter(|_| hop.label != Label::IMPLICIT_NULL);
        self.send_packet(hop, Packet { label, body: packet, exposed: Some((Protocol::Ipv4, ttl)) })?;
        self.shared.fabric.count(entry, ETHERNET_HEADER + packet.len());
        Ok(())
    }
}
