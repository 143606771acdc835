//! Gives each request for a route, and each message of a peer, to its routing method.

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
use super::flood::Floods;
use super::link_state::LinkStates;
use super::node::{LinkResources, LocalNode};
use super::probes::Probes;
use super::request::{FoundRoute, RouteRequest};
use super::steering::best_link;
use super::vectors::Vectors;

#[derive(Default)]
pub(crate) struct RouteSelector {
    link_states: LinkStates,
    vectors: Vectors,
    probes: Probes,
    floods: Floods,
}

impl RouteSelector {
    pub(crate) fn new(settings: &Settings) -> Self {
        let mut selector = Self::default();
        if let Some(cadence) = selector.cadence_for(settings.selection.method, settings) {
            cadence.wake(Time::default());
        }
        selector
    }

    /// Starts to look for a route. The answer goes to the node, now or when the search has ended.
    pub(crate) fn find_route(&mut self, node: &mut LocalNode<'_>, request: &RouteRequest) {
        let destination = request.destination();
        let found = match request.method {
            Method::Ip => None,
            Method::MinHop | Method::Spf(_) | Method::Cspf => {
                let graph = self.link_states.graph(node);
                graph.fewest_hops(destination, &request.steps_to_avoid(graph)).map(FoundRoute::along)
            }
            Method::Lcc => self.link_states.least_combined_cost(node, request).map(FoundRoute::along),
            Method::Bdp => {
                self.vectors.longest_to(destination).map(|longest| FoundRoute { longest, ..FoundRoute::default() })
            }
            Method::Probe => {
                let graph = self.link_states.graph(node);
                return self.probes.start(node, graph, request);
            }
            Method::Flood => return self.floods.start(node, &mut self.link_states, request),
        };
        node.give_route(request.name, found);
    }

    /// The cadence of the updates that a method needs, if it needs any.
    fn cadence_for(&mut self, method: Method, settings: &Settings) -> Option<&mut Cadence> {
        match method {
            Method::Ip => None,
            Method::Flood if settings.selection.max_detour.is_none() => None,
            Method::Bdp => Some(&mut self.vectors.cadence),
            Method::MinHop | Method::Spf(_) | Method::Lcc | Method::Probe | Method::Flood | Method::Cspf => {
                Some(&mut self.link_states.cadence)
            }
        }
    }

    /// Starts the updates that a request needs. If those have only just begun, returns when to ask again.
    pub(crate) fn first_updates_awaited(&mut self, node: &mut LocalNode<'_>, request: &RouteRequest) -> Option<Time> {
        let (settings, now) = (&node.shared().settings, node.now);
        let cadence = self.cadence_for(request.method, settings)?;
        cadence.wake(now);
        let (quiet_at, latest) = cadence.settling(now, settings.selection.search_timeout)?;
        let is_known = match request.method {
            Method::Bdp => self.vectors.longest_to(request.destination()).is_some(),
            Method::Ip
            | Method::MinHop
            | Method::Spf(_)
            | Method::Lcc
            | Method::Probe
            | Method::Flood
            | Method::Cspf => self.link_states.graph(node).hops(None, request.destination()).is_some(),
        };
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
                self.link_states.hear_advert(node, link, object)?;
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
