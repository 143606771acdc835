//! After the network has changed: a sweep over the connections, a few in each turn.

use std::time::Duration;

use rsvpx_wire::ErrorCode;

use crate::counters::Event;
use crate::engine::Engine;

use crate::tables::connection::Phase;
use crate::tables::neighbors::PeerKey;
use crate::tables::routing::Routing;
use crate::tables::state::EntryId;
use crate::time::Time;

/// W of RFC 2205, 3.6: routing gets this long to settle.
const SETTLING_TIME: Duration = Duration::from_secs(2);
const ENTRIES_PER_TURN: usize = 64;

pub(crate) struct Repair {
    /// The next entry to look at, while a sweep is under way.
    position: Option<usize>,
    /// What this sweep looks for: a bit for each link that has failed, and whether routes have changed.
    failed_links: u64,
    reroutes: bool,
    reroute_at: Time,
}

impl Repair {
    pub(crate) const NONE: Self = Self { position: None, failed_links: 0, reroutes: false, reroute_at: Time::NEVER };

    pub(crate) fn follow(&mut self, before: &Routing, after: &Routing, now: Time) {
        let failed = after.links_failed_since(before);
        if failed != 0 {
            (self.position, self.failed_links) = (Some(0), self.failed_links | failed);
        }
        if after.routes_differ_from(before) {
            self.reroute_at = self.reroute_at.min(now + SETTLING_TIME);
        }
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Time {
        if self.position.is_some() { Time::default() } else { self.reroute_at }
    }

    fn has_failed(&self, peer: PeerKey) -> bool {
        self.failed_links.checked_shr(peer.link().0.into()).is_some_and(|bits| bits & 1 != 0)
    }
}

impl Engine {
    #[cold]
    pub(crate) fn sweep(&mut self) {
        let start = self.repair.position.unwrap_or_else(|| {
            (self.repair.reroutes, self.repair.reroute_at) = (true, Time::NEVER);
            0
        });
        self.repair.position = Some(start + ENTRIES_PER_TURN);
        for position in start..start + ENTRIES_PER_TURN {
            let Some(id) = self.state.at(position) else {
                self.repair = Repair { reroute_at: self.repair.reroute_at, ..Repair::NONE };
                break;
            };
            self.review(id);
        }
    }

    fn review(&mut self, id: EntryId) {
        let connection = self.state[id].connection;
        if !connection.is_live() {
            return;
        }
        let cut_before = self.repair.has_failed(connection.upstream);
        let cut_after = connection.downstream.is_some_and(|peer| self.repair.has_failed(peer));
        // RFC 3473, section 9: a fault of the control channel leaves a circuit alone.
        if (cut_before || cut_after) && !connection.is_circuit() {
            self.cut(id, cut_before, cut_after);
        } else if self.repair.reroutes && connection.phase != Phase::Waiting && self.has_another_next_hop(id) {
            self.resend_path(id, true);
        }
        if self.is_software {
            self.release_if_empty(connection.session);
        }
    }

    /// Ends a connection, and tells the neighbours that can still be reached.
    fn cut(&mut self, id: EntryId, cut_before: bool, cut_after: bool) {
        self.counters.note(Event::LinkFailed);
        if !cut_before {
            // For routers that do not know Path_State_Removed.
            self.tear_reservation(id, None);
            self.abandon_path(id, ErrorCode::NO_ROUTE);
        }
        if cut_after { self.remove(id) } else { self.tear_path(id, None) }
    }

    fn has_another_next_hop(&mut self, id: EntryId) -> bool {
        let entry = self.state[id].clone();
        let onward = self.next_hop(entry.connection.session, entry.connection.upstream, &entry.stored.path());
        !onward.is_ok_and(|onward| onward.map(|onward| onward.next.peer) == entry.connection.downstream)
    }
}
