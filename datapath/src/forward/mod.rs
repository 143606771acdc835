//! The traffic that a worker forwards: all of it with `--io socket`, and beside XDP what that cannot send
//! itself or must leave to a scheduler.
//!
//! It reads the same fabric as the XDP program and follows the same rules. One table of frames tests both.

mod ingress;
mod labels;
mod packet;
#[cfg(test)]
mod tests;

use rsvpx_wire::{Label, Vlan};

pub(crate) use self::packet::{LABEL_LENGTH, LinkHeader};
use self::packet::{Packet, Protocol};
use crate::counters::DropCause;
use crate::egress::{FlowKey, Traffic};
use crate::engine::Engine;
use crate::mail::Letter;
use crate::tables::fabric::LabelHop;
use crate::tables::neighbors::PeerKey;
use crate::{LinkId, Segment};

impl Engine {
    /// Takes a frame that is not RSVP.
    #[inline(never)]
    pub(crate) fn forward_frame(&mut self, link: LinkId, frame: &[u8]) {
        let outcome = match packet::open(frame, self.router.table.link(link).mac) {
            Some((Protocol::Mpls, stack)) => self.switch_labels(stack, frame.len()),
            Some((Protocol::Ipv4, packet)) => self.forward_from_link(packet),
            _ => Err(DropCause::NotRsvp),
        };
        outcome.unwrap_or_else(|cause| self.counters.dropped(cause));
    }

    #[inline]
    fn send_in_lsp(&mut self, incoming: Label, hop: LabelHop, packet: Packet<'_>) -> Result<(), DropCause> {
        // The fabric has no room for the VLAN.
        let routed = self.router.adjacency(hop.next_hop).map(|next| next.peer.segment());
        let segment = routed.filter(|segment| segment.link == hop.link);
        let peer = PeerKey::new(segment.unwrap_or(Segment { link: hop.link, vlan: Vlan::UNTAGGED }), hop.next_hop);
        self.send_packet(peer, packet, FlowKey::lsp(incoming))
    }

    #[inline]
    fn send_packet(&mut self, peer: PeerKey, packet: Packet<'_>, key: FlowKey) -> Result<(), DropCause> {
        let link = peer.link();
        if packet.length() > self.router.table.link(link).mtu as usize {
            return Err(DropCause::Oversize);
        }
        let header = self.transmitter.link_header(peer).ok_or(DropCause::UnresolvedNeighbor)?;
        let room = self.transmitter.outbox.room();
        let length = packet.write_frame(header, room).ok_or(DropCause::Oversize)?;
        let (traffic, frame) = (Traffic { key, size: packet.size() }, &room[..length]);
        if let Some(scheduler) = self.schedulers.of(link) {
            scheduler.offer(traffic, frame)
        } else if let Some(scheduled) = self.shared.scheduled(link) {
            self.mail
                .write(scheduled.worker, Letter::Schedule(link, traffic), frame)
                .map(drop)
                .ok_or(DropCause::RingFull)
        } else {
            self.commit(link, length)
        }
    }

    fn give_to_host(&mut self, packet: Packet<'_>) -> Result<(), DropCause> {
        let length = packet.write(self.transmitter.outbox.room()).ok_or(DropCause::Oversize)?;
        self.commit(LinkId::HOST, length)
    }

    #[inline]
    fn commit(&mut self, link: LinkId, length: usize) -> Result<(), DropCause> {
        self.transmitter.outbox.commit(link, length).then_some(()).ok_or(DropCause::TransmitQueueFull)
    }
}
