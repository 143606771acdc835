//! Connect and disconnect.

use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::{Method, Switching};

use super::request::{Caller, Rejection, Request, TunnelSelector};
use super::state::{HeadEnd, next_free};
use super::tunnel::{LspRole, RouteSearch, TunnelRecord};
use crate::report::TunnelState;
use crate::selection::RouteRequest;

/// Beyond this many messages that wait for the workers, no tunnel is added.
pub(super) const MAX_UNSENT: usize = 4096;

impl HeadEnd {
    pub fn connect(&mut self, request: Request, routing: &Routing, caller: Caller) {
        let request = self.with_method(request);
        let totals = (self.tunnels.len() + 1, self.by_prefix.len() + request.prefixes.len());
        match self.check_beside(&request, routing, |_| true, totals) {
            Err(rejection) => self.answers.push((caller, Err(rejection))),
            Ok(()) if self.unsent.len() + self.route_requests.len() >= MAX_UNSENT => {
                self.answers.push((caller, Err(Rejection::Busy)))
            }
            Ok(()) => _ = self.add(request, caller),
        }
    }

    /// Returns the tunnel's ID.
    pub(super) fn add(&mut self, request: Request, caller: Caller) -> u16 {
        let id = next_free(self.last_id, |id| !self.tunnels.contains_key(&id));
        self.insert(TunnelRecord::new(id, request, caller, self.now));
        // A file may have all the tunnels that there can be, so those go out at the timers' pace.
        if self.tunnels[&id].request.keep_up {
            self.set_timer(id, self.now)
        } else {
            self.signal(id, RouteSearch::default())
        }
        id
    }

    pub(super) fn insert(&mut self, tunnel: TunnelRecord) {
        let TunnelRecord { id, ref request, .. } = tunnel;
        self.last_id = id;
        self.by_name.extend(request.name.iter().map(|name| (name.clone(), id)));
        self.by_prefix.extend(request.prefixes.iter().map(|&prefix| (prefix, id)));
        self.bypass_ids.extend(request.bypass.map(|_| id));
        self.tunnels.insert(id, tunnel);
        self.note_change(id);
    }

    pub(super) fn with_method(&self, request: Request) -> Request {
        Request { routing: Some(request.method_or(self.shared.settings.selection.method)), ..request }
    }

    fn can_route_by(&self, method: Method) -> bool {
        let settings = &self.shared.settings;
        let has_peers = settings.links.iter().any(|link| link.peer.is_some());
        method.is_possible(has_peers, settings.selection.igp.is_some())
    }

    /// What a new `cspf` tunnel would ask of route selection, but without the obstacles that it only prefers to avoid.
    pub(crate) fn check_for_path(&self, request: &Request) -> Result<RouteRequest, Rejection> {
        let request = Request { routing: Some(Method::Cspf), ..request.clone() };
        request.check()?;
        request.check_te_class(self.shared.settings.te_classes)?;
        if request.destination == self.shared.settings.router_id {
            return Err(Rejection::OwnAddress(request.destination));
        }
        if !self.can_route_by(Method::Cspf) {
            return Err(Rejection::NoPeers);
        }
        Ok(self.route_request(&TunnelRecord::new(0, request, Box::new(drop), self.now), LspRole::Present))
    }

    /// Checks a request beside the tunnels that stay. With the request, there would be so many `tunnels` and
    /// `prefixes`.
    pub(super) fn check_beside(
        &self,
        request: &Request,
        routing: &Routing,
        stays: impl Fn(u16) -> bool,
        (tunnels, prefixes): (usize, usize),
    ) -> Result<(), Rejection> {
        request.check()?;
        request.check_te_class(self.shared.settings.te_classes)?;
        let carrier =
            |&prefix| Some(Rejection::PrefixTaken(prefix, *self.by_prefix.get(&prefix).filter(|&&id| stays(id))?));
        Err(if self.shared.settings.switching != Switching::Mpls {
            Rejection::NotMpls
        } else if routing.is_local(request.destination) {
            Rejection::OwnAddress(request.destination)
        } else if !self.can_route_by(request.method()) {
            Rejection::NoPeers
        } else if let Some(&id) = request.name.as_ref().and_then(|name| self.by_name.get(name)).filter(|&&id| stays(id))
        {
            Rejection::NameTaken(id)
        } else if let Some(taken) = request.prefixes.iter().find_map(carrier) {
            taken
        } else if tunnels > Request::MAX_TUNNELS {
            Rejection::TooManyTunnels
        } else if prefixes > Request::MAX_PREFIXES {
            Rejection::TooManyPrefixes
        } else {
            return Ok(());
        })
    }

    pub fn disconnect(&mut self, selection: &TunnelSelector, caller: Caller) {
        let ended = self.select(selection).map(|ids| ids.into_iter().map(|id| self.remove(id, TunnelState::Ended)));
        let ended = ended.map(Iterator::collect);
        self.answers.push((caller, ended));
    }

    pub(super) fn select(&self, selection: &TunnelSelector) -> Result<Vec<u16>, Rejection> {
        let ids: Vec<u16> = match selection {
            TunnelSelector::All => {
                let ordered = self.tunnels.values().filter(|tunnel| !tunnel.request.is_automatic_bypass());
                return Ok(ordered.map(|tunnel| tunnel.id).collect());
            }
            TunnelSelector::Id(id) => self.tunnels.get(id).map(|tunnel| tunnel.id).into_iter().collect(),
            TunnelSelector::Name(name) => self.by_name.get(name).copied().into_iter().collect(),
            TunnelSelector::Destination(destination) => {
                let there = self.tunnels.values().filter(|tunnel| tunnel.request.destination == *destination);
                there.filter(|tunnel| tunnel.request.bypass.is_none()).map(|tunnel| tunnel.id).collect()
            }
        };
        match ids.len() {
            0 => Err(Rejection::NoSuchTunnel),
            1 => Ok(ids),
            several => Err(Rejection::Ambiguous(several)),
        }
    }
}
