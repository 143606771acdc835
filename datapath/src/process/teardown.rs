//! PathTear and ResvTear, and giving back what a connection holds.

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Class, Label, Malformed, Message, MessageType, Sender};

use super::path::downstream;
use super::reservation::flowspec_rate;
use super::{Handled, Received};
use crate::assemble;
use crate::counters::{DropCause, Event};
use crate::engine::Engine;
use crate::tables::connection::{Connection, Pace, Phase, SoftState};
use crate::tables::connectivity::Direction;
use crate::tables::state::EntryId;
use crate::tables::stored::ResvObjects;
use crate::transmit::{Numbering, Outgoing};

impl Engine {
    /// RFC 2205, 3.1.5: only the previous hop can tear a path down.
    #[inline]
    pub(super) fn on_path_tear(&mut self, received: &mut Received<'_>) -> Handled {
        let Some(sender) = received.message.sender() else { return self.on_path_tear_for_all(received) };
        let found = self.state.find_sender(received.any, sender);
        let Some(id) = found.filter(|&id| self.state[id].connection.comes_from(received.peer)) else {
            self.accept(received);
            return Err(DropCause::NoMatchingState.into());
        };
        self.tear_if_in_order(id, received)
    }

    #[cold]
    fn on_path_tear_for_all(&mut self, received: &mut Received<'_>) -> Handled {
        self.require_software()?;
        let session = received.any.into_iter().flat_map(|any| self.state.ring(any));
        let ids: Vec<_> = session.filter(|&id| self.state[id].connection.comes_from(received.peer)).collect();
        if ids.is_empty() {
            self.accept(received);
            return Err(DropCause::NoMatchingState.into());
        }
        ids.into_iter().map(|id| self.tear_if_in_order(id, received)).fold(Ok(()), Result::and)
    }

    #[inline(always)]
    fn tear_if_in_order(&mut self, id: EntryId, received: &mut Received<'_>) -> Handled {
        if self.state[id].connection.path.has_overtaken(received.message.message_id()) {
            return Err(DropCause::OutOfOrder.into());
        }
        self.accept(received);
        self.counters.note(Event::TornDown);
        self.tear_path(id, Some(received.message));
        Ok(())
    }

    #[inline(never)]
    pub(super) fn on_resv_tear(&mut self, received: &mut Received<'_>) -> Handled {
        let tear = received.message;
        if !tear.has(Class::FilterSpec) {
            return Err(Malformed::Missing(Class::FilterSpec).into());
        }
        if tear.has_several(Class::FilterSpec) {
            self.require_software()?;
        }
        let senders = tear.flow_descriptors().map(|descriptor| Sender::parse(descriptor.filter));
        let outcome = senders.map(|sender| self.on_resv_tear_for(received, sender)).fold(Ok(()), Result::and);
        if tear.has(Class::ResvConfirm) && received.accepted {
            let outgoing = Outgoing::to_neighbor(MessageType::ResvTearConf, received.peer);
            self.transmitter
                .send(outgoing, Numbering::None, |out, sending| assemble::resv_tear_conf(out, tear, sending.source));
        }
        outcome
    }

    fn on_resv_tear_for(&mut self, received: &mut Received<'_>, sender: Option<Sender>) -> Handled {
        let message_id = received.message.message_id();
        let found = self.find_downstream(received, sender);
        let may_tear =
            |connection: &Connection| connection.reserver.is_none() || connection.is_reserved_by(received.peer);
        let Some(id) = found.filter(|&id| may_tear(&self.state[id].connection)) else {
            self.accept(received);
            return Err(DropCause::NoMatchingState.into());
        };
        if self.state[id].connection.resv.has_overtaken(message_id) {
            return Err(DropCause::OutOfOrder.into());
        }
        self.accept(received);
        let was_established = self.tear_reservation(id, Some(received.message));
        // By this a Resv that the teardown overtook is known when it comes.
        let connection = &mut self.state[id].connection;
        (connection.reserver, connection.resv.heard_id) = (Some(received.peer), message_id);
        if was_established { Ok(()) } else { Err(DropCause::NoMatchingState.into()) }
    }

    /// To NULL, telling downstream.
    #[inline]
    pub(crate) fn tear_path(&mut self, id: EntryId, cause: Option<&Message<'_>>) {
        let entry = &self.state[id];
        if let Some(label) = entry.connection.in_label {
            self.shared.fabric.prefetch(label);
        }
        if let Some(outgoing) = downstream(MessageType::PathTear, &entry.connection) {
            self.transmitter.send(
                outgoing,
                Numbering::Trigger(entry.connection.path.sent_id),
                #[inline(always)]
                |out, sending| {
                    assemble::path_tear(out, sending, &self.shared, entry, cause);
                },
            );
        }
        self.remove(id);
    }

    /// ESTABLISHED to RESERVED, telling upstream. The Path stays, and so does what it holds.
    /// Returns whether there was a reservation.
    pub(crate) fn tear_reservation(&mut self, id: EntryId, cause: Option<&Message<'_>>) -> bool {
        if self.state[id].connection.phase != Phase::Established {
            return false;
        }
        self.disconnect(id);
        let entry = &self.state[id];
        let outgoing = Outgoing::to_neighbor(MessageType::ResvTear, entry.connection.upstream);
        let numbering = Numbering::Trigger(entry.connection.resv.sent_id);
        let sent =
            self.transmitter.send(outgoing, numbering, |out, sending| assemble::resv_tear(out, sending, entry, cause));
        self.shrink_claim(id, self.state[id].connection.requested);
        self.state.store_resv(id, ResvObjects::default());
        let connection = &mut self.state[id].connection;
        (connection.phase, connection.in_label, connection.out_label) = (Phase::Reserved, None, None);
        connection.resv = SoftState { sent_id: sent.id, heard_id: connection.resv.heard_id, ..SoftState::ABSENT };
        if self.shared.has_schedulers() {
            self.shut_hold(id);
        }
        true
    }

    /// Takes an established connection out of the fabric, and out of any Resv that it shares.
    #[inline(always)]
    fn disconnect(&mut self, id: EntryId) {
        let connection = &self.state[id].connection;
        if let Some(patch) = connection.patch() {
            self.shared.fabric.disconnect(patch);
        }
        if let Some(label) =
            connection.in_label.filter(|&label| !connection.is_circuit() && label >= Label::FIRST_UNRESERVED)
        {
            self.booking.release_label(label);
        }
        let sharer = self.state.sharers(id).next();
        if let Some((sharer, other)) = sharer {
            let has_shrunk =
                flowspec_rate(other.stored.resv().flowspec) < flowspec_rate(self.state[id].stored.resv().flowspec);
            let connection = &mut self.state[sharer].connection;
            connection.resv_unsent = true;
            // The next refresh will do (RFC 2205, 3.1.5), unless it is far off, bandwidth waits to be freed, or it is
            // the retransmission that ends here.
            if has_shrunk
                || connection.resv_pace == Pace::Long
                || connection.resv.sent_id.is_some_and(|sent| self.shared.message_ids.is_awaited(sent))
            {
                connection.resv.refresh_at = self.now;
            }
            self.arm_timer(sharer);
        }
    }

    /// To NULL, telling nobody.
    #[inline]
    pub(crate) fn remove(&mut self, id: EntryId) {
        if self.state[id].connection.phase == Phase::Established {
            self.disconnect(id);
            self.shared.message_ids.forget(self.state[id].connection.resv.sent_id);
        } else {
            self.booking.has_freed |= self.state[id].connection.phase == Phase::Waiting;
        }
        self.shrink_claim(id, Bandwidth::ZERO);
        if self.shared.has_schedulers() {
            self.drop_hold(id);
        }
        let connection = &self.state[id].connection;
        self.shared.message_ids.forget(connection.path.sent_id);
        if let Some(inlet) = connection.inlet {
            self.shared.connectivity.release(inlet, Direction::In);
            connection.outlet.into_iter().for_each(|outlet| self.shared.connectivity.release(outlet, Direction::Out));
            self.booking.has_freed |= connection.outlet.is_some();
        }
        self.booking.release_connection(connection.upstream);
        if connection.wishes.bidirectional {
            self.release_way_back(id);
        } else if connection.wishes.timed {
            self.release_window(id);
        }
        self.state.remove(id);
    }
}
