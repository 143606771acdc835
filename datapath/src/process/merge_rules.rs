//! Which Paths merge at this switch, and which of them goes on (RFC 4090, 7.1).

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, Detour, ErrorCode, Message, Object, Route, Sender};

use super::machine::StateMachine;
use super::plan::{Plan, ReservationRequest};
use super::role::Role;
use crate::tables::connection::{Connection, Phase, PhopStatus};
use crate::tables::state::{Entry, EntryId};

impl<R: Role> StateMachine<R> {
    /// Whether a connection is part of an LSP that has asked for protection.
    pub(super) fn is_protected(&self, id: EntryId) -> bool {
        let leader = self.state[id].connection.leader().unwrap_or(id);
        self.state[leader].connection.options.label && self.state[leader].stored.path().asks_for_protection()
    }

    /// The connections of a session with which a new Path of `sender` could merge. A backup has the sender of the LSP
    /// that it protects, or at least that LSP's ID (RFC 4090, 6.1).
    pub(super) fn namesakes(&self, any: EntryId, sender: Sender) -> impl Iterator<Item = EntryId> {
        self.state.ring(any).filter(move |&id| {
            let other = &self.state[id].connection;
            other.sender.id() == sender.id()
                && other.leader().is_none()
                && other.phase != Phase::Waiting
                && (other.sender == sender || self.is_protected(id))
        })
    }

    #[cold]
    pub(super) fn has_namesake(&self, any: EntryId, sender: Sender) -> bool {
        self.namesakes(any, sender).next().is_some()
    }

    /// The connection into which a `new` one merges. `None` if the new one is an LSP of its own.
    #[cold]
    pub(super) fn leader_for(
        &mut self,
        any: EntryId,
        new: &Connection,
        plan: &Plan,
        path: &Message<'_>,
    ) -> Result<Option<EntryId>, ErrorCode> {
        let (twins, protected): (Vec<_>, Vec<_>) =
            self.namesakes(any, new.sender).partition(|&id| self.state[id].connection.sender == new.sender);
        // A circuit, a delay bound and a window hold resources for one way in only.
        let is_own = |other: &Connection| other.phop.is_head_end() || new.phop.is_head_end();
        let can_merge = |other: &Connection| {
            other.reserves_only_bandwidth()
                && plan.request == ReservationRequest::Bandwidth
                && other.options.label == plan.options.label
                && !is_own(other)
        };
        if let Some(twin) = twins.iter().map(|&id| &self.state[id].connection).find(|twin| !can_merge(twin)) {
            return Err(if is_own(twin) { ErrorCode::ROUTING_LOOP } else { ErrorCode::SERVICE_UNSUPPORTED });
        }
        let goes_along = |&id: &EntryId| self.state[id].connection.nhop == plan.nhop();
        if let Some(twin) = twins.into_iter().find(goes_along) {
            return Ok(Some(twin));
        }
        // Without an extended tunnel ID, two head ends may have chosen the same session and LSP ID.
        if new.session.extended_id().is_unspecified() && path.asks_for_protection() {
            return Ok(None);
        }
        let ahead = plan.onward.map(|onward| onward.route.rest.within(path)).unwrap_or_default();
        let mut candidates = protected;
        candidates.retain(|id| goes_along(id) && can_merge(&self.state[*id].connection));
        Ok(candidates.into_iter().find(|&id| self.with_route_ahead(id, |_, route| route == ahead)))
    }

    /// RFC 4090, 7.1.2: whether the Path of a connection that merges must go on in place of its leader's.
    pub(super) fn outranks_leader(&mut self, id: EntryId, leader: EntryId) -> Result<bool, ErrorCode> {
        let is_twin = self.state[id].connection.sender == self.state[leader].connection.sender;
        let may_lead = is_twin && self.is_detour(leader);
        if !self.is_detour(id) {
            return Ok(may_lead);
        }
        if !self.crosses_node_avoided_by(leader, id) {
            return Ok(false);
        }
        let others = self.state.merged_into(leader).filter(|&other| other != id).chain([leader]);
        let standing = others.filter(|&other| self.state[other].connection.phop_status != PhopStatus::Gone);
        let avoided: Vec<_> = standing.flat_map(|other| self.avoided_by(other)).collect();
        if may_lead && !self.crosses_any(id, &avoided) { Ok(true) } else { Err(ErrorCode::NO_ROUTE) }
    }

    /// Whether a merged connection is no backup, but the leader's own LSP on a new route.
    pub(super) fn is_heir(&self, id: EntryId, leader: EntryId) -> bool {
        self.state[id].connection.sender == self.state[leader].connection.sender
            && !self.is_detour(id)
            && (self.state[id].stored.path().asks_for_protection() || !self.is_protected(leader))
    }

    pub(super) fn is_detour(&self, id: EntryId) -> bool {
        self.state[id].stored.path().has(Class::Detour)
    }

    pub(super) fn crosses_node_avoided_by(&mut self, leader: EntryId, detour: EntryId) -> bool {
        let avoided = self.avoided_by(detour);
        !avoided.is_empty() && self.crosses_any(leader, &avoided)
    }

    fn avoided_by(&self, id: EntryId) -> Vec<Ipv4Addr> {
        Detour::all_of(&self.state[id].stored.path()).map(|detour| detour.avoided_node).collect()
    }

    /// Whether a connection's explicit or recorded route names one of the `nodes` between this switch and the egress.
    fn crosses_any(&mut self, id: EntryId, nodes: &[Ipv4Addr]) -> bool {
        self.with_route_ahead(id, |Entry { connection, stored, .. }, explicit| {
            let recorded = Object::from_checked(stored.resv().recorded_route).filter(|_| connection.leader().is_none());
            let recorded = recorded.map(|object| Route::resume(object, 0)).unwrap_or_default();
            // The last point of local repair names the egress, although its detour can only avoid the link there.
            let egress = [Some(connection.session.destination()), explicit.addresses().last()];
            let mut hops = explicit.addresses().chain(recorded.addresses());
            hops.any(|hop| nodes.contains(&hop) && !egress.contains(&Some(hop)))
        })
    }

    /// Shows `look` the explicit route with which a connection's Path would leave this switch.
    fn with_route_ahead(&mut self, id: EntryId, look: impl FnOnce(&Entry, Route<'_>) -> bool) -> bool {
        let connection = self.state[id].connection;
        self.with_stored_path(id, |machine, path| {
            let onward = machine.next_hop_again(&connection, path).ok().flatten();
            look(&machine.state[id], onward.map(|onward| onward.route.rest.within(path)).unwrap_or_default())
        })
    }
}
