//! Around a message's own objects: its header, its identifier, and the acknowledgements that ride in it.

use rsvpx_wire::{Header, MessageId, MessageType, Writer};

use super::peers::{Peer, PeerIndex};
use super::reliable::Unacknowledged;
use super::{Addressing, Numbering, Outgoing, Sending, Sent, Transmitter};
use crate::counters::DropCause;
use crate::guard::Ends;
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
        let sending = Sending {
            source: peer.way.source,
            link: peer.way.properties,
            record_route: self.record_route,
            is_long: peer.manner.long_refresh,
        };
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
        let plain = Draft { outgoing, id: None, acks: 0, record_route: true };
        if self.now < self.peers[index].plain_until && self.send_in_place(index, plain, None, objects) {
            return Sent::default();
        }
        self.send_with_extras(index, outgoing, numbering, &{ objects })
    }

    /// Assembles the message in the frame that will carry it. Returns false if it does not fit one.
    #[inline(always)]
    fn send_in_place(
        &mut self,
        index: PeerIndex,
        draft: Draft,
        trigger: Option<OwnId>,
        objects: impl Fn(&mut Writer<'_>, Sending),
    ) -> bool {
        let (peer, outgoing) = (&mut self.peers[index], draft.outgoing);
        let envelope = peer.envelope(outgoing.addressing);
        let (start, room) = (envelope.length(), peer.way.max_packet - envelope.ip_length());
        let frame = self.outbox.room();
        let Some(length) = draft.write(peer, envelope.ttl, &mut frame[start..start + room], objects) else {
            return false;
        };
        peer.settle_acks(draft.acks);
        envelope.write(&mut frame[..start + length], self.identifications.next());
        if let Some(id) = trigger {
            let message = &frame[start..start + length];
            let kept = Unacknowledged::new(self.now, id, outgoing, peer.manner);
            self.retransmissions.keep(kept, message, &self.shared.message_ids, &mut self.counters);
        }
        self.counters.sent(outgoing.kind);
        if !self.outbox.commit_unsealed(outgoing.peer.link(), start, start + length) {
            self.counters.dropped(DropCause::TransmitQueueFull);
        }
        true
    }

    #[inline(never)]
    fn send_with_extras(
        &mut self,
        index: PeerIndex,
        outgoing: Outgoing,
        numbering: Numbering,
        objects: &dyn Fn(&mut Writer<'_>, Sending),
    ) -> Sent {
        let peer = &self.peers[index];
        let ids = &self.shared.message_ids;
        let (id, trigger) = match numbering {
            _ if !peer.manner.message_ids => (None, None),
            Numbering::None => (None, None),
            Numbering::Refresh(Some(id)) => (Some(id), None),
            Numbering::Trigger(_) | Numbering::Refresh(None) => [Some(ids.issue()); 2].into(),
        };
        // RFC 2961, 4.6: only a message addressed to the neighbour can carry its acknowledgements.
        let acks = peer.owed_acks.len().min(match (outgoing.kind, outgoing.addressing) {
            (MessageType::Ack, addressing) => {
                (peer.room() - peer.envelope(addressing).ip_length() - Header::LENGTH) / MessageId::LENGTH
            }
            // They must not wait with it.
            _ if peer.manner.flow_control && outgoing.is_state() => 0,
            (_, Addressing::Neighbor { .. }) => PIGGYBACK_LIMIT,
            _ => 0,
        });
        let draft = Draft { outgoing, id: id.map(|id| ids.object(id, trigger.is_some())), acks, record_route: true };
        let in_place = peer.takes_frames_at_once() && self.send_in_place(index, draft, trigger, objects);
        let without_route = !in_place && self.send_by_copy(index, draft, trigger, objects);
        self.ask_for_mac_if_due(index);
        self.peers[index].note_if_plain();
        Sent { id, without_route, is_long: self.peers[index].manner.long_refresh }
    }

    /// For a message that is to be bundled, parked or fragmented. Returns whether its recorded route was shed.
    #[inline(never)]
    fn send_by_copy(
        &mut self,
        index: PeerIndex,
        draft: Draft,
        trigger: Option<OwnId>,
        objects: &dyn Fn(&mut Writer<'_>, Sending),
    ) -> bool {
        let (peer, ids) = (&mut self.peers[index], &self.shared.message_ids);
        let envelope = peer.envelope(draft.outgoing.addressing);
        let one_packet = peer.room() - envelope.ip_length();
        let mut buffer = std::mem::take(&mut self.scratch);
        let written = match draft.write(peer, envelope.ttl, &mut buffer[..one_packet], objects) {
            Some(length) => {
                peer.settle_acks(draft.acks);
                Some((length, true))
            }
            None => write_long(draft, peer, envelope.ttl, one_packet, &mut buffer, objects),
        };
        if let Some((length, _)) = written {
            let message = &mut buffer[..length];
            let may_wait = peer.manner.flow_control && draft.outgoing.is_state();
            if !trigger.is_some_and(|id| may_wait && self.throttle(id, draft.outgoing, message)) {
                self.send_numbered(index, draft.outgoing, trigger, message);
            }
        } else {
            ids.forget(trigger);
            self.counters.dropped(DropCause::TooLarge);
        }
        self.scratch = buffer;
        written.is_some_and(|(_, record_route)| !record_route)
    }

    /// Sends a message that has no checksum yet, and keeps it if it is a trigger.
    pub(super) fn send_numbered(
        &mut self,
        index: PeerIndex,
        outgoing: Outgoing,
        trigger: Option<OwnId>,
        message: &mut [u8],
    ) {
        if let Some(id) = trigger {
            let kept = Unacknowledged::new(self.now, id, outgoing, self.peers[index].manner);
            self.retransmissions.keep(kept, message, &self.shared.message_ids, &mut self.counters);
        }
        self.seal_and_send(index, outgoing, message);
    }

    /// Each transmission is signed afresh, since a sequence number is good only once.
    pub(super) fn seal_and_send(&mut self, index: PeerIndex, outgoing: Outgoing, message: &mut [u8]) {
        let policy = self.peers[index].has_key.then(|| self.shared.guard.policy());
        let Some(association) =
            policy.as_ref().and_then(|it| it.associations.for_sending(outgoing.peer.address(), self.now))
        else {
            Header::add_checksum(message);
            return self.send_sealed_to(index, outgoing, message);
        };
        let mut signed = std::mem::take(&mut self.signed);
        association.sign(
            Ends { own: self.peers[index].way.source, neighbor: outgoing.peer.address() },
            message,
            &mut signed,
        );
        self.send_sealed_to(index, outgoing, &signed);
        self.signed = signed;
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
