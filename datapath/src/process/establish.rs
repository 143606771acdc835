//! RESERVED to ESTABLISHED: a Resv's labels and its cross-connect.

use rsvpx_wire::{ErrorCode, Label, Object, Style, Traffic};

use super::machine::StateMachine;
use super::reservation::{Activation, ResvTerms};
use super::role::Role;
use crate::counters::Event;
use crate::tables::connection::{Connection, Phase};
use crate::tables::state::EntryId;
use crate::tables::stored::ResvObjects;

impl<R: Role> StateMachine<R> {
    /// Makes or changes reservation state. A refusal changes nothing.
    #[inline(always)]
    pub(super) fn reserve(
        &mut self,
        id: EntryId,
        style: Style,
        label: Option<Label>,
        objects: ResvObjects<'_>,
    ) -> Result<(), ErrorCode> {
        if let Some(existing) = self.established_style(id).filter(|&existing| existing != style) {
            return Err(ErrorCode::conflicting_style(existing));
        }
        let flowspec = Object::from_checked(objects.flowspec).ok_or(ErrorCode::BAD_FLOWSPEC)?;
        if !Traffic::is_known_service(flowspec) {
            return Err(ErrorCode::SERVICE_UNSUPPORTED);
        }
        let traffic = Traffic::parse(flowspec).ok_or(ErrorCode::BAD_FLOWSPEC)?;
        let entry = &self.state[id];
        if !self.state.can_store_in(id, entry.stored.path_bytes().len() + objects.length()) {
            return Err(ErrorCode::OUT_OF_STATE);
        }
        let standing =
            Some(&entry.connection).filter(|it| it.phase == Phase::Established).and_then(Connection::cross_connect);
        let mut activation = Activation::Nothing;
        self.confirm(id, ResvTerms { style, label, traffic, objects }, &mut activation)?;

        let entry = &mut self.state[id];
        let connection = &mut entry.connection;
        // The PHOP never hears of a mere change of the outgoing label.
        connection.resv_unsent |=
            connection.phase != Phase::Established || connection.style != style || entry.stored.resv() != objects;
        (connection.style, connection.out_label) = (style, label);
        self.state.store_resv(id, objects);
        if let Some(standing) = standing
            && let Some(changed) = self.state[id].connection.cross_connect().filter(|&changed| changed != standing)
        {
            self.shared.fabric.reconnect(standing, changed);
        }
        self.establish(id);
        self.activate(id, &activation);
        Ok(())
    }

    /// The style of the session's other reservations. A session only ever has one style.
    #[inline]
    pub(super) fn established_style(&self, id: EntryId) -> Option<Style> {
        let mut others = self.state.siblings(id).map(|(_, entry)| &entry.connection);
        others.find(|other| other.phase == Phase::Established).map(|other| other.style)
    }

    /// Programs the fabric, which must happen before the Resv leaves (RFC 3209, 4.1.1.1).
    #[inline(always)]
    pub(super) fn establish(&mut self, id: EntryId) {
        let connection = &mut self.state[id].connection;
        if connection.phase == Phase::Established {
            return;
        }
        if let Some(circuit) = connection.circuit() {
            connection.in_label = Some(self.shared.connectivity.label(circuit.inlet));
        }
        connection.phase = Phase::Established;
        if let Some(cross_connect) = connection.cross_connect() {
            self.shared.fabric.connect(cross_connect);
        }
        self.counters.note(Event::Established);
    }
}
