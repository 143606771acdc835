//! A tunnel whose route is selected: it asks for one before each Path, and perhaps for another after a refusal.

use rsvpx_admission::Priorities;
use rsvpx_datapath::Method;
use rsvpx_datapath::tables::connection::ConnectionName;

use super::messages;
use super::request::Request;
use super::state::HeadEnd;
use super::tunnel::{LspOrder, LspRole, Purpose, RouteSearch, TunnelRecord};
use crate::report::Failure;
use crate::selection::{FoundRoute, LspNews, NoRoute, Obstacle, RouteRequest};

/// The most routes that one search by `cspf` tries.
const CSPF_TRIES: usize = 8;

impl HeadEnd {
    /// Whether a full link could still take the request, by deferral or preemption.
    fn may_wait(&self, request: &Request) -> bool {
        self.may_be_deferred(request) || request.priorities.setup < Priorities::LOWEST
    }

    fn may_be_deferred(&self, request: &Request) -> bool {
        !request.defer.unwrap_or(self.shared.settings.deferral.default).is_zero()
    }

    /// What has become of the LSPs with selected routes since the last call.
    pub(crate) fn take_lsp_news(&mut self) -> Vec<LspNews> {
        self.bookings.take_news()
    }

    /// The link-state database has changed, so a tunnel that has found no route may find one now.
    pub(crate) fn topology_changed(&mut self) {
        self.unrouted.note_change(self.now);
        self.has_bypass_news = true;
    }

    pub(super) fn request_route(&mut self, id: u16, role: LspRole) {
        let obstacles = self.obstacles(id, self.tunnels[&id].order(role).search.leniency);
        let (_, search) = self.tunnel(id).order_mut(role);
        (search.obstacles, search.is_pending) = (obstacles, true);
        self.route_requests.push_back(self.route_request(&self.tunnels[&id], role));
    }

    pub(super) fn route_request(&self, tunnel: &TunnelRecord, role: LspRole) -> RouteRequest {
        let order @ LspOrder { request, search, lsp_id } = tunnel.order(role);
        let method = request.method();
        // To a probe, the bandwidth that a successor will share with the present LSP looks taken.
        let may_fit_anyway = role == LspRole::Successor || self.may_wait(request);
        let present = tunnel.order(LspRole::Present);
        let must_be_better = tunnel.purpose(role) == Some(Purpose::Reoptimization) && !search.is_reroute;
        // Even if the LSPs share nothing, the tunnel's own bandwidth must not make its present route look full.
        let counts_on_present = role == LspRole::Successor && (request.is_shared() || must_be_better);
        let (mut avoided, mut obstacles) = (Vec::new(), search.obstacles.clone());
        for link in &search.refused {
            match link {
                Obstacle::Link(step) => avoided.push(*step),
                _ => obstacles.push(link.clone()),
            }
        }
        RouteRequest {
            setup_priority: request.priorities.setup,
            hops: request.route.clone(),
            constraints: request.constraints.clone(),
            shared_with: counts_on_present.then(|| present.booking()).flatten(),
            to_beat: must_be_better.then(|| present.steps().to_vec()),
            name: tunnel.name(&self.shared, lsp_id),
            method,
            bandwidth: request.rate(),
            is_lenient: search.is_last_resort
                || request.schedule.is_some()
                || method == Method::Probe && may_fit_anyway,
            avoided,
            obstacles,
            path: if method == Method::Flood { messages::path(&self.shared, tunnel, order) } else { Vec::new() },
        }
    }

    pub(crate) fn take_route(&mut self, name: ConnectionName, found: Result<FoundRoute, NoRoute>) {
        let (id, now) = (name.0.id(), self.now);
        let Some(tunnel) = self.tunnels.get(&id) else { return };
        let awaits_it = |&role: &LspRole| {
            let order = tunnel.order(role);
            tunnel.is_searching(role) && order.lacks_a_route() && tunnel.name(&self.shared, order.lsp_id) == name
        };
        let Some(role) = [LspRole::Present, LspRole::Successor].into_iter().find(awaits_it) else { return };
        let tunnel = self.tunnel(id);
        tunnel.order_mut(role).1.is_pending = false;
        let is_reoptimizing = tunnel.purpose(role) == Some(Purpose::Reoptimization);
        tunnel.order_mut(role).1.found = match found {
            Err(NoRoute::NoBetter) if is_reoptimizing => return self.stay_on_route(id),
            Ok(found) if is_reoptimizing && !tunnel.is_worth_a_move(&found.steps) => return self.stay_on_route(id),
            Ok(found) => Some(found),
            Err(why) => return self.take_no_route(id, role, &why),
        };
        if let Some(timed) = &mut tunnel.timed {
            timed.keep_ahead(&tunnel.request, now);
        }
        self.send_path(id);
    }

    fn take_no_route(&mut self, id: u16, role: LspRole, why: &NoRoute) {
        let LspOrder { request, search, .. } = self.tunnels[&id].order(role);
        let failure = match (&search.cause, why) {
            (Some(cause), _) => cause.clone().without_another_route(),
            _ if search.is_reroute && !search.obstacles.is_empty() => Failure::no_detour(request.method()),
            (_, NoRoute::Explained(no_path)) => Failure::no_path(request.method(), no_path),
            _ => Failure::no_route(request.method(), search.refused.len()),
        };
        if self.relax(id, role) || self.take_last_resort(id, role) {
            self.request_another_route(id, role);
        } else if !self.fall_back_to_present_route(id, role) {
            self.give_up(id, role, failure);
        }
    }

    /// Returns whether the search has given up some of its obstacles.
    fn relax(&mut self, id: u16, role: LspRole) -> bool {
        let Some(leniency) = self.next_leniency(id, role) else { return false };
        self.tunnel(id).order_mut(role).1.leniency = leniency;
        true
    }

    /// Returns whether an LSP that was refused on its way around obstacles tries a way through them. A reroute leaves
    /// that to its next try.
    pub(super) fn relax_after_refusal(&mut self, id: u16, role: LspRole, failure: &Failure) -> bool {
        let tunnel = &self.tunnels[&id];
        let has_later_tries = role == LspRole::Successor && tunnel.is_only_rerouting();
        let is_granted = tunnel.timed.is_some_and(|it| it.granted.is_some());
        if failure.node.is_none() || has_later_tries || is_granted || !tunnel.is_searching(role) {
            return false;
        }
        if !self.relax(id, role) {
            return self.fall_back_to_present_route(id, role);
        }
        self.request_another_route(id, role);
        true
    }

    /// Returns whether a `modify` that has found no way around the obstacles is made on the tunnel's route instead.
    fn fall_back_to_present_route(&mut self, id: u16, role: LspRole) -> bool {
        let tunnel = &self.tunnels[&id];
        let LspOrder { request, search, .. } = tunnel.order(role);
        let is_modify = role == LspRole::Successor && search.is_reroute && tunnel.is_changing_request();
        let has_a_route = request.method() != Method::Ip && tunnel.search.found.is_some();
        if !is_modify || !has_a_route || !request.is_routed_like(&tunnel.request) {
            return false;
        }
        let present_route = tunnel.present_route();
        *self.renew_lsp(id, role) = present_route;
        self.send_path(id);
        true
    }

    /// Returns whether an LSP that has been refused on this link tries another route.
    pub(super) fn try_another_route(&mut self, id: u16, role: LspRole, link: Obstacle, failure: &Failure) -> bool {
        let tunnel = self.tunnel(id);
        if tunnel.timed.is_some_and(|it| it.granted.is_some()) || !tunnel.is_searching(role) {
            return false;
        }
        // A reoptimization tries one path only. If the refusing link is on the present route too, avoiding that link
        // would make a worse path look better.
        if tunnel.purpose(role) == Some(Purpose::Reoptimization) {
            return false;
        }
        let method = tunnel.order(role).request.method();
        let (_, search) = tunnel.order_mut(role);
        let tries = match method {
            Method::Spf(tries @ 2..) => tries.into(),
            Method::Cspf => CSPF_TRIES,
            _ => return false,
        };
        // A link comes up twice if the database does not know the address by which a node has named itself.
        if search.is_last_resort || search.refused.contains(&link) {
            return false;
        }
        search.refused.push(link);
        if method == Method::Cspf {
            search.cause = Some(failure.clone());
        }
        let tries_again = search.refused.len() < tries || self.take_last_resort(id, role);
        if tries_again {
            self.request_another_route(id, role);
        }
        tries_again
    }

    fn take_last_resort(&mut self, id: u16, role: LspRole) -> bool {
        let tunnel = &self.tunnels[&id];
        let LspOrder { request, search, .. } = tunnel.order(role);
        let may_help = match request.method() {
            _ if tunnel.purpose(role) == Some(Purpose::Reoptimization) => false,
            // A flood cannot count on the bandwidth that a successor will share with the present LSP.
            Method::Flood => role == LspRole::Successor || self.may_wait(request),
            Method::Spf(2..) => !search.refused.is_empty() && self.may_wait(request),
            // `cspf` has already counted the bandwidth that the LSP can preempt.
            Method::Cspf => self.may_be_deferred(request),
            _ => false,
        };
        let takes_it = may_help && !search.is_last_resort && request.schedule.is_none();
        if takes_it {
            let (_, search) = self.tunnel(id).order_mut(role);
            (search.is_last_resort, search.refused) = (true, Vec::new());
        }
        takes_it
    }

    /// Asks for a route for a new LSP, which must come up within the first LSP's timeout.
    fn request_another_route(&mut self, id: u16, role: LspRole) {
        self.renew_lsp(id, role).found = None;
        self.request_route(id, role);
    }

    /// Ends an LSP, and gives its place to one with a new ID.
    fn renew_lsp(&mut self, id: u16, role: LspRole) -> &mut RouteSearch {
        self.end_lsp(id, role);
        let new_id = self.new_lsp_id();
        let tunnel = self.tunnel(id);
        if role == LspRole::Present {
            tunnel.reroute.forget_requests();
        }
        let (lsp_id, search) = tunnel.order_mut(role);
        *lsp_id = new_id;
        search
    }

    /// The tunnel stands if only its successor has failed.
    pub(super) fn give_up(&mut self, id: u16, role: LspRole, failure: Failure) {
        match role {
            LspRole::Present => self.fail(id, failure),
            LspRole::Successor => self.fail_change(id, failure),
        }
    }
}
