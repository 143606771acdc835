//! The head end asks for routes, and route selection answers.

use std::sync::Arc;

use rsvpx_datapath::counters::DropCause;
use rsvpx_datapath::process::SteeredPath;
use rsvpx_datapath::services::admission::Admission;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{LinkId, Settings};
use rsvpx_wire::Message;

use crate::head_end::HeadEnd;
use crate::selection::{LinkResources, LocalNode, RouteSelector};

const REQUESTS_PER_TURN: usize = 64;

pub struct TrafficEngineering {
    head_end: HeadEnd,
    selector: RouteSelector,
    /// When to look again at the requests for routes, which wait for the first updates.
    requests_due: Time,
}

impl TrafficEngineering {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            selector: RouteSelector::new(&shared.settings),
            head_end: HeadEnd::new(shared),
            requests_due: Time::default(),
        }
    }

    /// The head end, with its clock set to `now`.
    pub fn head_end(&mut self, now: Time) -> &mut HeadEnd {
        self.head_end.at(now)
    }

    pub fn head_end_deadline(&self) -> Time {
        self.head_end.next_deadline()
    }

    /// The window of a timed tunnel has opened, so traffic may enter that tunnel.
    pub fn note_open_window(&mut self, tunnel_id: u16) {
        self.head_end.note_open_window(tunnel_id);
    }

    /// Takes note of a new snapshot of the routing table.
    pub fn follow(&mut self, before: &Routing, after: &Routing, now: Time) {
        if after.routes_differ_from(before) {
            self.head_end.network_changed();
        }
        if after.links_differ_from(before) {
            self.selector.links_changed(now);
        }
    }

    pub fn selection_deadline(&self) -> Time {
        self.selector.next_deadline().min(if self.head_end.wants_routes() { self.requests_due } else { Time::NEVER })
    }

    /// Sends the updates that are due, ends the searches that are over, and starts on the head end's requests.
    pub fn run_selection(&mut self, node: &mut LocalNode<'_>) {
        self.selector.run(node);
        self.give_routes(node);
        if self.requests_due > node.now() {
            return;
        }
        for _ in 0..REQUESTS_PER_TURN {
            let Some(request) = self.head_end.route_requests().pop_front() else { break };
            if let Some(ready_at) = self.selector.first_updates_awaited(node, &request) {
                self.requests_due = ready_at;
                return self.head_end.route_requests().push_front(request);
            }
            self.selector.find_route(node, &request);
            self.give_routes(node);
        }
    }

    /// Takes a Notify with private objects. Only the peer of a link may send one.
    pub fn hear_peer(
        &mut self,
        node: &mut LocalNode<'_>,
        from: NeighborKey,
        message: &Message<'_>,
    ) -> Result<(), DropCause> {
        let outcome = self.selector.hear_peer(node, from, message);
        self.give_routes(node);
        outcome
    }

    /// The link on which a steered Path goes on.
    pub fn steer(
        &self,
        call: SteeredPath<'_>,
        settings: &Settings,
        routing: &Routing,
        admission: &Admission,
    ) -> Option<LinkId> {
        self.selector.steer(call, settings, routing, admission)
    }

    /// Frees what a flood has held for a connection whose Path has now come.
    pub fn close_flood(&mut self, name: ConnectionName, resources: &mut LinkResources<'_>) {
        self.selector.close_flood(name, resources);
    }

    fn give_routes(&mut self, node: &mut LocalNode<'_>) {
        for (name, route) in node.take_routes() {
            self.head_end.at(node.now()).take_route(name, route.ok_or(crate::selection::NoRoute::Unexplained));
        }
    }
}
