//! The table walk that finds out from the connections which neighbours are the nodes of the Node-ID sessions.

use std::net::Ipv4Addr;

use foldhash::HashSet;
use rsvpx_datapath::services::walk::{Connections, Visitor, Walker};
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::state::Entry;
use rsvpx_wire::{Class, Label, Object, Route};

/// A survey reports at most this many pairs of a node and a neighbour.
const MAX_FOUND: usize = 4096;

pub(crate) struct NodeSurvey {
    nodes: HashSet<Ipv4Addr>,
    pub(super) found: HashSet<(Ipv4Addr, NeighborKey)>,
}

impl NodeSurvey {
    pub(super) fn of(nodes: HashSet<Ipv4Addr>) -> Self {
        Self { nodes, found: HashSet::default() }
    }

    fn examine(&mut self, Entry { connection, stored, .. }: &Entry) {
        // A recorded route starts with the node that sent it (RFC 3209, 4.4.3), often by its node ID (RFC 4561).
        let top = |rro: Option<Object<'_>>| Route::parse(rro?)?.addresses().next();
        // After a local repair the stored Path may be that of an earlier PHOP.
        if stored.previous_hop().is_some_and(|hop| hop.address == connection.phop.address()) {
            self.note(top(stored.path().object(Class::RecordRoute)), connection.phop);
        }
        if let Some(nhop) = connection.nhop {
            self.note(top(Object::from_checked(stored.resv().recorded_route)), nhop);
            // Only an egress gives out a null label.
            let is_egress = matches!(connection.out_label, Some(Label::IMPLICIT_NULL | Label::EXPLICIT_NULL));
            self.note((is_egress && !connection.is_circuit()).then(|| connection.session.destination()), nhop);
        }
    }

    fn note(&mut self, address: Option<Ipv4Addr>, neighbor: NeighborKey) {
        if let Some(node) = address.filter(|address| self.nodes.contains(address))
            && self.found.len() < MAX_FOUND
        {
            self.found.insert((node, neighbor));
        }
    }
}

impl Visitor for NodeSurvey {
    fn step(&mut self, walker: &mut Walker, connections: &mut dyn Connections) -> bool {
        walker.visit_next(connections, |connections, id| self.examine(&connections.state()[id]))
    }
}
