//! A Path that each switch sends on by its distance vectors (Norden and Turner, 4.1).

use std::cmp::Reverse;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Class, ErrorCode, Message, Session, Steering, Traffic};

use super::peers::bit;
use super::vectors::Way;
use crate::LinkId;
use crate::engine::Engine;
use crate::tables::routing::{Adjacency, Reach};

impl Engine {
    /// `None` at the egress. If no link has room, it names the one that would be best, and admission refuses or defers.
    #[cold]
    pub(crate) fn steer(
        &self,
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
        let any = self.state.find_session(session, self.shared.hash(session));
        let present =
            path.sender().and_then(|sender| self.state[self.state.find_sender(any, sender)?].connection.downstream);
        let link = present
            .and_then(|peer| self.link_of_peer(peer))
            .or_else(|| self.best_way(session, steering, path))
            .ok_or(ErrorCode::NO_ROUTE)?;
        let peer = self.key_of_peer(link);
        Ok(Some(Adjacency { peer, node: peer.address(), reach: Reach::Direct }))
    }

    /// Of the viable tuples the shortest that is wide enough, or else the widest.
    fn best_way(&self, session: Session, steering: &Steering, path: &Message<'_>) -> Option<LinkId> {
        let wanted = match path.object(Class::SenderTspec).and_then(Traffic::parse) {
            Some(Traffic::Packets(bucket)) if !self.is_timed(path) => {
                Bandwidth::from_bytes_per_second(bucket.reserved_rate())
            }
            _ => Bandwidth::ZERO,
        };
        let (links, hops_left) = (
            self.peer_links(),
            usize::from(self.shared.settings.selection.max_hops).saturating_sub(steering.visited.len()),
        );
        let is_open = |way: &&Way| {
            links & bit(way.link) != 0
                && way.tuple.length <= steering.length_left
                && way.tuple.hops as usize <= hops_left
                && !steering.visited.contains(&self.peer_on(way.link).router_id)
        };
        let fault = |way: &&Way| {
            let (free, beyond) = (self.free_bandwidth(way.link), Bandwidth::from(way.tuple.bottleneck));
            (free < wanted, wanted.saturating_sub(beyond), way.tuple.length, Reverse(free.min(beyond)))
        };
        self.selection
            .vectors
            .ways_to(session.destination())
            .iter()
            .filter(is_open)
            .min_by_key(fault)
            .map(|way| way.link)
    }

    pub(crate) fn steering_onward(&self, mut steering: Steering, link: LinkId) -> Option<Steering> {
        steering.length_left = steering.length_left.saturating_sub(self.length(link));
        steering.visited.try_push(self.shared.settings.router_id).ok().map(|()| steering)
    }
}
