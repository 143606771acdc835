//! A tunnel whose route is selected: it asks for one before each Path, and perhaps for another after a refusal.

use rsvpx_admission::Priorities;
use rsvpx_wire::{RouteHop, Step};

use super::tunnel::{Stage, Tunnel};
use super::{HeadEnd, Request, messages};
use crate::Method;
use crate::report::Failure;
use crate::selection::{Found, Inquiry, Name};

#[derive(Default)]
pub(super) struct Quest {
    pub(super) found: Option<Found>,
    /// The links that have refused it.
    avoided: Vec<Step>,
    /// Nothing has had room, so it takes a route on which it can wait.
    is_last_resort: bool,
}

impl Request {
    pub(super) fn method(&self) -> Method {
        self.routing.unwrap_or_default()
    }

    /// At a switch whose own method is `usual`.
    pub fn method_or(&self, usual: Method) -> Method {
        self.routing.unwrap_or(if self.route.is_empty() { usual } else { Method::Ip })
    }
}

impl Tunnel {
    pub(super) fn lacks_a_route(&self) -> bool {
        self.request.method() != Method::Ip && self.quest.found.is_none()
    }

    /// Of one of its LSPs, which is for `request`.
    pub(super) fn hops(&self, request: &Request) -> Vec<RouteHop> {
        match &self.quest.found {
            Some(found) if request.method() != Method::Ip => {
                found.steps.iter().map(|step| RouteHop::strict(step.address)).collect()
            }
            _ => request.route.clone(),
        }
    }

    /// Whether its Path must not be deferred, since another route is to be tried first.
    pub(super) fn is_impatient(&self) -> bool {
        matches!(self.request.method(), Method::Spf(2..)) && !self.quest.is_last_resort
    }
}

impl HeadEnd {
    /// Whether a full link could still take it.
    fn may_wait(&self, request: &Request) -> bool {
        !request.defer.unwrap_or(self.shared.settings.deferral.default).is_zero()
            || request.priorities.setup < Priorities::LOWEST
    }

    pub(super) fn inquire(&mut self, id: u16) {
        let tunnel @ Tunnel { request, quest, lsp_id, .. } = &self.tunnels[&id];
        let method = request.method();
        self.inquiries.push_back(Inquiry {
            name: tunnel.name(&self.shared),
            method,
            bandwidth: request.rate(),
            is_lenient: quest.is_last_resort
                || request.schedule.is_some()
                || method == Method::Probe && self.may_wait(request),
            avoided: quest.avoided.clone(),
            path: if method == Method::Flood {
                messages::path(&self.shared, tunnel, request, *lsp_id)
            } else {
                Vec::new()
            },
        });
    }

    pub(crate) fn take_route(&mut self, name: Name, found: Option<Found>) {
        let (id, now) = (name.0.id(), self.now);
        let is_awaited = |tunnel: &Tunnel| {
            matches!(tunnel.stage, Stage::Signaling { .. })
                && tunnel.lacks_a_route()
                && tunnel.name(&self.shared) == name
        };
        if !self.tunnels.get(&id).is_some_and(is_awaited) {
            return;
        }
        let tunnel = self.tunnel(id);
        if found.is_none() {
            let failure = Failure::no_route(tunnel.request.method(), tunnel.quest.avoided.len());
            return if self.take_last_resort(id) { self.inquire_again(id) } else { self.fail(id, failure) };
        }
        tunnel.quest.found = found;
        tunnel.appointment.iter_mut().for_each(|it| it.keep_ahead(&tunnel.request, now));
        self.send_path(id);
    }

    /// Returns whether a tunnel that has been refused tries another route.
    pub(super) fn try_another_route(&mut self, id: u16, failure: &Failure) -> bool {
        let own = self.shared.settings.router_id;
        let Tunnel { request, quest, stage, appointment, .. } = self.tunnel(id);
        if appointment.is_some_and(|it| it.granted.is_some()) {
            return false;
        }
        let (Method::Spf(tries @ 2..), Some(found), Stage::Signaling { .. }, false) =
            (request.method(), &quest.found, stage, quest.is_last_resort)
        else {
            return false;
        };
        let nodes = [own].into_iter().chain(found.steps.iter().map(|step| step.router_id));
        let Some((_, &refusing)) = nodes.zip(&found.steps).find(|&(node, _)| Some(node) == failure.node) else {
            return false;
        };
        quest.avoided.push(refusing);
        let tries_again = quest.avoided.len() < tries.into() || self.take_last_resort(id);
        if tries_again {
            self.inquire_again(id);
        }
        tries_again
    }

    fn take_last_resort(&mut self, id: u16) -> bool {
        let Tunnel { request, quest, .. } = &self.tunnels[&id];
        let may_help = request.method() == Method::Flood || !quest.avoided.is_empty();
        let takes_it = may_help && !quest.is_last_resort && self.may_wait(request) && request.schedule.is_none();
        if takes_it {
            let quest = &mut self.tunnel(id).quest;
            (quest.is_last_resort, quest.avoided) = (true, Vec::new());
        }
        takes_it
    }

    /// For a new LSP, within the time that the first had.
    fn inquire_again(&mut self, id: u16) {
        self.end_lsp(id, self.tunnels[&id].lsp_id);
        let lsp_id = self.new_lsp_id();
        let tunnel = self.tunnel(id);
        (tunnel.lsp_id, tunnel.quest.found) = (lsp_id, None);
        self.inquire(id);
    }
}
