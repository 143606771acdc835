//! The requests to move that one tunnel has yet to meet, and when it may try next.

use std::time::Duration;

use rsvpx_datapath::time::Time;

use super::leniency::Leniency;
use super::reroute_request::RerouteRequest;
use crate::selection::Obstacle;

/// A tunnel remembers this many different requests, and forgets the oldest for another.
const MAX_REQUESTS: usize = 8;
/// Soft preemptions cut the back-off short at most this often, so that they cannot make the tunnel spin.
const URGENT_SPACING: Duration = Duration::from_secs(1);

/// Which of a tunnel's LSPs is meant.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LspRole {
    Present,
    Successor,
}

pub(super) struct OpenRequest {
    pub(super) request: RerouteRequest,
    /// A request about a successor only adds an obstacle to the next try.
    pub(super) about: LspRole,
    pub(super) until: Time,
}

impl OpenRequest {
    fn is_urgent(&self) -> bool {
        self.about == LspRole::Present && self.request.is_soft_preemption()
    }
}

#[derive(Default)]
pub(super) struct Reroute {
    /// The requests that the tunnel has yet to meet, the oldest first.
    pub(super) open: Vec<OpenRequest>,
    /// Successful tries count too, so that a node which objects to every new LSP cannot make the tunnel spin.
    pub(super) tries: u32,
    pub(super) not_before: Time,
    urgent_not_before: Time,
    /// The leniency with which the next try starts.
    pub(super) leniency: Leniency,
    /// How often the tunnel has moved on request.
    pub(super) moves: u32,
}

impl Reroute {
    pub(super) fn requests(&self) -> impl DoubleEndedIterator<Item = &RerouteRequest> {
        self.open.iter().map(|it| &it.request)
    }

    /// Whether the present LSP has been preempted softly, and will soon be ended.
    pub(super) fn is_urgent(&self) -> bool {
        self.open.iter().any(OpenRequest::is_urgent)
    }

    pub(super) fn is_for_maintenance(&self) -> bool {
        self.open.iter().any(|it| it.about == LspRole::Present && it.request.is_maintenance())
    }

    pub(super) fn forget_requests(&mut self) {
        self.retain(|_| false);
    }

    /// A new LSP has become the present one. Maintenance that its search has not `avoided` is still to be left.
    pub(super) fn note_new_lsp(&mut self, is_reroute: bool, avoided: &[Obstacle]) {
        self.moves = self.moves.saturating_add(is_reroute.into());
        self.open.iter_mut().for_each(|it| it.about = LspRole::Present);
        let is_avoided = |it: &RerouteRequest| it.obstacle.as_ref().is_some_and(|it| avoided.contains(it));
        self.retain(|it| it.request.is_maintenance() && !is_avoided(&it.request));
    }

    pub(super) fn retain(&mut self, stays: impl Fn(&OpenRequest) -> bool) {
        self.open.retain(stays);
        if self.open.iter().all(|it| it.about == LspRole::Successor) {
            self.open = Vec::new();
        }
        self.leniency = Leniency::default();
    }

    pub(super) fn first_lapse(&self) -> Option<Time> {
        self.open.iter().map(|it| it.until).min()
    }

    pub(super) fn add(&mut self, new: OpenRequest, now: Time) {
        if new.is_urgent() && !self.is_urgent() {
            self.not_before = self.not_before.min(self.urgent_not_before).max(now);
            (self.tries, self.urgent_not_before) = (0, self.not_before + URGENT_SPACING);
        }
        if self.open.len() == MAX_REQUESTS {
            let least_needed = |&at: &usize| (self.open[at].about == LspRole::Present, self.open[at].is_urgent());
            self.open.remove((0..MAX_REQUESTS).min_by_key(least_needed).unwrap_or(0));
        }
        self.open.push(new);
        self.leniency = Leniency::default();
    }
}
