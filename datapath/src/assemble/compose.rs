//! Around a message's own objects: its header, its identifier, and the acknowledgements that ride in it.

use rsvpx_wire::{Header, MessageId, MessageType, Writer};

use super::assembler::Assembler;
use super::neighbor_cache::{CachedNeighbor, NeighborIndex};
use super::outgoing::{Addressing, Numbering, Outgoing, Sending};
use super::retransmissions::Unacknowledged;
use crate::counters::DropCause;
use crate::process::Sent;
use crate::services::guard::Ends;
use crate::tables::message_ids::OwnId;

/// The most acknowledgements that ride in another message.
const PIGGYBACK_LIMIT: usize = 32;

/// All of a message except the objects that the caller writes.
#[derive(Clone, Copy)]
struct Draft {
    outgoing: Outgoing,
    id: Option<MessageId>,
    /// How many of the acknowledgements that are owed to the neighbour ride in the message.
    acks: usize,
    record_route: bool,
}

impl Draft {
    /// Writes the message, without its checksum, at the start of `buffer`. Returns its length if it fits.
    #[inline(always)]
    fn write(
        &self,
        neighbor: &CachedNeighbor,
        ttl: u8,
        buffer: &mut [u8],
        objects: impl Fn(&mut Writer<'_>, Sending),
    ) -> Option<usize> {
        let mut out = Writer::new(buffer.get_mut(Header::LENGTH..)?);
        neighbor.owed_acks[..self.acks].iter().for_each(|ack| ack.emit_ack(&mut out));
        if let Some(id) = self.id {
            id.emit(&mut out);
        }
        let sending = Sending {
            source: neighbor.route.source,
            link: neighbor.route.properties,
            record_route: self.record_route,
            is_long: neighbor.capabilities.long_refresh,
        };
        objects(&mut out, sending);
        let length = Header::LENGTH + out.finish()?;
        Header::write(&mut buffer[..length], self.outgoing.kind, ttl, neighbor.capabilities.message_ids);
        Some(length)
    }
}

impl Assembler {
    /// Assembles a message whose own objects `objects` writes, perhaps more than once.
    #[inline(always)]
    pub fn send(
        &mut self,
        outgoing: Outgoing,
        numbering: Numbering,
        objects: impl Fn(&mut Writer<'_>, Sending) + Copy,
    ) -> Sent {
        if let Numbering::Trigger(superseded) = numbering {
            self.shared.message_ids.forget(superseded);
        }
        let index = self.neighbor(outgoing.neighbor);
        let plain = Draft { outgoing, id: None, acks: 0, record_route: true };
        if self.now < self.neighbors[index].plain_until && self.send_in_place(index, plain, None, objects) {
            return Sent::default();
        }
        self.send_with_extras(index, outgoing, numbering, &{ objects })
    }

    /// Assembles the message in the frame that will carry it. Returns false if it does not fit one.
    #[inline(always)]
    fn send_in_place(
        &mut self,
        index: NeighborIndex,
        draft: Draft,
        trigger: Option<OwnId>,
        objects: impl Fn(&mut Writer<'_>, Sending),
    ) -> bool {
        let (neighbor, outgoing) = (&mut self.neighbors[index], draft.outgoing);
        let envelope = neighbor.envelope(outgoing.addressing);
        let (start, room) = (envelope.length(), neighbor.route.max_packet - envelope.ip_length());
        let frame = self.outbox.room();
        let Some(length) = draft.write(neighbor, envelope.ttl, &mut frame[start..start + room], objects) else {
            return false;
        };
        neighbor.settle_acks(draft.acks);
        envelope.write(&mut frame[..start + length], self.identifications.next());
        if let Some(id) = trigger {
            let message = &frame[start..start + length];
            let kept = Unacknowledged::new(self.now, id, outgoing, neighbor.capabilities);
            self.retransmissions.keep(kept, message, &self.shared.message_ids, &mut self.counters);
        }
        self.counters.sent(outgoing.kind);
        if !self.outbox.commit_unsealed(outgoing.neighbor.link(), start, start + length) {
            self.counters.dropped(DropCause::TransmitQueueFull);
        }
        true
    }

    #[inline(never)]
    fn send_with_extras(
        &mut self,
        index: NeighborIndex,
        outgoing: Outgoing,
        numbering: Numbering,
        objects: &dyn Fn(&mut Writer<'_>, Sending),
    ) -> Sent {
        let neighbor = &self.neighbors[index];
        let ids = &self.shared.message_ids;
        let (id, trigger) = match numbering {
            _ if !neighbor.capabilities.message_ids => (None, None),
            Numbering::None => (None, None),
            Numbering::Refresh(Some(id)) => (Some(id), None),
            Numbering::Trigger(_) | Numbering::Refresh(None) => [Some(ids.issue()); 2].into(),
        };
        // RFC 2961, 4.6: only a message addressed to the neighbour can carry its acknowledgements.
        let acks = neighbor.owed_acks.len().min(match (outgoing.kind, outgoing.addressing) {
            (MessageType::Ack, addressing) => {
                (neighbor.room() - neighbor.envelope(addressing).ip_length() - Header::LENGTH) / MessageId::LENGTH
            }
            // Flow control may hold this message back, and acknowledgements must not wait with it.
            _ if neighbor.capabilities.flow_control && outgoing.is_state() => 0,
            (_, Addressing::Neighbor { .. }) => PIGGYBACK_LIMIT,
            _ => 0,
        });
        let draft = Draft { outgoing, id: id.map(|id| ids.object(id, trigger.is_some())), acks, record_route: true };
        let in_place = neighbor.takes_frames_at_once() && self.send_in_place(index, draft, trigger, objects);
        let without_route = !in_place && self.send_by_copy(index, draft, trigger, objects);
        self.ask_for_mac_if_due(index);
        self.neighbors[index].note_if_plain();
        Sent { id, without_route, is_long: self.neighbors[index].capabilities.long_refresh }
    }

    /// Sends a message that is to be signed, bundled, parked or fragmented. Returns whether its recorded route was
    /// shed.
    #[inline(never)]
    fn send_by_copy(
        &mut self,
        index: NeighborIndex,
        draft: Draft,
        trigger: Option<OwnId>,
        objects: &dyn Fn(&mut Writer<'_>, Sending),
    ) -> bool {
        let (neighbor, ids) = (&mut self.neighbors[index], &self.shared.message_ids);
        let envelope = neighbor.envelope(draft.outgoing.addressing);
        let one_packet = neighbor.room() - envelope.ip_length();
        let mut buffer = std::mem::take(&mut self.scratch);
        let written = match draft.write(neighbor, envelope.ttl, &mut buffer[..one_packet], objects) {
            Some(length) => {
                neighbor.settle_acks(draft.acks);
                Some((length, true))
            }
            None => write_long(draft, neighbor, envelope.ttl, one_packet, &mut buffer, objects),
        };
        if let Some((length, _)) = written {
            let message = &mut buffer[..length];
            let may_wait = neighbor.capabilities.flow_control && draft.outgoing.is_state();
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
        index: NeighborIndex,
        outgoing: Outgoing,
        trigger: Option<OwnId>,
        message: &mut [u8],
    ) {
        if let Some(id) = trigger {
            let kept = Unacknowledged::new(self.now, id, outgoing, self.neighbors[index].capabilities);
            self.retransmissions.keep(kept, message, &self.shared.message_ids, &mut self.counters);
        }
        self.seal_and_send(index, outgoing, message);
    }

    /// Each transmission is signed afresh, since a sequence number is good only once.
    pub(super) fn seal_and_send(&mut self, index: NeighborIndex, outgoing: Outgoing, message: &mut [u8]) {
        let policy = self.neighbors[index].has_key.then(|| self.shared.guard.policy());
        let Some(association) =
            policy.as_ref().and_then(|it| it.associations.for_sending(outgoing.neighbor.address(), self.now))
        else {
            Header::add_checksum(message);
            return self.send_sealed_to(index, outgoing, message);
        };
        let mut signed = std::mem::take(&mut self.signed);
        association.sign(
            Ends { own: self.neighbors[index].route.source, neighbor: outgoing.neighbor.address() },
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
    neighbor: &CachedNeighbor,
    ttl: u8,
    one_packet: usize,
    buffer: &mut [u8],
    objects: &dyn Fn(&mut Writer<'_>, Sending),
) -> Option<(usize, bool)> {
    let tries = [(true, one_packet), (false, one_packet), (true, buffer.len()), (false, buffer.len())];
    tries.into_iter().find_map(|(record_route, room)| {
        let draft = Draft { acks: 0, record_route, ..draft };
        Some((draft.write(neighbor, ttl, &mut buffer[..room], objects)?, record_route))
    })
}
