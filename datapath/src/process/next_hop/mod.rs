//! Where a Path goes next: by its explicit route (RFC 3209, 4.3.4), by the longest prefix, or by steering.

mod explicit;
mod towards;
mod unnumbered;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Class, ErrorCode, Message, Session, Steering, Traffic};

use super::decision::OnwardRoute;
use super::machine::StateMachine;
use super::role::{Role, SteeredPath};
use crate::services::peers::Peers;
use crate::tables::connection::Connection;
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::{Adjacency, Reach};
use crate::tables::state::EntryId;

pub(super) use self::towards::{Onward, Refusal};

impl<R: Role> StateMachine<R> {
    /// `None` if this switch is the egress. Of several equal next hops, a connection keeps its `present` one.
    #[inline(always)]
    pub(super) fn next_hop(
        &mut self,
        session: Session,
        phop: NeighborKey,
        present: Option<NeighborKey>,
        path: &Message<'_>,
    ) -> Result<Option<Onward>, Refusal> {
        match self.steering(path) {
            None => explicit::select(
                &mut self.router,
                session.destination(),
                phop,
                present,
                path.object(Class::ExplicitRoute),
            ),
            Some(steering) => Ok(self
                .steer(session, &steering, &path.anew())?
                .map(|next| Onward { next, route: OnwardRoute::default() })),
        }
    }

    /// Where a connection's stored Path goes now.
    ///
    /// A link may lose its addresses with its carrier. The explicit route of a connection that outlasts its link still
    /// starts with one of them.
    pub(super) fn next_hop_again(
        &mut self,
        connection @ &Connection { session, phop, nhop, .. }: &Connection,
        path: &Message<'_>,
    ) -> Result<Option<Onward>, Refusal> {
        match self.next_hop(session, phop, nhop, path) {
            Err(refusal)
                if refusal.error == ErrorCode::BAD_INITIAL_SUBOBJECT
                    && (path.asks_for_protection() || !connection.has_phop()) =>
            {
                let ero = path.object(Class::ExplicitRoute);
                explicit::select_after_first_hop(&mut self.router, session.destination(), phop, nhop, ero)
            }
            onward => onward,
        }
    }

    /// Whether the routes now lead the connection to another NHOP, or nowhere.
    pub(crate) fn has_another_next_hop(&mut self, id: EntryId) -> bool {
        let connection = self.state[id].connection;
        if connection.leader().is_some() || connection.is_repaired() {
            return false;
        }
        let onward = self.with_stored_path(id, |machine, path| machine.next_hop_again(&connection, path));
        !onward.is_ok_and(|onward| onward.map(|onward| onward.next.neighbor) == connection.nhop)
    }

    /// The STEERING object is a private one, so only the control thread meets it.
    #[inline(always)]
    pub(super) fn steering(&self, path: &Message<'_>) -> Option<Steering> {
        if R::IS_CONTROL_THREAD && path.has_unknown() {
            Steering::of(&path.anew(), self.shared.settings.enterprise)
        } else {
            None
        }
    }

    /// A steered connection keeps the NHOP that it has. `None` at the egress.
    #[cold]
    fn steer(
        &mut self,
        session: Session,
        steering: &Steering,
        path: &Message<'_>,
    ) -> Result<Option<Adjacency>, ErrorCode> {
        if self.router.table.is_local(session.destination()) {
            return Ok(None);
        }
        if steering.visited.contains(&self.shared.settings.router_id) {
            return Err(ErrorCode::ROUTING_LOOP);
        }
        let wanted = match path.sender_traffic() {
            Some(Traffic::Packets(bucket)) if !self.is_timed(path) => {
                Bandwidth::from_bytes_per_second(bucket.reserved_rate())
            }
            _ => Bandwidth::ZERO,
        };
        let call = SteeredPath { destination: session.destination(), steering, wanted };
        let peers = Peers::new(&self.shared.settings, &self.router.table);
        let any = self.state.find_session(session, self.shared.hash(session));
        let present = path.sender().and_then(|sender| self.state[self.state.find_sender(any, sender)?].connection.nhop);
        let link = present
            .and_then(|nhop| peers.link_of(nhop))
            .or_else(|| self.role.route_selection()?.steer(call, &self.router.table, &self.admission))
            .ok_or(ErrorCode::NO_ROUTE)?;
        let neighbor = peers.key(link);
        Ok(Some(Adjacency { neighbor, node: neighbor.address(), reach: Reach::Direct }))
    }
}
