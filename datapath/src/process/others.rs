//! Messages that concern no connection's state.

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, Header, Hello, Integrity, Malformed, Message, MessageId, MessageType, Object};

use super::{Handled, Received};
use crate::assemble;
use crate::counters::DropCause;
use crate::engine::{Arrival, Engine};
use crate::guard::{Ends, Trust};
use crate::mail::Letter;
use crate::tables::neighbors::PeerKey;
use crate::transmit::{Addressing, Numbering, Outgoing};

impl Engine {
    /// For a message that is addressed to another node.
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
        // RFC 2747, section 4: the receiver finds the key by the IP source.
        let is_keyed = self.shared.guard.has_key_for(peer.address());
        let source =
            if is_keyed { self.router.table.source_address(peer.segment(), peer.address()) } else { arrival.source };
        let addressing = Addressing::Beyond { source, destination, ttl, router_alert: true };
        // Its IP source stays the sender's, so an acknowledgement would not come back here.
        self.transmitter.send(Outgoing { kind: MessageType::ResvConf, peer, addressing }, Numbering::None, |out, _| {
            assemble::forwarded(out, message);
        });
        Ok(())
    }

    #[cold]
    pub(super) fn on_summary_refresh(&mut self, received: &mut Received<'_>) -> Handled {
        self.accept(received);
        Ok(received
            .message
            .objects()
            .flat_map(MessageId::listed)
            .try_for_each(|id| self.note_listed(received.peer, id))?)
    }

    /// Any message may carry them.
    #[inline(never)]
    pub(super) fn take_acknowledgements(&mut self, message: &Message<'_>) {
        message.acknowledgements().for_each(|ack| self.shared.message_ids.acknowledge(ack));
        let epoch = self.shared.message_ids.epoch;
        for nack in message.nacks().filter(|nack| nack.epoch() == epoch) {
            if self.is_software {
                self.summaries.note_nack(nack.id);
            } else if self.mail.has_room(self.shared.software()) {
                self.post(self.shared.software(), Letter::Nack(nack.id), &[]);
            }
        }
    }

    #[cold]
    pub(super) fn on_hello(&mut self, received: &mut Received<'_>) -> Handled {
        let hello = Hello::of(received.message).ok_or(Malformed::Missing(Class::Hello))?;
        self.accept(received);
        Ok(self.hear_hello(received.peer, received.inbound, hello)?)
    }

    /// The switch asks for no notifications, but any node of one of its LSPs may ask for that to end (RFC 3473, 7.3).
    #[cold]
    pub(super) fn on_notify(&mut self, received: &mut Received<'_>) -> Handled {
        let message = received.message;
        message.error().ok_or(Malformed::Missing(Class::ErrorSpec))?;
        // Unless it has an identifier, its IP source may be far from being a neighbour.
        if message.has(Class::MessageId) {
            self.accept(received);
        }
        // With keys, a stranger must not end an LSP.
        if received.inbound.arrival.trust != Trust::Unsigned {
            self.head_end().hear_notify(message);
        }
        Ok(())
    }

    /// RFC 2747, 4.3.
    #[cold]
    pub(super) fn on_challenge(&mut self, received: &mut Received<'_>) -> Handled {
        let challenge = received.message.object(Class::Challenge).ok_or(Malformed::Missing(Class::Challenge))?;
        let policy = self.shared.guard.policy();
        let mut keys = policy.associations.in_force(received.peer.address(), self.now);
        let key =
            keys.find(|key| Some(key.id) == Integrity::challenged_key(challenge)).ok_or(DropCause::BadSignature)?;
        let (mut response, mut signed) = ([&[0; Header::LENGTH], challenge.bytes()].concat(), Vec::new());
        Header::write(
            &mut response,
            MessageType::Response,
            u8::MAX,
            self.transmitter.manner(received.peer).message_ids,
        );
        let neighbor = received.peer.address();
        key.sign(
            Ends { own: self.router.table.source_address(received.peer.segment(), neighbor), neighbor },
            &response,
            &mut signed,
        );
        self.transmitter.send_sealed(Outgoing::to_neighbor(MessageType::Response, received.peer), &signed);
        Ok(())
    }
}
