//! The control thread's part in fast reroute (RFC 4090). The threads that own the connections choose their bypasses and
//! repair them. This feature gives them bypasses to choose from, and has them look again when something has changed.
//!
//! | File | Job |
//! | --- | --- |
//! | This one | The feature's timers, and its table walk |
//! | `bypasses` | Making the bypasses that LSPs need, publishing them, and removing them |
//! | `managed` | One bypass, as it follows its tunnel and the database |
//! | `sizing` | The bandwidth of an automatic bypass |
//! | `failures` | When a failed next hop counts as working again |
//! | `report` | What `show connections` says of a connection's protection |

mod bypasses;
mod failures;
mod managed;
mod report;
mod sizing;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::services::walk::{ConnectionAction, Connections, Visitor, Walker};
use rsvpx_datapath::tables::connection::Reservation;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::protection::{BypassIndex, NextHopIndex};
use rsvpx_datapath::time::Time;
use rsvpx_te::{HeadEnd, LocalNode, TrafficEngineering};

use self::bypasses::BypassPool;
use self::failures::FailedNextHops;
pub(crate) use self::report::describe_protection;

/// How often the switch looks for automatic bypasses that no LSP needs, or that have too much bandwidth.
const TIDYING_PERIOD: Duration = Duration::from_mins(1);

pub(crate) struct Protection {
    shared: Arc<Shared>,
    pool: BypassPool,
    failed: FailedNextHops,
    /// When the bypasses next need attention, apart from the head end's news and the other threads' needs.
    pool_due: Time,
    tidy_at: Time,
    /// What the next review is to do, if one is wanted.
    wanted_review: Option<Review>,
    is_reviewing: bool,
    /// Whether the last review has shown which bypasses no LSP needs.
    has_survey: bool,
    is_stopping: bool,
}

/// The table walk that brings the connections in line with the shared next hops and the bypasses.
#[derive(Default)]
pub(crate) struct Review {
    /// The next hops that had failed at the start. At the end, all their connections are marked as repaired.
    failed: Vec<NextHopIndex>,
    /// The next hops that work again, and that their repaired connections are to try.
    recovered: Vec<NeighborKey>,
    /// The bypasses that had no tunnel any more at the start. At the end, no connection has them.
    retired: Vec<BypassIndex>,
    /// Whether the switch has become a point of local repair, so that any connection may want a bypass.
    visits_all: bool,
    /// Whether the review is to show which bypasses no LSP needs.
    is_survey: bool,
}

impl Visitor for Review {
    fn step(&mut self, walker: &mut Walker, connections: &mut dyn Connections) -> bool {
        walker.visit_next(connections, |connections, id| {
            let connection = &connections.state()[id].connection;
            if connection.is_repaired() && connection.nhop.is_some_and(|nhop| self.recovered.contains(&nhop)) {
                connections.act(id, ConnectionAction::ResendPath);
            }
            if self.visits_all || matches!(connections.state()[id].connection.reservation, Reservation::Protected(_)) {
                connections.act(id, ConnectionAction::ReviewProtection);
            }
        })
    }
}

impl Protection {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        let has_failures = shared.shared_next_hops.iter().any(|it| it.has_failed);
        Self {
            pool: BypassPool::new(shared.clone()),
            failed: FailedNextHops::default(),
            pool_due: if shared.settings.is_warm_start { Time::default() } else { Time::NEVER },
            tidy_at: Time::NEVER,
            wanted_review: has_failures.then(Review::default),
            is_reviewing: false,
            has_survey: false,
            is_stopping: false,
            shared,
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        let bypasses = &self.shared.bypasses;
        match bypasses.needs.is_empty() && !bypasses.lacks_bandwidth.load(Relaxed) {
            true => self.pool_due.min(self.tidy_at).min(self.failed.next_deadline()),
            false => Time::default(),
        }
    }

    /// A failed next hop may work again.
    pub(crate) fn review_next_hops(&mut self) {
        self.failed.look_again();
    }

    pub(crate) fn note_network_change(&mut self) {
        self.review_next_hops();
        if !self.pool.is_empty() {
            self.pool_due = Time::default();
        }
    }

    /// `is_two_way` tells whether the Hellos with a neighbour, if there are any, pass in both directions.
    pub(crate) fn run(
        &mut self,
        te: &mut TrafficEngineering,
        node: &LocalNode<'_>,
        is_two_way: impl Fn(NeighborKey) -> bool,
    ) {
        let (now, shared) = (node.now(), self.shared.clone());
        te.head_end(now).take_bypass_news();
        shared.bypasses.lacks_bandwidth.store(false, Relaxed);
        while let Some(need) = shared.bypasses.needs.pop() {
            if !self.is_stopping {
                self.pool.add(need);
            }
        }
        if std::mem::take(&mut self.has_survey) {
            self.pool.remove_unneeded(te.head_end(now));
        }
        if self.tidy_at <= now {
            self.tidy_at = Time::NEVER;
            self.review_next_hops();
            if self.pool.begin_tidying() {
                self.review().is_survey = true;
            }
        }
        let could_protect = shared.bypasses.load().can_protect();
        let (has_changed, due) = self.pool.follow(te, node);
        self.pool_due = due;
        if has_changed {
            self.review().visits_all |= shared.bypasses.load().can_protect() && !could_protect;
        }
        if !self.pool.is_empty() {
            self.tidy_at = self.tidy_at.min(now + TIDYING_PERIOD);
        }
        let works =
            |nhop: NeighborKey| shared.carriers.is_up(nhop.link(), node.routing.link(nhop.link())) && is_two_way(nhop);
        for nhop in self.failed.take_recovered(&shared.shared_next_hops, now, works) {
            self.review().recovered.push(nhop);
        }
    }

    /// Ends the automatic bypasses, and makes no more.
    pub(crate) fn stop(&mut self, head_end: &mut HeadEnd) {
        self.is_stopping = true;
        self.pool.remove_automatic(head_end, |_| true);
    }

    fn review(&mut self) -> &mut Review {
        self.wanted_review.get_or_insert_default()
    }

    pub(crate) fn next_walk_due(&self) -> Time {
        let is_wanted = self.wanted_review.is_some() || self.shared.shared_next_hops.has_new_failure();
        if is_wanted && !self.is_reviewing { Time::default() } else { Time::NEVER }
    }

    /// No further review is given until this one is concluded.
    pub(crate) fn next_review(&mut self, now: Time) -> Option<Review> {
        if self.next_walk_due() > now {
            return None;
        }
        self.is_reviewing = true;
        self.shared.shared_next_hops.take_new_failure();
        let failed = self.failed.take_new(&self.shared, now);
        Some(Review { failed, retired: self.pool.retired(), ..self.wanted_review.take().unwrap_or_default() })
    }

    pub(crate) fn conclude_review(&mut self, review: Review, now: Time) {
        self.is_reviewing = false;
        self.failed.note_repaired(&review.failed);
        self.has_survey |= review.is_survey;
        self.pool.forget(&review.retired);
        if review.is_survey || !review.retired.is_empty() {
            self.pool_due = now;
        }
    }
}
