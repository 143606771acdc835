//! Around a message's own objects: its header, its identifier, and the acknowledgements that ride in it.

use rsvpx_wire::{Envelope, Header, MessageId, MessageType, Writer};

use super::peers::{Peer, PeerIndex};
use super::{Addressing, Numbering, Outgoing, Sending, Sent, Transmitter};
use crate::counters::{DropCause, Event};
use crate::tables::message_ids::OwnId;

/// The most acknowledgements that ride in another message.
const PIGGYBACK_LIMIT: usize = 32;

/// A message but for the objects that its sender writes.
#[derive(Clone, Copy)]
struct Draft {
    outgoing: Outgoing,
    id: Option<MessageId>,
    /// How many of the peer's owed acknowledgements it carries.
    acks: usize,
    record_route: bool,
}

impl Draft {
    /// Writes the message, without its checksum, at the start of `buffer`. Returns its length if it fits.
    #[inline(always)]
    fn write(
        &self,
        peer: &Peer,
        ttl: u8,
        buffer: &mut [u8],
        objects: impl Fn(&mut Writer<'_>, Sending),
    ) -> Option<usize> {
        let mut out = Writer::new(buffer.get_mut(Header::LENGTH..)?);
        peer.owed_acks[..self.acks].iter().for_each(|ack| ack.emit_ack(&mut out));
        if let Some(id) = self.id {
            id.emit(&mut out);
        }
        let sending = Sending { source: peer.way.source, link: peer.way.properties, record_route: self.record_route };
        objects(&mut out, sending);
        let length = Header::LENGTH + out.finish()?;
        Header::write(&mut buffer[..length], self.outgoing.kind, ttl, peer.manner.message_ids);
        Some(length)
    }
}

impl Transmitter {
    /// Assembles a message whose own objects `objects` writes, perhaps more than once.
    #[inline(always)]
    pub(crate) fn send(
        &mut self,
        outgoing: Outgoing,
        numbering: Numbering,
        objects: impl Fn(&mut Writer<'_>, Sending) + Copy,
    ) -> Sent {
        if let Numbering::Trigger(superseded) = numbering {
            self.shared.message_ids.forget(superseded);
        }
        let index = self.peer(outgoing.peer);
        let peer = &self.peers[index];
        if self.now < peer.plain_until {
            let envelope = peer.envelope(outgoing.addressing);
            let (start, room) = (envelope.length(), peer.way.max_packet - envelope.ip_length());
            let frame = self.outbox.room();
            let draft = Draft { outgoing, id: None, acks: 0, record_route: true };
            if let Some(length) = draft.write(peer, envelope.ttl, &mut frame[start..start + room], objects) {
                envelope.write(&mut frame[..start + length], self.identifications.next());
                self.counters.sent(outgoing.kind);
                if !self.outbox.commit_unsealed(outgoing.peer.link(), start, start + length) {
                    self.counters.dropped(DropCause::TransmitQueueFull);
                }
                return Sent::default();
            }
        }
        self.send_with_extras(index, outgoing, numbering, &{ objects })
    }

    #[inline(never)]
    fn send_with_extras(
        &mut self,
        index: PeerIndex,
        outgoing: Outgoing,
        numbering: Numbering,
        objects: &dyn Fn(&mut Writer<'_>, Sending),
    ) -> Sent {
        let peer = &mut self.peers[index];
        let ids = &self.shared.message_ids;
        let (id, trigger) = match numbering {
            _ if !peer.manner.message_ids => (None, None),
            Numbering::None => (None, None),
            Numbering::Refresh(Some(id)) => (Some(id), None),
            Numbering::Trigger(_) | Numbering::Refresh(None) => [Some(ids.issue()); 2].into(),
        };
        let envelope = peer.envelope(outgoing.addressing);
        let one_packet = peer.way.max_packet - envelope.ip_length();
        // RFC 2961, 4.6: only a message addressed to the neighbour can carry its acknowledgements.
        let acks = peer.owed_acks.len().min(match (outgoing.kind, outgoing.addressing) {
            (MessageType::Ack, _) => (one_packet - Header::LENGTH) / MessageId::LENGTH,
            (_, Addressing::Neighbor { .. }) => PIGGYBACK_LIMIT,
            _ => 0,
        });
        let draft = Draft { outgoing, id: id.map(|id| ids.object(id, trigger.is_some())), acks, record_route: true };

        let mut message = std::mem::take(&mut self.scratch);
        message.resize(Envelope::MAX_PAYLOAD, 0);
        let written = match draft.write(peer, envelope.ttl, &mut message[..one_packet], objects) {
            Some(length) => {
                if acks > 0 {
                    peer.owed_acks.drain(..acks);
                }
                Some((length, true))
            }
            None => write_long(draft, peer, envelope.ttl, one_packet, &mut message, objects),
        };
        match written {
            Some((length, _)) => self.seal_and_send(index, outgoing, trigger, &mut message[..length]),
            None => {
                ids.forget(trigger);
                self.counters.dropped(DropCause::TooLarge);
            }
        }
        self.scratch = message;
        self.peers[index].note_if_plain();
        Sent { id, without_route: written.is_some_and(|(_, record_route)| !record_route) }
    }

    #[inline]
    fn seal_and_send(&mut self, index: PeerIndex, outgoing: Outgoing, trigger: Option<OwnId>, message: &mut [u8]) {
        Header::add_checksum(message);
        if let Some(id) = trigger {
            let abandoned = self.retransmissions.keep(self.now, id, outgoing, message, &self.shared.message_ids);
            self.counters.note_many(Event::RetransmissionsAbandoned, abandoned);
        }
        self.send_sealed_to(index, outgoing, message);
    }
}

/// Sheds the acknowledgements, then the recorded route, and outgrows a packet only if neither helps.
/// Returns the length, and whether the route is still there.
#[cold]
fn write_long(
    draft: Draft,
    peer: &Peer,
    ttl: u8,
    one_packet: usize,
    buffer: &mut [u8],
    objects: &dyn Fn(&mut Writer<'_>, Sending),
) -> Option<(usize, bool)> {
    let tries = [(true, one_packet), (false, one_packet), (true, buffer.len()), (false, buffer.len())];
    tries.into_iter().find_map(|(record_route, room)| {
        let draft = Draft { acks: 0, record_route, ..draft };
        Some((draft.write(peer, ttl, &mut buffer[..room], objects)?, record_route))
    })
}
