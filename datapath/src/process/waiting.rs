//! Paths that wait for room. Each is a connection in the control thread, so it is refreshed and torn down like any.
//!
//! The control thread's preemption and deferral decide which Paths wait, and when each is tried again.

use std::time::Duration;

use rsvpx_admission::Priorities;
use rsvpx_wire::{Deferral, ErrorCode, Message};

use super::machine::StateMachine;
use super::plan::Plan;
use super::received::LackOfRoom;
use super::role::Role;
use crate::dispatch::Inbound;
use crate::services::terms::priorities_of;
use crate::tables::connection::{Connection, ConnectionName, Phase};
use crate::tables::state::EntryId;
use crate::time::whole_microseconds;

impl<R: Role> StateMachine<R> {
    /// Whether a new Path that has met this error could gain by preemption.
    #[cold]
    pub fn may_preempt(&self, path: &Message<'_>, error: ErrorCode) -> bool {
        error == ErrorCode::BANDWIDTH_UNAVAILABLE
            && priorities_of(path).setup < Priorities::LOWEST
            && !self.is_timed(path)
    }

    /// Whether a Path that has met this error may wait for room, after it has `waited` at this switch.
    #[cold]
    pub fn may_defer(&self, waited: Duration, path: &Message<'_>, error: ErrorCode) -> bool {
        let Deferral { bound, waited } = self.deferral(waited, path);
        let lacks_room = [ErrorCode::BANDWIDTH_UNAVAILABLE, ErrorCode::BURST_TOO_LARGE, ErrorCode::DELAY_UNAVAILABLE]
            .contains(&error);
        lacks_room && waited < bound && !self.is_timed(path)
    }

    /// The bound on waiting that is in force here, and the Path's wait so far, which includes the time `waited` here.
    pub fn deferral(&self, waited: Duration, path: &Message<'_>) -> Deferral {
        let settings = &self.shared.settings;
        let usual = Deferral { bound: settings.deferral.default, waited: Duration::ZERO };
        let asked = Deferral::of(path, settings.enterprise).unwrap_or(usual);
        Deferral { bound: asked.bound.min(settings.deferral.cap), waited: asked.waited + waited }
    }

    /// Whether a received Path is a new one, and must let the deferred Paths try first.
    pub fn is_behind_waiters(&self, inbound: &Inbound<'_>, path: &Message<'_>) -> bool {
        let is_new = |(session, sender)| {
            self.state.find_sender(self.state.find_session(session, inbound.hash), sender).is_none()
        };
        self.admission.waiters_come_first(Some(path)) && inbound.session.zip(path.sender()).is_some_and(is_new)
    }

    /// Offers `wait` a received Path that lacks room, and refuses the Path if that returns false.
    pub fn let_wait(
        &mut self,
        inbound: &Inbound<'_>,
        path: &Message<'_>,
        LackOfRoom { from, ttl, error }: LackOfRoom,
        wait: impl FnOnce(&mut Self, Connection) -> bool,
    ) {
        let name = inbound.session.zip(path.sender()).zip(self.path_state_of(path).ok());
        let fresh =
            name.map(|((session, sender), path)| Connection { ttl, path, ..Connection::new(session, sender, from) });
        if !fresh.is_some_and(|fresh| wait(self, fresh)) {
            self.refuse_received_path(inbound, path, from, error.into());
        }
    }

    /// What a Path would need, if the switch could give it at all.
    pub fn plan(&mut self, fresh: &Connection, path: &Message<'_>) -> Option<Plan> {
        self.plan_path(fresh.session, fresh.phop, None, path).ok()
    }

    /// Stores a Path as a connection that holds nothing. `None` if there is no room for its state.
    pub fn keep_waiting(&mut self, fresh: Connection, path: &Message<'_>) -> Option<EntryId> {
        let hash = self.shared.hash(fresh.session);
        let sibling = self.state.find_session(fresh.session, hash);
        let id = self.insert(Connection { phase: Phase::Waiting, ..fresh }, hash, sibling, path).ok()?;
        self.arm_timer(id);
        Some(id)
    }

    /// A waiting connection may have been torn down meanwhile, and its entry given to another.
    pub fn still_waits(&self, id: EntryId, name: ConnectionName) -> bool {
        let connection = &self.state[id].connection;
        connection.phase == Phase::Waiting && connection.name() == name
    }

    /// Sets up a connection that has `waited` so much longer. If that fails, the Path is refused, unless `wait` has it
    /// wait again.
    pub fn try_again(
        &mut self,
        id: EntryId,
        waited: Duration,
        wait: impl FnOnce(&mut Self, Connection, &Message<'_>, ErrorCode) -> bool,
    ) {
        let (stored, mut fresh) = (self.state[id].stored.clone(), self.state[id].connection.afresh());
        fresh.waited_microseconds = fresh.waited_microseconds.saturating_add(whole_microseconds(waited));
        let path = stored.path();
        self.remove(id);
        let old = self.state.vacate(id);
        if let Err(refusal) = self.set_up_afresh(fresh, &path)
            && !wait(self, fresh, &path, refusal.error)
        {
            self.refuse_stored_path(old, refusal, true);
        }
    }
}
