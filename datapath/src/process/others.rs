//! Messages that concern no connection's state.

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, Header, Malformed, MessageId, MessageType, Object};

use super::{Handled, Received};
use crate::assemble;
use crate::counters::DropCause;
use crate::engine::{Arrival, Engine};
use crate::tables::neighbors::PeerKey;
use crate::transmit::{Addressing, Numbering, Outgoing};

/// So many fit any link that carries IPv4 without fragments (RFC 791).
const NACKS_PER_MESSAGE: usize = 45;

impl Engine {
    /// XDP takes all RSVP from Linux, even what is addressed to another node and only passes through.
    #[cold]
    pub(crate) fn forward_packet(&mut self, arrival: &Arrival, message: Header<'_>) -> Result<(), DropCause> {
        let Arrival { source, destination, .. } = *arrival;
        let (peer, ttl) = self.next_ip_hop(arrival, destination, message)?;
        let addressing = Addressing::Beyond { source, destination, ttl, router_alert: false };
        self.transmitter.send_sealed(Outgoing { kind: message.kind(), peer, addressing }, message.bytes());
        Ok(())
    }

    fn next_ip_hop(
        &self,
        arrival: &Arrival,
        destination: Ipv4Addr,
        message: Header<'_>,
    ) -> Result<(PeerKey, u8), DropCause> {
        let (segment, hop) = self.router.table.first_hop(destination).ok_or(DropCause::NoRoute)?;
        let ttl = arrival.ttl.checked_sub(1).filter(|&ttl| ttl > 0).ok_or(DropCause::TtlExpired)?;
        if self.shared.scheduled(segment.link).is_some_and(|link| !link.lets_pass(self.now, message.bytes().len())) {
            return Err(DropCause::QueueFull);
        }
        Ok((PeerKey::new(segment, hop), ttl))
    }

    /// RFC 2205, 3.1.9: it goes hop by hop to the receiver that asked for it.
    #[cold]
    pub(super) fn on_resv_conf(&mut self, received: &mut Received<'_>) -> Handled {
        let (message, arrival) = (received.message, &received.inbound.arrival);
        let receiver = message.object(Class::ResvConfirm).and_then(Object::address);
        let destination = receiver.ok_or(Malformed::Contents(Class::ResvConfirm))?;
        // Unless it has an identifier, its IP source may be far from being a neighbour.
        if message.has(Class::MessageId) {
            self.accept(received);
        }
        if self.router.table.is_local(destination) {
            return Ok(());
        }
        let (peer, ttl) = self.next_ip_hop(arrival, destination, received.inbound.header)?;
        let addressing = Addressing::Beyond { source: arrival.source, destination, ttl, router_alert: true };
        // Its IP source stays the sender's, so an acknowledgement would not come back here.
        self.transmitter.send(Outgoing { kind: MessageType::ResvConf, peer, addressing }, Numbering::None, |out, _| {
            assemble::forwarded(out, message);
        });
        Ok(())
    }

    /// State is not indexed by identifier, so each gets a NACK, and the neighbour refreshes it
    /// with a whole message (RFC 2961, 5.4).
    #[cold]
    pub(super) fn on_summary_refresh(&mut self, received: &mut Received<'_>) -> Handled {
        self.accept(received);
        let listed: Vec<_> = received.message.objects().flat_map(MessageId::listed).collect();
        for ids in listed.chunks(NACKS_PER_MESSAGE) {
            self.transmitter.send(Outgoing::to_neighbor(MessageType::Ack, received.peer), Numbering::None, |out, _| {
                ids.iter().for_each(|id| id.emit_nack(out));
            });
        }
        Ok(())
    }
}
