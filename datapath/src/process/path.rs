//! Path: new path state, a refresh, or a change.

use std::time::Duration;

use rsvpx_wire::{Class, ErrorCode, Malformed, Message, MessageType, Route, Search, Sender, Session, Timing};

use super::decision::{Decision, OnwardRoute, RareDecision, Sent};
use super::machine::StateMachine;
use super::next_hop::Refusal;
use super::plan::Plan;
use super::received::{Handled, LackOfRoom, Received, Unhandled};
use super::role::Role;
use super::soft_state::refresh_milliseconds;
use crate::counters::{DropCause, Event};
use crate::services::terms::asks_for_a_bound;
use crate::settings::Switching;
use crate::tables::connection::{Connection, Phase, SoftState};
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::{EntryId, SessionHash};
use crate::time::Time;

/// What a Path that has been read asks for.
#[derive(Clone, Copy)]
pub(super) enum PathRequest {
    /// The Path repeats the stored one.
    Refresh { id: EntryId, heard: SoftState },
    /// The Path is new, or changes an `existing` connection.
    Trigger { session: Session, sender: Sender, heard: SoftState, ttl: u8, existing: Option<EntryId> },
}

impl<R: Role> StateMachine<R> {
    /// Changes nothing.
    #[inline(always)]
    pub(super) fn read_path(&self, received: &Received<'_>) -> Result<PathRequest, Unhandled> {
        let path = received.message;
        let sender = path.sender().ok_or(Malformed::Missing(Class::SenderTemplate))?;
        let heard = self.path_state_of(path)?;
        let existing = self.state.find_sender(received.any, sender);
        if let Some(id) = existing
            && self.state[id].connection.comes_from(received.neighbor)
        {
            let entry = &self.state[id];
            if entry.connection.path.has_overtaken(heard.heard_id) {
                return Err(DropCause::OutOfOrder.into());
            }
            // The times in a timed call's Path count from its sending, so no two of its Paths are alike.
            if entry.stored.path_bytes() == path.state() || entry.connection.is_timed() {
                return Ok(PathRequest::Refresh { id, heard });
            }
        }
        // The RRO from the head end is still empty, and would not parse.
        if path.object(Class::RecordRoute).is_some_and(|rro| Route::parse(rro).is_none())
            && !received.neighbor.is_head_end()
        {
            return Err(Malformed::Contents(Class::RecordRoute).into());
        }
        let session = received.session()?;
        let at_the_egress = || self.router.table.is_local(session.destination()).then_some(0);
        let ttl = self.onward_ttl(received.inbound.arrival.ttl).or_else(at_the_egress).ok_or(DropCause::TtlExpired)?;
        Ok(PathRequest::Trigger { session, sender, heard, ttl, existing })
    }

    #[inline(always)]
    pub(super) fn path_state_of(&self, path: &Message<'_>) -> Result<SoftState, Malformed> {
        Ok(SoftState {
            expires_at: self.now.after_lifetime(refresh_milliseconds(path)?),
            heard_id: path.message_id(),
            ..SoftState::ABSENT
        })
    }

    /// The TTL for the NHOP, or `None` if the Path must be dropped. Only the TTL ends a loop that no RRO records.
    #[inline]
    fn onward_ttl(&self, received: u8) -> Option<u8> {
        match (received, self.shared.settings.switching) {
            (3.., _) | (2, Switching::Mpls) => Some(received - 1),
            // A circuit's PHOP may address this switch itself and use a TTL of 1, so the count starts afresh. A
            // circuit's Path that arrives with 2 is dropped, because the NHOP would take a TTL of 1 for such a fresh
            // start.
            (1, Switching::Sonet | Switching::Lambda) => Some(u8::MAX),
            _ => None,
        }
    }

    #[inline(always)]
    pub(super) fn on_path(&mut self, received: &mut Received<'_>, request: PathRequest) -> Handled {
        let (path, inbound, from) = (received.message, received.inbound, received.neighbor);
        received.accept();
        let (connection, existing) = match request {
            PathRequest::Refresh { id, heard } => {
                self.absorb_path_refresh(id, from, heard, path);
                return Ok(());
            }
            PathRequest::Trigger { session, sender, heard, ttl, existing } => {
                (Connection { ttl, path: heard, ..Connection::new(session, sender, from) }, existing)
            }
        };
        if let Some(selection) = self.role.route_selection()
            && Search::is_marked(path, self.shared.settings.enterprise)
        {
            selection.close_flood(connection.name(), &mut self.admission);
        }
        let is_new = existing.is_none_or(|id| self.state[id].connection.phase == Phase::Waiting);
        let ttl = connection.ttl;
        let outcome = match existing {
            // RFC 2205, 3.8: the Path has crossed a router without RSVP, which has promised no delay.
            _ if inbound.arrival.ttl != inbound.header.send_ttl() && asks_for_a_bound(path) => {
                Err(ErrorCode::NON_RSVP_ROUTER.into())
            }
            None => self.set_up(connection, inbound.hash, received.any, path),
            Some(id) => self.change_path(id, connection, path),
        };
        if let Err(refusal) = outcome {
            if is_new && (self.may_preempt(path, refusal.error) || self.may_defer(Duration::ZERO, path, refusal.error))
            {
                return Err(Unhandled::LacksRoom(LackOfRoom { from, ttl, error: refusal.error }));
            }
            self.refuse_received_path(inbound, path, from, refusal);
        }
        Ok(())
    }

    #[inline(never)]
    fn absorb_path_refresh(&mut self, id: EntryId, from: NeighborKey, heard: SoftState, path: &Message<'_>) {
        self.counters.note(Event::RefreshesAbsorbed);
        let connection = &mut self.state[id].connection;
        connection.phop = from;
        if connection.is_timed() {
            // A PHOP that still awaits the commit has missed the Resv.
            connection.resv_unsent |=
                Timing::of(path, self.shared.settings.enterprise).is_some_and(|it| !it.is_committed);
        }
        // RFC 2961, 4.5: a new epoch means that the neighbour has restarted, and has lost this switch's Resv.
        let epochs = connection.path.heard_id.zip(heard.heard_id);
        let owes_resv = connection.resv_unsent || epochs.is_some_and(|(old, new)| old.epoch() != new.epoch());
        if owes_resv && connection.phase == Phase::Established {
            self.send_resv(id, true);
        }
        self.keep_path_alive(id, heard);
    }

    #[inline]
    fn keep_path_alive(&mut self, id: EntryId, heard: SoftState) {
        let path = &mut self.state[id].connection.path;
        (path.expires_at, path.heard_id) = (heard.expires_at, heard.heard_id);
        self.arm_timer(id);
    }

    /// Takes a connection from NULL to RESERVED, and at the egress on to ESTABLISHED. A refusal leaves nothing held.
    #[inline(always)]
    fn set_up(
        &mut self,
        mut connection: Connection,
        hash: SessionHash,
        sibling: Option<EntryId>,
        path: &Message<'_>,
    ) -> Result<(), Refusal> {
        let plan = self.plan_path(connection.session, connection.phop, path)?;
        connection.options = plan.options;
        connection.requested = plan.bandwidth;
        connection.nhop = plan.nhop();
        let id = self.insert(connection, hash, sibling, path)?;
        let outcome = match self.admit(id, &plan, path) {
            Ok(()) => self.send_or_answer(id, &plan, path),
            refused => refused,
        };
        if outcome.is_err() {
            self.remove(id);
        }
        Ok(outcome?)
    }

    /// Gives a connection its entry, within the switch's limit on connections and its PHOP's.
    #[inline(always)]
    pub(super) fn insert(
        &mut self,
        connection: Connection,
        hash: SessionHash,
        sibling: Option<EntryId>,
        path: &Message<'_>,
    ) -> Result<EntryId, ErrorCode> {
        if !self.state.can_store(path.state().len()) {
            return Err(ErrorCode::OUT_OF_STATE);
        }
        self.admission.admit_connection(connection.phop)?;
        let Some(id) = self.state.insert(hash, sibling, connection) else {
            self.admission.release_connection(connection.phop);
            return Err(ErrorCode::OUT_OF_STATE);
        };
        self.state.store_path(id, path);
        Ok(id)
    }

    /// Sends a new or changed Path to the NHOP, or answers it as the egress.
    #[inline(always)]
    fn send_or_answer(&mut self, id: EntryId, plan: &Plan, path: &Message<'_>) -> Result<(), ErrorCode> {
        let Some(onward) = plan.onward else { return self.answer_as_egress(id, path) };
        self.send_path(id, path, onward.route, true);
        Ok(())
    }

    /// `changed` is what a new connection for this Path would start as. A refused change leaves the connection as it
    /// was, unless the change also moves it.
    #[cold]
    fn change_path(&mut self, id: EntryId, changed: Connection, path: &Message<'_>) -> Result<(), Refusal> {
        let before = self.state[id].connection;
        if before.phop.is_head_end() && !changed.phop.is_head_end() {
            return Err(ErrorCode::ROUTING_LOOP.into());
        }
        if before.is_timed() || self.is_timed(path) {
            return Err(ErrorCode::SERVICE_UNSUPPORTED.into());
        }
        if before.comes_from(changed.phop) {
            self.keep_path_alive(id, changed.path);
        }
        let plan = self.plan_path(changed.session, changed.phop, path)?;
        if !self.keeps_its_place(&before, changed.phop, &plan) || !self.can_modify(id, &plan, path) {
            self.tear_down_to_move(id);
            return self.set_up_afresh(changed, path);
        }
        let old = self.state[id].stored.clone();
        if !self.state.can_store_in(id, path.state().len() + old.resv().length()) {
            return Err(ErrorCode::OUT_OF_STATE.into());
        }
        self.modify(id, &plan, path)?;

        let connection = &mut self.state[id].connection;
        (connection.phop, connection.nhop, connection.ttl) = (changed.phop, plan.nhop(), changed.ttl);
        (connection.options, connection.requested) = (plan.options, plan.bandwidth);
        self.keep_path_alive(id, changed.path);
        self.state.store_path(id, path);
        self.state.store_resv(id, old.resv());
        if !before.is_bounded() && old.adspec() != self.state[id].stored.adspec() {
            self.review_standard_hold(id);
        }
        self.send_or_answer(id, &plan, path)?;

        let resv_differs = before.phop != changed.phop
            || before.options != plan.options
            || old.previous_hop() != self.state[id].stored.previous_hop();
        if resv_differs && before.phase == Phase::Established && before.nhop.is_some() {
            self.send_resv(id, true);
        }
        Ok(())
    }

    /// Whether a changed Path from `phop` leaves the connection on its NHOP, and counted against the same limits.
    fn keeps_its_place(&self, before: &Connection, phop: NeighborKey, plan: &Plan) -> bool {
        plan.nhop().map_or(before.nhop.is_none(), |nhop| before.is_same_neighbor(before.nhop, nhop))
            && before.phase != Phase::Waiting
            && phop.is_head_end() == before.phop.is_head_end()
            && (phop.address() == before.phop.address() || !self.shared.guard.limits.counts_connections())
    }

    /// Tears a connection down on both sides before it is set up afresh. Returns where its old entry can still be read.
    ///
    /// The new connection gets the same entry, so that a table walk which is under way meets it exactly once.
    #[cold]
    pub(super) fn tear_down_to_move(&mut self, id: EntryId) -> EntryId {
        self.counters.note(Event::Rerouted);
        self.tear_reservation(id);
        self.tear_path(id);
        let old = self.state.vacate(id);
        for decision in &mut self.decisions {
            if let Decision::PathTear { id: torn } | Decision::Rare(RareDecision::ResvTear { id: torn, .. }) = decision
                && *torn == id
            {
                *torn = old;
            }
        }
        old
    }

    #[cold]
    pub(super) fn set_up_afresh(&mut self, fresh: Connection, path: &Message<'_>) -> Result<(), Refusal> {
        let hash = self.shared.hash(fresh.session);
        self.set_up(fresh, hash, self.state.find_session(fresh.session, hash), path)
    }

    /// Decides to send the connection's Path. [`Self::note_path_sent`] then arms the timer.
    #[inline(always)]
    pub(super) fn send_path(&mut self, id: EntryId, path: &Message<'_>, route: OnwardRoute, is_trigger: bool) {
        if R::IS_CONTROL_THREAD && self.state[id].connection.has_extensions() {
            self.extensions = self.extensions_for(id, path).map(Box::new);
            if self.extensions.is_none() {
                self.state[id].connection.path.refresh_at = Time::NEVER;
                return self.arm_timer(id);
            }
        }
        self.decide(Decision::Path { id, is_trigger, route });
    }

    /// Takes the assembler's report on a [`Decision::Path`], and schedules the next refresh.
    #[inline(always)]
    pub(crate) fn note_path_sent(&mut self, id: EntryId, is_trigger: bool, sent: Sent) {
        if sent.without_route {
            self.send_stored_path_err(id, ErrorCode::RRO_TOO_LARGE);
        }
        let period = self.state[id].connection.path_period.after_sending(is_trigger, sent.is_long);
        let mut refresh_at = self.next_refresh(id, MessageType::Path, period);
        if R::IS_CONTROL_THREAD && self.extensions.take().is_some() {
            refresh_at = self.hasten_uncommitted_refresh(id, refresh_at);
        }
        let connection = &mut self.state[id].connection;
        (connection.path.sent_id, connection.path.refresh_at, connection.path_period) = (sent.id, refresh_at, period);
        self.arm_timer(id);
    }
}
