//! RESERVED to ESTABLISHED: a Resv's labels and its cross-connect.

use rsvpx_wire::{ErrorCode, Label, Object, Style, Traffic};

use super::machine::StateMachine;
use super::reservation::{Activation, ResvTerms};
use super::role::Role;
use crate::counters::{Counters, Event};
use crate::services::shared::Shared;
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
        flowspec: Object<'_>,
        label: Option<Label>,
        objects: ResvObjects<'_>,
    ) -> Result<(), ErrorCode> {
        if self.state[id].connection.phase == Phase::Established {
            // The parts travel in registers, where the whole would cost the usual way a copy on the stack.
            let ResvObjects { recorded_route, passed_on, .. } = objects;
            return self.change_reservation(id, style, flowspec.bytes(), label, recorded_route, passed_on);
        }
        self.make_reservation(id, style, flowspec, label, objects, true)
    }

    #[cold]
    fn change_reservation(
        &mut self,
        id: EntryId,
        style: Style,
        flowspec: &[u8],
        label: Option<Label>,
        recorded_route: &[u8],
        passed_on: &[u8],
    ) -> Result<(), ErrorCode> {
        let objects = ResvObjects { flowspec, recorded_route, passed_on };
        let flowspec = Object::from_checked(flowspec).ok_or(ErrorCode::BAD_FLOWSPEC)?;
        self.make_reservation(id, style, flowspec, label, objects, false)
    }

    #[inline(always)]
    fn make_reservation(
        &mut self,
        id: EntryId,
        style: Style,
        flowspec: Object<'_>,
        label: Option<Label>,
        objects: ResvObjects<'_>,
        is_new: bool,
    ) -> Result<(), ErrorCode> {
        let entry = &self.state[id];
        if !entry.is_alone(id)
            && let Some(existing) = self.established_style(id)
            && existing != style
        {
            return Err(ErrorCode::conflicting_style(existing));
        }
        if !Traffic::is_known_service(flowspec) {
            return Err(ErrorCode::SERVICE_UNSUPPORTED);
        }
        let Some(traffic) = Traffic::parse(flowspec) else { return Err(ErrorCode::BAD_FLOWSPEC) };
        if !self.state.can_store_in(id, entry.stored.path_length() + objects.length()) {
            return Err(ErrorCode::OUT_OF_STATE);
        }
        let standing = if is_new { None } else { entry.connection.cross_connect() };
        // The PHOP never hears of a mere change of the outgoing label.
        let is_news = is_new || entry.connection.style != style || !entry.stored.has_resv(objects);
        let mut activation = Activation::Nothing;
        self.confirm(id, ResvTerms { style, label, traffic, objects }, &mut activation)?;

        let connection = &mut self.state.store_resv(id, objects).connection;
        (connection.style, connection.out_label) = (style, label);
        connection.resv_unsent |= is_news;
        if is_new {
            establish(connection, &self.shared, &mut self.counters);
        } else if let Some(standing) = standing
            && let Some(changed) = connection.cross_connect().filter(|&changed| changed != standing)
        {
            self.shared.fabric.reconnect(standing, changed);
        }
        if !matches!(activation, Activation::Nothing) {
            self.activate(id, &activation);
        }
        if is_news && self.may_lead(id) {
            self.share_reservation(id);
        }
        Ok(())
    }

    /// The style of the session's other reservations. A session only ever has one style.
    pub(super) fn established_style(&self, id: EntryId) -> Option<Style> {
        let mut others = self.state.siblings(id).map(|(_, entry)| &entry.connection);
        others.find(|other| other.phase == Phase::Established && other.leader().is_none()).map(|other| other.style)
    }
}

/// Programs the fabric, which must happen before the Resv leaves (RFC 3209, 4.1.1.1).
#[inline(always)]
pub(super) fn establish(connection: &mut Connection, shared: &Shared, counters: &mut Counters) {
    if let Some(circuit) = connection.circuit() {
        connection.in_label = Some(shared.connectivity.label(circuit.inlet));
    }
    connection.phase = Phase::Established;
    connection.with_cross_connect(
        #[inline(always)]
        |cross_connect| shared.fabric.connect(cross_connect),
    );
    counters.note(Event::Established);
}
