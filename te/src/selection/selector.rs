//! Gives each request for a route, and each message of a peer, to its routing method.

use std::net::Ipv4Addr;

use rsvpx_datapath::counters::DropCause;
use rsvpx_datapath::process::SteeredPath;
use rsvpx_datapath::services::admission::Admission;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{LinkId, Method, Settings};
use rsvpx_wire::{Advert, Echo, Message, Probe, Search, Tuple};

use super::cadence::{Cadence, PACE};
use super::cspf::{self, Overlay};
use super::flood::Floods;
use super::link_state::LinkStates;
use super::node::{LinkResources, LocalNode};
use super::obstacles::Obstacle;
use super::probes::Probes;
use super::request::{FoundRoute, LspNews, RouteRequest};
use super::shortest;
use super::steering::best_link;
use super::vectors::Vectors;
use super::work::Work;
use crate::topology::{ComputedPath, IgpDatabase, NoPath, TopologySnapshot, View};

#[derive(Default)]
pub(crate) struct RouteSelector {
    link_states: LinkStates,
    overlay: Overlay,
    vectors: Vectors,
    probes: Probes,
    floods: Floods,
}

impl RouteSelector {
    pub(crate) fn new(settings: &Settings) -> Self {
        let mut selector = Self::default();
        selector.start_updates(settings.selection.method, settings, Time::default());
        selector
    }

    /// Starts to look for a route. The answer goes to the node, now or when the search has ended. Returns the work
    /// that `cspf`, or any search in the IGP's database, has taken.
    pub(crate) fn find_route(&mut self, node: &mut LocalNode<'_>, request: &RouteRequest) -> Work {
        let mut work = Work::default();
        match request.method {
            Method::Ip => node.give_route(request.name, None),
            Method::Cspf => {
                let answer = self.search_database(node, |view, overlay| {
                    cspf::find_route(view, overlay, request, node.now, &mut work)
                });
                node.answer(request.name, answer);
            }
            Method::MinHop | Method::Spf(_) | Method::Lcc => {
                if request.method == Method::Lcc {
                    self.link_states.freshen_own_advert(node);
                }
                let answer = self.search_database(node, |view, _| shortest::find_route(view, node, request, &mut work));
                node.answer(request.name, answer);
            }
            Method::Bdp => {
                let longest = self.vectors.longest_to(request.destination());
                node.give_route(request.name, longest.map(|longest| FoundRoute { longest, ..FoundRoute::default() }));
            }
            Method::Probe => {
                let candidates = self.link_states.candidates(node, request);
                self.probes.start(node, candidates, request);
            }
            Method::Flood => self.floods.start(node, &mut self.link_states, request),
        }
        work
    }

    /// The path that `cspf` would give a request now.
    pub(crate) fn compute_path(
        &mut self,
        node: &LocalNode<'_>,
        request: &RouteRequest,
    ) -> Result<ComputedPath, NoPath> {
        self.search_database(node, |view, overlay| cspf::compute_path(view, overlay, request, node.now))
    }

    /// Before the IGP's first database, only the peers' updates can give a route. A failure then names that cause.
    fn search_database<T, E: From<NoPath>>(
        &mut self,
        node: &LocalNode<'_>,
        search: impl FnOnce(&View<'_>, &mut Overlay) -> Result<T, E>,
    ) -> Result<T, E> {
        let (settings, database) = (&node.shared().settings, self.link_states.database(node));
        let awaited = settings.selection.igp.filter(|_| !database.has_igp());
        let found = node.view(database.whole()).map(|view| search(&view, &mut self.overlay));
        let no_path = match (found, awaited) {
            (Some(found @ Ok(_)), _) | (Some(found), None) => return found,
            (_, Some(igp)) => NoPath::new("no_database", format!("the {igp} database has not been read yet")),
            (None, None) => NoPath::new(
                "unknown_source",
                format!("the traffic-engineering database does not list this switch, {}", settings.router_id),
            ),
        };
        Err(no_path.into())
    }

    /// Takes what the head end knows of its LSPs. Call this before storing an advert that shows those changes.
    pub(crate) fn take_lsp_news(&mut self, node: &LocalNode<'_>, news: Vec<LspNews>) {
        let settings = &node.shared().settings;
        // Until `cspf` is in use, the overlay corrects no link. The first adverts with attributes will be fresh.
        let view = self.is_engineering(settings).then(|| node.view(self.link_states.database(node).whole())).flatten();
        let lag = Overlay::lag_of(&settings.selection);
        news.into_iter().for_each(|item| self.overlay.take_news(item, view.as_ref(), node.now, lag));
    }

    /// Whether the database has bandwidths by priority, from the IGP or from the peers.
    fn is_engineering(&self, settings: &Settings) -> bool {
        settings.selection.igp.is_some() || self.link_states.sends_attributes()
    }

    pub(crate) fn take_igp_database(&mut self, database: IgpDatabase) -> Option<IgpDatabase> {
        self.link_states.database.replace_igp(database)
    }

    pub(crate) fn topology(&mut self, node: &LocalNode<'_>) -> TopologySnapshot {
        self.link_states.database(node).snapshot()
    }

    /// Whether the database would let a path use a link. Without a database, the link counts as listed.
    pub(crate) fn is_listed(&mut self, node: &LocalNode<'_>, link: &Obstacle) -> bool {
        node.view(self.link_states.database(node).whole()).is_none_or(|view| link.is_usable_in(&view))
    }

    /// Whether the database has changed, since the last call, in a way that may give a waiting tunnel a route.
    pub(crate) fn take_improvement(&mut self, settings: &Settings) -> bool {
        self.link_states.database.take_improvement() && self.is_engineering(settings)
    }

    /// Starts the updates that a method needs, and returns their cadence. `None` if the method needs none.
    fn start_updates(&mut self, method: Method, settings: &Settings, now: Time) -> Option<&Cadence> {
        if settings.selection.igp.is_some() && settings.links.iter().all(|link| link.peer.is_none()) {
            return None;
        }
        let cadence = match method {
            Method::Ip => return None,
            Method::Flood if settings.selection.max_detour.is_none() => return None,
            Method::Bdp => &mut self.vectors.cadence,
            Method::MinHop | Method::Spf(_) | Method::Lcc | Method::Probe | Method::Flood => {
                &mut self.link_states.cadence
            }
            Method::Cspf => {
                self.link_states.start_attributes(now);
                &mut self.link_states.cadence
            }
        };
        cadence.wake(now);
        Some(cadence)
    }

    /// Starts the updates that a method needs. If those have only just begun, returns when to ask again.
    pub(crate) fn first_updates_awaited(
        &mut self,
        node: &LocalNode<'_>,
        method: Method,
        destination: Option<Ipv4Addr>,
    ) -> Option<Time> {
        let (settings, now) = (&node.shared().settings, node.now);
        let cadence = self.start_updates(method, settings, now)?;
        let (quiet_at, latest) = cadence.settling(now, settings.selection.search_timeout)?;
        let is_known = destination.is_none_or(|destination| match method {
            Method::Bdp => self.vectors.longest_to(destination).is_some(),
            Method::Probe | Method::Flood => self.link_states.hops(node, None, destination).is_some(),
            Method::Ip | Method::MinHop | Method::Spf(_) | Method::Lcc | Method::Cspf => {
                let graph = self.link_states.database(node).whole();
                node.view(graph).and_then(|view| graph.hops_to(graph.router_with(destination)?)[view.own]).is_some()
            }
        });
        (!is_known || quiet_at > now).then(|| quiet_at.max(now + PACE).min(latest))
    }

    pub(crate) fn hear_peer(
        &mut self,
        node: &mut LocalNode<'_>,
        from: NeighborKey,
        message: &Message<'_>,
    ) -> Result<(), DropCause> {
        let (link, own) = (node.peers().link_of(from).ok_or(DropCause::NotAllowed)?, node.shared().settings.enterprise);
        let name = message.session().zip(message.sender()).ok_or(DropCause::MissingObject);
        for object in message.mandatory_private() {
            if Advert::parse(object, own).is_some() {
                self.link_states.hear_advert(node, link, object, message)?;
            } else if let Some(search) = Search::parse(object, own) {
                self.floods.hear_search(node, &mut self.link_states, link, name?, search, message);
            } else if let Some(echo) = Echo::parse(object, own) {
                self.floods.hear_echo(node, link, name?, echo);
            } else if let Some(probe) = Probe::parse(object, own) {
                self.probes.hear_probe(node, name?, probe);
            } else {
                let (validity, tuples) = Tuple::parse_vector(object, own).ok_or(DropCause::UnknownObject)?;
                self.vectors.hear_vector(node, link, validity, &tuples.collect::<Vec<_>>())?;
            }
        }
        Ok(())
    }

    pub(crate) fn next_deadline(&self) -> Time {
        let updates = self.link_states.cadence.next_deadline().min(self.vectors.cadence.next_deadline());
        updates.min(self.probes.next_deadline()).min(self.floods.next_deadline())
    }

    pub(crate) fn run(&mut self, node: &mut LocalNode<'_>) {
        self.link_states.run(node);
        self.vectors.run(node);
        self.probes.run(node);
        self.floods.run(node);
    }

    pub(crate) fn links_changed(&mut self, now: Time) {
        self.link_states.cadence.hasten(now);
        self.vectors.cadence.hasten(now);
    }

    pub(crate) fn steer(
        &self,
        call: SteeredPath<'_>,
        settings: &Settings,
        routing: &Routing,
        admission: &Admission,
    ) -> Option<LinkId> {
        best_link(&self.vectors, call, settings, routing, admission)
    }

    pub(crate) fn close_flood(&mut self, name: ConnectionName, resources: &mut LinkResources<'_>) {
        self.floods.close(name, resources);
    }
}
