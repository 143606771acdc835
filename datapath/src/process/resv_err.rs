//! ResvErr: the errors that pass through this switch, and those that it originates.

use rsvpx_wire::{Class, ErrorCode, ErrorSpec, Malformed, Message, MessageType, Sender};

use super::decision::{ErrorSubject, RareDecision};
use super::machine::StateMachine;
use super::received::{Handled, Received};
use super::role::Role;
use crate::counters::DropCause;
use crate::tables::connection::{Phase, PhopStatus};
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::{Entry, EntryId};

impl<R: Role> StateMachine<R> {
    #[cold]
    pub(super) fn on_resv_err(&mut self, received: &mut Received<'_>, message: &Message<'_>) -> Handled {
        let from = received.neighbor;
        let spec = message.error().ok_or(Malformed::Contents(Class::ErrorSpec))?;
        let mut outcome = Err(DropCause::NoMatchingState.into());
        let mut resent = Vec::new();
        for (position, descriptor) in (0..).zip(message.flow_descriptors()) {
            let found =
                Sender::parse(descriptor.filter).and_then(|sender| self.find_from_phop(received.any, sender, from));
            let Some((id, connection)) = found.map(|id| (id, self.state[id].connection)) else { continue };
            if connection.phase != Phase::Established || connection.phop_status == PhopStatus::Gone {
                continue;
            }
            if connection.path.has_overtaken(message.message_id()) {
                outcome = outcome.or(Err(DropCause::OutOfOrder.into()));
                continue;
            }
            outcome = Ok(());
            // RFC 2961, 4.5: an error acknowledges the message that caused it.
            self.shared.message_ids.forget(connection.resv.sent_id);
            // RFC 2961, 4.8: a neighbour that does not know MESSAGE_ID gets the message again without one.
            if spec.error.rejects_class(Class::MessageId) {
                self.decide(RareDecision::StopMessageIds { to: from });
                if connection.resv.sent_id.is_some() && !resent.contains(&id) {
                    resent.push(id);
                    self.send_resv(id, true);
                }
            } else if self.shows_lost_path_state(id, spec.error, message) {
                // A protected LSP waits for its backup. A backup whose own sender has forgotten it has nothing to wait for.
                if self.awaits_a_backup(id) && connection.leader().is_none() {
                    _ = self.lose_phop(id)
                } else {
                    self.give_up_on_phop(id)
                }
            } else if let Some(to) = connection.resv_hop {
                self.decide(RareDecision::PassResvErr { to, id, descriptor: position });
            } else if spec.error == ErrorCode::RRO_TOO_LARGE {
                self.send_stored_path_err(id, ErrorCode::RRO_NOTIFICATION);
            }
        }
        if outcome != Err(DropCause::OutOfOrder.into()) {
            received.accept();
        }
        outcome
    }

    /// Whether a ResvErr shows that the LSP no longer exists upstream. Waiting for the path state to expire could take
    /// 105 minutes.
    fn shows_lost_path_state(&self, id: EntryId, error: ErrorCode, message: &Message<'_>) -> bool {
        let connection = &self.state[id].connection;
        // The error about one sender of a shared Resv may list the other senders too.
        let is_unambiguous = !message.has_several(Class::FilterSpec) && self.state.sharers(id).next().is_none();
        let has_no_path = error.code == ErrorCode::NO_PATH_INFORMATION.code
            || error.code == ErrorCode::NO_SENDER_INFORMATION.code && is_unambiguous;
        // Circuits and timed calls outlast a restart of their PHOP. So does an LSP whose Resv already waits for the
        // Path of a PHOP that has restarted.
        let awaits_a_path = connection.resv_unsent || connection.withholds_resv();
        has_no_path && !connection.is_circuit() && !connection.is_timed() && !awaits_a_path
    }

    /// Refuses the received Resv, or its flow descriptor at a position. `is_in_place` says that an earlier reservation
    /// still stands.
    #[cold]
    pub(super) fn refuse_resv(
        &mut self,
        from: NeighborKey,
        resv: &Message<'_>,
        descriptor: Option<u16>,
        error: ErrorCode,
        is_in_place: bool,
    ) {
        let flags = if is_in_place { ErrorSpec::IN_PLACE } else { 0 };
        let error = ErrorSpec { node: self.shared.settings.router_id, flags, error };
        self.send_error(from, resv.notify_node(), ErrorSubject::Resv { descriptor }, error);
    }

    /// Sends a ResvErr about the reservation that a connection has.
    #[cold]
    pub(super) fn send_reservation_err(&mut self, id: EntryId, error: ErrorCode, flags: u8) {
        let Entry { connection, stored, .. } = &self.state[id];
        let Some(to) = connection.resv_hop else { return };
        let passed_on = Message::from_objects(MessageType::Notify, stored.resv().passed_on);
        let notify = passed_on.ok().and_then(|objects| objects.notify_node());
        let subject = ErrorSubject::Reservation { id, lengths: stored.resv_lengths() };
        self.send_error(to, notify, subject, ErrorSpec { node: self.shared.settings.router_id, flags, error });
    }

    /// RFC 3209, 4.4.3: the receiver hears that the RRO was dropped from a Resv, and tells the sender.
    #[cold]
    pub(super) fn report_long_resv_route(&mut self, id: EntryId) {
        match self.state[id].connection.resv_hop {
            Some(_) => self.send_reservation_err(id, ErrorCode::RRO_TOO_LARGE, 0),
            None => self.send_stored_path_err(id, ErrorCode::RRO_NOTIFICATION),
        }
    }
}
