//! Make-before-break (RFC 3209, 4.6.4): a tunnel gets a second LSP, which shares bandwidth with the first, takes its
//! traffic over, and outlives it.

use std::time::Duration;

use rsvpx_datapath::Method;
use rsvpx_datapath::time::Time;

use super::orders::MAX_UNSENT;
use super::request::{Caller, Change, Rejection, Request, TunnelSelector};
use super::state::HeadEnd;
use super::tunnel::{Lsp, LspRole, RouteSearch, Successor, TunnelPhase, TunnelRecord};
use crate::report::Failure;

/// The old LSP stays this long, plus any delay bound that it has, because a PathTear could overtake its last packets.
const DRAINING_TIME: Duration = Duration::from_millis(250);
const MAX_EXTRA_LSPS: usize = 16_384;

impl TunnelRecord {
    pub(super) fn change_deadline(&self) -> Time {
        let unanswered = self.successor.as_ref().map_or(Time::NEVER, |it| it.since + it.request.patience());
        let drained = self.predecessors.front().map_or(Time::NEVER, |&(_, drained)| drained);
        unanswered.min(drained).min(self.reroute_deadline())
    }

    fn adopt(&mut self, Successor { request, lsp_id, search, .. }: Successor) {
        self.reroute.note_new_lsp(search.is_reroute, &search.obstacles);
        (self.request, self.lsp_id, self.search) = (request, lsp_id, RouteSearch { is_reroute: false, ..search });
    }

    /// Whether the successor only answers a request to reroute, so that nobody waits for it.
    pub(super) fn is_only_rerouting(&self) -> bool {
        self.is_searching(LspRole::Successor) && self.caller.is_none()
    }
}

impl HeadEnd {
    /// The caller gets the tunnel with a `failure` if the change has failed, and the old LSP stands.
    pub fn modify(&mut self, which: &TunnelSelector, change: Change, caller: Caller) {
        let (id, request) = match self.changed_request(which, change) {
            Ok(changed) => changed,
            Err(rejection) => return self.answers.push((caller, Err(rejection))),
        };
        let tunnel = self.tunnel(id);
        (tunnel.caller, tunnel.failure) = (Some(caller), None);
        if let TunnelPhase::Waiting { .. } = tunnel.stage {
            tunnel.request = request;
            return self.signal(id);
        }
        // A reroute that is under way gives way, since the changed LSP tries to go around the same obstacles.
        self.end_successor(id);
        self.start_successor(id, request);
    }

    pub(super) fn has_room_for_a_successor(&self) -> bool {
        self.extra_lsps < MAX_EXTRA_LSPS && self.unsent.len() + self.route_requests.len() < MAX_UNSENT
    }

    pub(super) fn start_successor(&mut self, id: u16, request: Request) {
        let search = self.search_for_successor(id);
        let successor = Successor { request, lsp_id: self.new_lsp_id(), since: self.now, search };
        self.tunnel(id).successor = Some(successor);
        self.extra_lsps += 1;
        if self.tunnels[&id].order(LspRole::Successor).lacks_a_route() {
            self.request_route(id, LspRole::Successor);
        }
        self.send_path(id);
        self.arm_timer(id);
    }

    fn changed_request(
        &self,
        which: &TunnelSelector,
        Change { bandwidth, route, .. }: Change,
    ) -> Result<(u16, Request), Rejection> {
        let ids = self.select(which)?;
        let [id] = ids[..] else { return Err(Rejection::Ambiguous(ids.len())) };
        let tunnel @ TunnelRecord { request, stage, successor, .. } = &self.tunnels[&id];
        if request.schedule.is_some() {
            return Err(Rejection::Timed(id));
        }
        if successor.is_some() && !tunnel.is_only_rerouting() || matches!(stage, TunnelPhase::Signaling { .. }) {
            return Err(Rejection::UnderWay(id));
        }
        if !self.has_room_for_a_successor() {
            return Err(Rejection::Busy);
        }
        let routing = if route.is_some() { Some(Method::Ip) } else { request.routing };
        let route = route.unwrap_or_else(|| request.route.clone());
        let changed = Request { bandwidth: bandwidth.unwrap_or(request.bandwidth), routing, route, ..request.clone() };
        changed.check().map(|()| (id, changed))
    }

    pub(super) fn switch_over(&mut self, id: u16, lsp: Lsp) {
        let now = self.now;
        let tunnel = self.tunnel(id);
        let Some(successor) = tunnel.successor.take() else { return };
        let drained = now + DRAINING_TIME + successor.request.max_delay.unwrap_or_default();
        tunnel.predecessors.push_back((tunnel.lsp_id, drained));
        tunnel.adopt(successor);
        (tunnel.search.obstacles, tunnel.failure) = (Vec::new(), None);
        self.set_stage(id, TunnelPhase::Up(lsp));
        self.arm_timer(id);
        self.answer(id);
    }

    /// The present LSP is lost. Returns whether a successor that was to take the tunnel off its route goes on instead.
    pub(super) fn promote_successor(&mut self, id: u16, failure: &Failure) -> bool {
        let Some(successor) = self.tunnel(id).successor.take_if(|it| it.search.is_reroute) else { return false };
        let since = successor.since;
        self.end_lsp(id, LspRole::Present);
        self.extra_lsps -= 1;
        let tunnel = self.tunnel(id);
        log::warn!("{} is down until its new LSP is up: {failure}", tunnel.request.title(id));
        tunnel.adopt(successor);
        tunnel.failure = Some(failure.clone());
        self.set_stage(id, TunnelPhase::Signaling { since });
        self.arm_timer(id);
        true
    }

    pub(super) fn fail_change(&mut self, id: u16, failure: Failure) {
        let is_news = !self.tunnels[&id].is_only_rerouting() || self.note_failed_try(id);
        log::log!(if is_news { log::Level::Warn } else { log::Level::Debug }, "tunnel {id} stays as it was: {failure}");
        self.end_successor(id);
        self.tunnel(id).failure = Some(failure);
        self.arm_timer(id);
        self.answer(id);
    }

    pub(super) fn end_successor(&mut self, id: u16) {
        if self.tunnels[&id].successor.is_some() {
            self.end_lsp(id, LspRole::Successor);
            self.tunnel(id).successor = None;
            self.extra_lsps -= 1;
        }
    }

    pub(super) fn end_predecessors(&mut self, id: u16, until: Time) {
        while let Some((lsp_id, _)) = self.tunnel(id).predecessors.pop_front_if(|&mut (_, drained)| drained <= until) {
            self.send_path_tear(id, lsp_id);
            self.extra_lsps -= 1;
        }
    }

    /// Returns false if the tunnel's timer is due for something other than a change.
    pub(super) fn fire_change_timer(&mut self, id: u16) -> bool {
        if self.tunnels[&id].change_deadline() > self.now {
            return false;
        }
        self.end_predecessors(id, self.now);
        match &self.tunnels[&id].successor {
            Some(Successor { request, since, .. }) if *since + request.patience() <= self.now => {
                self.fail_change(id, Failure::unanswered(request.patience()))
            }
            None if self.tunnels[&id].reroute_deadline() <= self.now => self.fire_reroute_timer(id),
            _ => self.arm_timer(id),
        }
        true
    }
}
