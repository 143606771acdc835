//! Resv messages, in and out.

use rsvpx_wire::{Class, ErrorCode, FlowDescriptor, Label, Malformed, MessageType, Object, Route, Sender, Style};

use super::reservation::flowspec_rate;
use super::{Handled, Received, Unhandled, guarantee};
use crate::assemble::{self, Reservation};
use crate::counters::{DropCause, Event};
use crate::engine::Engine;
use crate::tables::connection::{Pace, Phase};
use crate::tables::state::EntryId;
use crate::tables::stored::{INLINE, ResvObjects};
use crate::time::Time;
use crate::transmit::{Numbering, Outgoing};

/// What a Resv asks for all its senders.
#[derive(Clone, Copy)]
struct Request<'a> {
    style: Style,
    expires_at: Time,
    passed_on: &'a [u8],
    /// How much at the start of `passed_on` concerns only a sender that asked for a delay bound.
    contract_length: usize,
}

impl Engine {
    #[inline]
    pub(super) fn on_resv(&mut self, received: &mut Received<'_>) -> Handled {
        let resv = received.message;
        let expires_at = self.expiry(resv)?;
        let Some(style) = resv.object(Class::Style).and_then(Style::parse) else {
            self.accept(received);
            self.send_resv_err(received.peer, resv, None, ErrorCode::UNKNOWN_STYLE, false);
            return Ok(());
        };
        let request = Request { style, expires_at, passed_on: &[], contract_length: 0 };
        match resv.lone_flow_descriptor() {
            Some(descriptor)
                if !(resv.has_unknown() || resv.has(Class::PolicyData) || resv.has(Class::ResvConfirm)) =>
            {
                check_recorded_route(descriptor)?;
                let mut room = None;
                let Some(passed_on) = guarantee::copy_contract(resv, &mut room) else {
                    return self.on_elaborate_resv(received, request);
                };
                let request = Request { passed_on, contract_length: passed_on.len(), ..request };
                if let Some(id) = self.on_flow_descriptor(received, request, descriptor)? {
                    self.send_resv_if_changed(id, &[]);
                }
                Ok(())
            }
            _ => self.on_elaborate_resv(received, request),
        }
    }

    /// All reservations are made before any is sent on, so that senders who share one get one Resv.
    #[cold]
    fn on_elaborate_resv(&mut self, received: &mut Received<'_>, request: Request<'_>) -> Handled {
        let resv = received.message;
        if !resv.has(Class::FilterSpec) {
            return Err(Malformed::Missing(Class::FilterSpec).into());
        }
        resv.flow_descriptors().try_for_each(check_recorded_route)?;
        self.require_software()?;
        let mut passed_on = guarantee::contract_in(resv).concat();
        let contract_length = passed_on.len();
        passed_on.extend(resv.passed_on().flat_map(Object::bytes));
        let request = Request { passed_on: &passed_on, contract_length, ..request };
        let outcomes: Vec<_> =
            resv.flow_descriptors().map(|one| self.on_flow_descriptor(received, request, one)).collect();
        let reserved = || outcomes.iter().flatten().flatten().copied();
        // Only the sender can confirm the whole path, so the request goes on even with a refresh.
        let confirm = resv.raw(Class::ResvConfirm);
        reserved().for_each(|id| self.state[id].connection.resv_unsent |= !confirm.is_empty());
        reserved().for_each(|id| self.send_resv_if_changed(id, confirm));
        outcomes.iter().try_for_each(|outcome| outcome.map(drop))
    }

    /// The connection, if it now holds the reservation.
    #[inline(always)]
    fn on_flow_descriptor(
        &mut self,
        received: &mut Received<'_>,
        request: Request<'_>,
        descriptor: FlowDescriptor<'_>,
    ) -> Result<Option<EntryId>, Unhandled> {
        let resv = received.message;
        let Some(id) = self.find_downstream(received, Sender::parse(descriptor.filter)) else {
            let error =
                if received.any.is_some() { ErrorCode::NO_SENDER_INFORMATION } else { ErrorCode::NO_PATH_INFORMATION };
            self.accept(received);
            self.send_resv_err(received.peer, resv, Some(descriptor), error, false);
            return Ok(None);
        };
        let entry = &self.state[id];
        if entry.connection.is_reserved_by(received.peer) && entry.connection.resv.has_overtaken(resv.message_id()) {
            return Err(DropCause::OutOfOrder.into());
        }
        // RFC 3209, 4.4.4.
        if descriptor.recorded_route.is_some_and(|recorded| self.is_recorded_in(Route::resume(recorded, 0))) {
            return Err(DropCause::RoutingLoop.into());
        }
        let objects = ResvObjects {
            flowspec: descriptor.flowspec.map_or(&[], Object::bytes),
            recorded_route: descriptor.recorded_route.map_or(&[], Object::bytes),
            passed_on: &request.passed_on[if entry.connection.wishes.bounded { 0 } else { request.contract_length }..],
        };
        if entry.stored.path_bytes().len() + objects.length() > INLINE {
            self.require_software()?;
        }
        let connection = &entry.connection;
        let was_established = connection.phase == Phase::Established;
        let label = descriptor.label.and_then(|label| Label::parse(label, connection.is_circuit()));
        let label = label.filter(|_| connection.wishes.label);
        let is_refresh = was_established
            && (connection.style, connection.out_label) == (request.style, label)
            && entry.stored.resv() == objects;
        if self.shared.has_schedulers() && self.is_for_the_deadline_table(id, objects.flowspec) {
            self.require_software()?;
        }
        self.accept(received);

        let outcome = if is_refresh {
            self.counters.note(Event::RefreshesAbsorbed);
            Ok(())
        } else {
            self.reserve(id, request.style, label, objects)
        };
        // A refused change leaves the old reservation standing, and still wanted.
        if outcome.is_ok() || was_established {
            let connection = &mut self.state[id].connection;
            connection.reserver = Some(received.peer);
            connection.resv_milliseconds = resv.refresh_milliseconds().unwrap_or_default();
            (connection.resv.expires_at, connection.resv.heard_id) = (request.expires_at, resv.message_id());
        }
        let Err(error) = outcome else { return Ok(Some(id)) };
        self.arm_timer(id);
        self.send_resv_err(received.peer, resv, Some(descriptor), error, was_established);
        if error == ErrorCode::LABEL_ALLOCATION_FAILURE {
            // RFC 3209, 4.1.1.1: it is the sender who must hear of this.
            self.send_stored_path_err(id, error);
        } else if error == ErrorCode::DELAY_UNAVAILABLE && self.state[id].connection.wishes.bounded {
            self.withdraw_bound(id);
        }
        Ok(None)
    }

    /// The sender's connection, if the message comes from where its Path went.
    #[inline]
    pub(super) fn find_downstream(&self, received: &Received<'_>, sender: Option<Sender>) -> Option<EntryId> {
        let id = self.state.find_sender(received.any, sender?)?;
        let to = self.state[id].connection.downstream?;
        // A router may answer from another of its addresses, and a plain flow may even cross routers
        // without RSVP. Then the handle tells.
        let by_handle = || received.message.hop().is_some_and(|hop| hop.handle == assemble::handle(to));
        (received.peer.address() == to.address() || by_handle()).then_some(id)
    }

    #[inline(always)]
    fn send_resv_if_changed(&mut self, id: EntryId, confirm: &[u8]) {
        if self.state[id].connection.resv_unsent {
            self.send_resv(id, true, confirm);
        }
        self.arm_timer(id);
    }

    /// One Resv speaks for all the senders that share a reservation and a previous hop (RFC 3209, 4.6.4).
    #[inline]
    pub(crate) fn send_resv(&mut self, id: EntryId, is_trigger: bool, confirm: &[u8]) {
        let entry = &self.state[id];
        let sharers = || self.state.sharers(id).map(|(_, other)| other);
        let larger = |one, other| if flowspec_rate(other) > flowspec_rate(one) { other } else { one };
        let flowspec = sharers().map(|other| other.stored.resv().flowspec).fold(entry.stored.resv().flowspec, larger);
        let reservation = Reservation { flowspec, confirm };
        let outgoing = Outgoing::to_neighbor(MessageType::Resv, entry.connection.upstream);
        let is_trigger = is_trigger || sharers().any(|other| other.connection.resv_unsent);
        let numbering = Numbering::of(entry.connection.resv.sent_id, is_trigger);
        let sent = self.transmitter.send(
            outgoing,
            numbering,
            #[inline(always)]
            |out, mut sending| {
                sending.is_long &= is_trigger || entry.connection.resv_pace != Pace::Short;
                assemble::resv(out, sending, &self.shared, entry, reservation);
                assemble::resv_sender(
                    out,
                    sending,
                    &self.shared,
                    entry,
                    || self.holds.get(id),
                    || Some(self.shared.connectivity.label(self.ways_back.get(&id)?.outlet)),
                );
                for (id, other) in self.state.sharers(id) {
                    assemble::resv_sender(out, sending, &self.shared, other, || self.holds.get(id), || None);
                }
            },
        );

        let pace = entry.connection.resv_pace.after_sending(is_trigger, sent.is_long);
        let refresh_at = self.next_refresh(id, MessageType::Resv, pace);
        let mut next = Some(id);
        while let Some(member) = next {
            next = self.state.after(member, id);
            if member == id || self.state[id].connection.shares_resv_with(&self.state[member].connection) {
                let connection = &mut self.state[member].connection;
                let superseded = std::mem::replace(&mut connection.resv.sent_id, sent.id);
                (connection.resv.refresh_at, connection.resv_pace, connection.resv_unsent) = (refresh_at, pace, false);
                self.shared.message_ids.forget(superseded.filter(|_| superseded != sent.id));
            }
        }
        if sent.without_route {
            self.report_long_resv_route(id);
        }
    }
}

#[inline]
fn check_recorded_route(descriptor: FlowDescriptor<'_>) -> Result<(), Malformed> {
    match descriptor.recorded_route {
        Some(recorded) if Route::parse(recorded).is_none() => Err(Malformed::Contents(Class::RecordRoute)),
        _ => Ok(()),
    }
}
