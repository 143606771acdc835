//! What RFC 2205, 3.6 calls local repair, which is not fast reroute: after the network has changed, each thread walks its connections.

use std::time::Duration;

use super::peers::LinkSet;
use super::untold::LINK_SETTLING_TIME;
use super::walk::{ConnectionAction, Connections, Walker};
use crate::tables::connection::Phase;
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Routing;
use crate::tables::state::EntryId;
use crate::time::Time;

/// W of RFC 2205, 3.6: routing gets this long to settle.
const SETTLING_TIME: Duration = Duration::from_secs(2);
const ENTRIES_PER_TURN: usize = 64;

#[derive(Clone, Copy)]
pub(crate) struct Repair {
    /// `Some` while a walk is under way.
    walker: Option<Walker>,
    /// The links whose connections this walk ends.
    failed_links: LinkSet,
    /// The links whose protected connections this walk reminds their PHOPs of.
    returned_links: LinkSet,
    /// The links that have returned, and when they will have settled.
    settling_links: LinkSet,
    settled_at: Time,
    /// Whether this walk also moves the connections whose routes have changed.
    reroutes: bool,
    reroute_at: Time,
}

impl Repair {
    pub(crate) const NONE: Self = Self {
        walker: None,
        failed_links: 0,
        returned_links: 0,
        settling_links: 0,
        settled_at: Time::NEVER,
        reroutes: false,
        reroute_at: Time::NEVER,
    };

    pub(crate) fn follow(&mut self, before: &Routing, after: &Routing, now: Time) {
        let failed = after.links_failed_since(before);
        if failed != 0 {
            (self.walker, self.failed_links) = (Some(Walker::default()), self.failed_links | failed);
        }
        (self.returned_links, self.settling_links) = (self.returned_links & !failed, self.settling_links & !failed);
        let returned = after.links_returned_since(before);
        if returned != 0 {
            (self.settling_links, self.settled_at) = (self.settling_links | returned, now + LINK_SETTLING_TIME);
        }
        if after.routes_differ_from(before) {
            self.reroute_at = self.reroute_at.min(now + SETTLING_TIME);
        }
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Time {
        if self.walker.is_some() { Time::default() } else { self.reroute_at.min(self.settled_at) }
    }

    /// Does one turn's share of the walk that is due.
    #[cold]
    pub(crate) fn run(&mut self, connections: &mut dyn Connections) {
        let mut walker = self.walker.unwrap_or_else(|| {
            if self.reroute_at <= connections.now() {
                (self.reroutes, self.reroute_at) = (true, Time::NEVER);
            }
            if self.settled_at <= connections.now() {
                (self.returned_links, self.settled_at) = (std::mem::take(&mut self.settling_links), Time::NEVER);
            }
            Walker::default()
        });
        if (0..ENTRIES_PER_TURN).all(|_| walker.visit_next(connections, |connections, id| self.review(connections, id)))
        {
            self.walker = Some(walker);
        } else {
            *self = Self { walker: None, failed_links: 0, returned_links: 0, reroutes: false, ..*self };
        }
    }

    fn review(&self, connections: &mut dyn Connections, id: EntryId) {
        let connection = connections.state()[id].connection;
        let to_phop = is_on(self.failed_links, connection.phop);
        let to_nhop = connection.nhop.is_some_and(|nhop| is_on(self.failed_links, nhop));
        // RFC 3473, section 9: a fault of the control channel leaves a circuit alone.
        if (to_phop || to_nhop) && !connection.is_circuit() {
            return connections.act(id, ConnectionAction::LoseLinks { to_phop, to_nhop });
        }
        if is_on(self.returned_links, connection.phop) && !connection.has_phop() {
            connections.act(id, ConnectionAction::RegainPhop);
        }
        if self.reroutes && connection.phase != Phase::Waiting && connections.has_another_next_hop(id) {
            connections.act(id, ConnectionAction::ResendPath);
        }
    }
}

fn is_on(links: LinkSet, neighbor: NeighborKey) -> bool {
    links.checked_shr(neighbor.link().0.into()).is_some_and(|bits| bits & 1 != 0)
}

#[cfg(test)]
mod tests {
    use rsvpx_wire::MessageType::{PathErr, PathTear, ResvTear};

    use super::*;
    use crate::test_kit::*;

    #[test]
    fn a_failed_link_ends_its_connections_and_tells_the_other_side() {
        for (link, expected) in [(WEST, vec![(EAST, PathTear)]), (EAST, vec![(WEST, ResvTear), (WEST, PathErr)])] {
            let (mut core, mut repair, mut after) = (control_core(settings()), Repair::NONE, network());
            establish(&mut core, &Sample::path(1, 10), 10);
            after.links[link.index()].up = false;
            repair.follow(core.machine().routing(), &Routing::new(&settings(), &after), at(0));
            assert_eq!(repair.next_deadline(), at(0));
            repair.run(&mut core);
            assert_eq!((sent(&mut core), entry(&core, 1)), (expected, None));
        }
    }
}
