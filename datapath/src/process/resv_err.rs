//! ResvErr: the errors that pass through this switch, and those that it originates.

use rsvpx_wire::{Class, ErrorCode, ErrorSpec, Malformed, Message, MessageType, Sender};

use super::decision::{ErrorSubject, RareDecision};
use super::machine::StateMachine;
use super::received::{Handled, Received};
use super::role::Role;
use crate::counters::DropCause;
use crate::tables::connection::Phase;
use crate::tables::state::{Entry, EntryId};

impl<R: Role> StateMachine<R> {
    #[cold]
    pub(super) fn on_resv_err(&mut self, received: &mut Received<'_>) -> Handled {
        let (message, from) = (received.message, received.neighbor);
        let spec = message.error().ok_or(Malformed::Contents(Class::ErrorSpec))?;
        let mut outcome = Err(DropCause::NoMatchingState.into());
        let mut resent = Vec::new();
        for (position, descriptor) in (0..).zip(message.flow_descriptors()) {
            let found =
                Sender::parse(descriptor.filter).and_then(|sender| self.state.find_sender(received.any, sender));
            let Some((id, connection)) = found.map(|id| (id, self.state[id].connection)) else { continue };
            if !connection.comes_from(from) || connection.phase != Phase::Established {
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

    /// Refuses the received Resv, or its flow descriptor at a position. `is_in_place` says that an earlier reservation
    /// still stands.
    #[cold]
    pub(super) fn refuse_resv(
        &mut self,
        received: &Received<'_>,
        descriptor: Option<u16>,
        error: ErrorCode,
        is_in_place: bool,
    ) {
        let flags = if is_in_place { ErrorSpec::IN_PLACE } else { 0 };
        let error = ErrorSpec { node: self.shared.settings.router_id, flags, error };
        self.send_error(received.neighbor, received.message.notify_node(), ErrorSubject::Resv { descriptor }, error);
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
