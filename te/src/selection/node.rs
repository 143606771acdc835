//! What a routing method may see and do of this switch.

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::LinkId;
use rsvpx_datapath::assemble::Assembler;
use rsvpx_datapath::services::admission::Admission;
use rsvpx_datapath::services::peers::Peers;
use rsvpx_datapath::services::places::DeadlineTables;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::time::Time;
use rsvpx_wire::Writer;

use super::request::{FoundRoute, NoRoute};
use crate::topology::{Graph, View};

/// The most switches that one switch knows of.
pub(super) const MAX_NODES: usize = 1024;
/// An update is cut into messages that each carry at most so many of its bytes.
pub(super) const UPDATE_BYTES: usize = 1300;

/// Where the Notify messages to the peers go.
pub trait PeerOutbox {
    /// `objects` writes the private objects. `about` is the LSP, or `None` for a routing update.
    fn tell_peer(&mut self, link: LinkId, about: Option<ConnectionName>, objects: &dyn Fn(&mut Writer<'_>));
}

impl PeerOutbox for Assembler {
    fn tell_peer(&mut self, link: LinkId, about: Option<ConnectionName>, objects: &dyn Fn(&mut Writer<'_>)) {
        self.notify_peer(link, about, objects);
    }
}

/// The bandwidth and the schedulers of this switch's links, in which a flood holds a call's place.
pub struct LinkResources<'a> {
    pub shared: &'a Shared,
    pub admission: &'a mut Admission,
    pub deadline_tables: &'a mut dyn DeadlineTables,
}

/// This switch, as route selection is lent it for one piece of work.
pub struct LocalNode<'a> {
    pub(super) now: Time,
    pub routing: &'a Routing,
    pub(super) resources: LinkResources<'a>,
    outbox: &'a mut dyn PeerOutbox,
    /// The answers for the head end.
    routes: Vec<(ConnectionName, Result<FoundRoute, NoRoute>)>,
}

impl<'a> LocalNode<'a> {
    pub fn new(now: Time, routing: &'a Routing, resources: LinkResources<'a>, outbox: &'a mut dyn PeerOutbox) -> Self {
        Self { now, routing, resources, outbox, routes: Vec::new() }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn take_routes(&mut self) -> Vec<(ConnectionName, Result<FoundRoute, NoRoute>)> {
        std::mem::take(&mut self.routes)
    }

    pub(crate) fn shared(&self) -> &'a Shared {
        self.resources.shared
    }

    pub(super) fn peers(&self) -> Peers<'a> {
        Peers::new(&self.shared().settings, self.routing)
    }

    /// `None` if the graph lacks this switch.
    pub(super) fn view<'g>(&self, graph: &'g Graph) -> Option<View<'g>> {
        View::of_switch(graph, self.shared(), self.routing)
    }

    pub(super) fn free_bandwidth(&self, link: LinkId) -> Bandwidth {
        self.resources.admission.free_bandwidth(link)
    }

    pub(super) fn tell_peer(&mut self, link: LinkId, about: Option<ConnectionName>, objects: impl Fn(&mut Writer<'_>)) {
        self.outbox.tell_peer(link, about, &objects);
    }

    pub(super) fn give_route(&mut self, name: ConnectionName, route: Option<FoundRoute>) {
        self.answer(name, route.ok_or(NoRoute::Unexplained));
    }

    pub(super) fn answer(&mut self, name: ConnectionName, route: Result<FoundRoute, NoRoute>) {
        self.routes.push((name, route));
    }
}
