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
use crate::tables::fabric::{Fabric, LabelHop};
use crate::tables::neighbors::PeerKey;
use crate::{LinkId, Segment};
use rsvpx_ports::{Losses, Receipt};

impl Engine {
    /// Takes a frame that is not RSVP.
    #[inline(never)]
    pub(crate) fn forward_frame(&mut self, link: LinkId, frame: &[u8]) {
        let outcome = match packet::open(frame, self.router.table.link(link).mac) {
            Some((vlan, Protocol::Mpls, stack)) => self.switch_labels(Segment { link, vlan }, stack, frame.len()),
            Some((_, Protocol::Ipv4, packet)) => self.forward_from_link(packet),
            _ => Err(DropCause::NotRsvp),
        };
        outcome.unwrap_or_else(|cause| self.counters.dropped(cause));
    }

    /// The caller counts the frame for its `incoming` label, with the length that it arrived with.
    #[inline]
    fn send_in_lsp(
        &mut self,
        (incoming, frame_length): (Label, usize),
        hop: LabelHop,
        packet: Packet<'_>,
    ) -> Result<(), DropCause> {
        // The fabric has no room for the VLAN.
        let routed = self.router.adjacency(hop.next_hop).map(|next| next.peer.segment());
        let segment = routed.filter(|segment| segment.link == hop.link);
        let peer = PeerKey::new(segment.unwrap_or(Segment { link: hop.link, vlan: Vlan::UNTAGGED }), hop.next_hop);
        self.send_packet(peer, packet, FlowKey::lsp(incoming), Fabric::receipt(incoming, frame_length))
    }

    #[inline]
    fn send_packet(
        &mut self,
        peer: PeerKey,
        packet: Packet<'_>,
        key: FlowKey,
        receipt: Receipt,
    ) -> Result<(), DropCause> {
        let link = peer.link();
        if packet.length() > self.router.table.link(link).mtu as usize {
            return Err(DropCause::Oversize);
        }
        let header = self.transmitter.link_header(peer).ok_or(DropCause::UnresolvedNeighbor)?;
        let traffic = Traffic { key, size: packet.size(), receipt };
        self.send_written(link, traffic, |room| packet.write_frame(header, room))
    }

    fn give_to_host(&mut self, packet: Packet<'_>, receipt: Receipt) -> Result<(), DropCause> {
        // No scheduler looks at the key or the size.
        let traffic = Traffic { key: FlowKey::lsp(Label::EXPLICIT_NULL), size: 0, receipt };
        self.send_written(LinkId::HOST, traffic, |room| packet.write_for_host(room))
    }

    /// Takes a frame that another worker has written and counted, and could not send itself.
    pub(crate) fn send_relayed(&mut self, link: LinkId, traffic: Traffic, frame: &[u8]) {
        let copy = |room: &mut [u8]| room.get_mut(..frame.len()).map(|room| room.copy_from_slice(frame));
        if let Err(cause) = self.send_written(link, traffic, |room| copy(room).map(|()| frame.len())) {
            self.counters.dropped(cause);
            self.shared.fabric.take_back(traffic.receipt);
        }
    }

    /// `write` puts the frame into the room that it is given, and returns its length if it fits.
    #[inline]
    fn send_written(
        &mut self,
        link: LinkId,
        traffic: Traffic,
        write: impl FnOnce(&mut [u8]) -> Option<usize>,
    ) -> Result<(), DropCause> {
        let outbox = &mut self.transmitter.outbox;
        let room = outbox.room_for_traffic().ok_or(DropCause::TransmitQueueFull)?;
        let length = write(room).ok_or(DropCause::Oversize)?;
        if let Some(scheduler) = self.schedulers.of(link) {
            scheduler.offer(traffic, &room[..length])
        } else if let Some(worker) = self.relays[link.index()] {
            self.mail
                .write(worker, Letter::Traffic(link, traffic), &room[..length])
                .map(drop)
                .ok_or(DropCause::RingFull)
        } else {
            outbox.commit_traffic(link, length, traffic.receipt).then_some(()).ok_or(DropCause::TransmitQueueFull)
        }
    }

    /// Counts the frames that a port took and the kernel then refused.
    #[cold]
    pub(crate) fn note_losses(&mut self, Losses { frames, receipts }: Losses) {
        self.counters.dropped_several(DropCause::TransmitFailed, frames);
        receipts.into_iter().for_each(|receipt| self.shared.fabric.take_back(receipt));
    }
}
