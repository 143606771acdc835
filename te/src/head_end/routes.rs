//! A tunnel whose route is selected: it asks for one before each Path, and perhaps for another after a refusal.

use rsvpx_admission::Priorities;
use rsvpx_datapath::Method;
use rsvpx_datapath::tables::connection::ConnectionName;

use super::messages;
use super::request::Request;
use super::state::HeadEnd;
use super::tunnel::{TunnelPhase, TunnelRecord};
use crate::report::Failure;
use crate::selection::{FoundRoute, RouteRequest};

impl HeadEnd {
    /// Whether a full link could still take the request, by deferral or preemption.
    fn may_wait(&self, request: &Request) -> bool {
        !request.defer.unwrap_or(self.shared.settings.deferral.default).is_zero()
            || request.priorities.setup < Priorities::LOWEST
    }

    pub(super) fn request_route(&mut self, id: u16) {
        let tunnel @ TunnelRecord { request, search, lsp_id, .. } = &self.tunnels[&id];
        let method = request.method();
        self.route_requests.push_back(RouteRequest {
            name: tunnel.name(&self.shared),
            method,
            bandwidth: request.rate(),
            is_lenient: search.is_last_resort
                || request.schedule.is_some()
                || method == Method::Probe && self.may_wait(request),
            avoided: search.avoided.clone(),
            path: if method == Method::Flood {
                messages::path(&self.shared, tunnel, request, *lsp_id)
            } else {
                Vec::new()
            },
        });
    }

    pub(crate) fn take_route(&mut self, name: ConnectionName, found: Option<FoundRoute>) {
        let (id, now) = (name.0.id(), self.now);
        let is_awaited = |tunnel: &TunnelRecord| {
            matches!(tunnel.stage, TunnelPhase::Signaling { .. })
                && tunnel.lacks_a_route()
                && tunnel.name(&self.shared) == name
        };
        if !self.tunnels.get(&id).is_some_and(is_awaited) {
            return;
        }
        let tunnel = self.tunnel(id);
        if found.is_none() {
            let failure = Failure::no_route(tunnel.request.method(), tunnel.search.avoided.len());
            return if self.take_last_resort(id) { self.request_another_route(id) } else { self.fail(id, failure) };
        }
        tunnel.search.found = found;
        if let Some(timed) = &mut tunnel.timed {
            timed.keep_ahead(&tunnel.request, now);
        }
        self.send_path(id);
    }

    /// Returns whether a tunnel that has been refused tries another route.
    pub(super) fn try_another_route(&mut self, id: u16, failure: &Failure) -> bool {
        let own = self.shared.settings.router_id;
        let TunnelRecord { request, search, stage, timed, .. } = self.tunnel(id);
        if timed.is_some_and(|it| it.granted.is_some()) {
            return false;
        }
        let (Method::Spf(tries @ 2..), Some(found), TunnelPhase::Signaling { .. }, false) =
            (request.method(), &search.found, stage, search.is_last_resort)
        else {
            return false;
        };
        let nodes = [own].into_iter().chain(found.steps.iter().map(|step| step.router_id));
        let Some((_, &refusing)) = nodes.zip(&found.steps).find(|&(node, _)| Some(node) == failure.node) else {
            return false;
        };
        search.avoided.push(refusing);
        let tries_again = search.avoided.len() < tries.into() || self.take_last_resort(id);
        if tries_again {
            self.request_another_route(id);
        }
        tries_again
    }

    fn take_last_resort(&mut self, id: u16) -> bool {
        let TunnelRecord { request, search, .. } = &self.tunnels[&id];
        let may_help = request.method() == Method::Flood || !search.avoided.is_empty();
        let takes_it = may_help && !search.is_last_resort && self.may_wait(request) && request.schedule.is_none();
        if takes_it {
            let search = &mut self.tunnel(id).search;
            (search.is_last_resort, search.avoided) = (true, Vec::new());
        }
        takes_it
    }

    /// Asks for a route for a new LSP, which must come up within the first LSP's timeout.
    fn request_another_route(&mut self, id: u16) {
        self.end_lsp(id, self.tunnels[&id].lsp_id);
        let lsp_id = self.new_lsp_id();
        let tunnel = self.tunnel(id);
        (tunnel.lsp_id, tunnel.search.found) = (lsp_id, None);
        self.request_route(id);
    }
}
