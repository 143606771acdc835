//! The nodes and links that an LSP is to go around, and which links of the graph those are.

use std::net::Ipv4Addr;
use std::sync::Arc;

use rsvpx_wire::Step;

use crate::topology::View;

/// The route of the LSP that a node has objected to. It has no steps if the head end did not select them.
#[derive(Clone, Copy)]
pub(crate) struct NamedRoute<'a> {
    pub(crate) head_end: Ipv4Addr,
    pub(crate) steps: &'a [Step],
}

impl NamedRoute<'_> {
    /// The link on which the route leaves the node with this address.
    pub(crate) fn link_after(self, address: Ipv4Addr) -> Obstacle {
        let node = self.entering(address).map_or(address, |step| step.router_id);
        self.leaving(node).map_or_else(|| Obstacle::LinkAfter(address, self.steps.into()), Obstacle::Link)
    }

    /// The link that has this interface at either end. For a router ID, the link on which the route leaves that node.
    pub(crate) fn link_at(self, address: Ipv4Addr) -> Obstacle {
        self.entering(address).map_or_else(|| self.link_after(address), Obstacle::Link)
    }

    fn entering(self, interface: Ipv4Addr) -> Option<Step> {
        self.steps.iter().copied().find(|step| step.address == interface)
    }

    fn leaving(self, node: Ipv4Addr) -> Option<Step> {
        let nodes = [self.head_end].into_iter().chain(self.steps.iter().map(|step| step.router_id));
        nodes.zip(self.steps).find(|&(near, _)| near == node).map(|(_, &step)| step)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Obstacle {
    /// A node may go by any of its addresses.
    Node(Ipv4Addr),
    Link(Step),
    /// The link on which this route leaves a node. Only the graph can tell which node has the address.
    LinkAfter(Ipv4Addr, Arc<[Step]>),
}

impl Obstacle {
    /// Whether two obstacles name the same thing, perhaps on different routes.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::LinkAfter(own, _), Self::LinkAfter(other, _)) => own == other,
            _ => self == other,
        }
    }

    /// A link of a route without steps cannot be found in the graph.
    pub(crate) fn can_be_found(&self) -> bool {
        !matches!(self, Self::LinkAfter(_, steps) if steps.is_empty())
    }

    pub(super) fn is_usable_in(&self, view: &View<'_>) -> bool {
        self.steps_in(view, Ipv4Addr::UNSPECIFIED).into_iter().any(|step| {
            let mut links =
                view.graph.router_with_id(step.router_id).into_iter().flat_map(|to| view.graph.links_to(to));
            links.any(|&link| view.usable(link).is_some_and(|(_, te)| te.step() == step))
        })
    }

    /// The links to leave out. No route can go around its own ends, nor around an address that no switch advertises.
    pub(super) fn steps_in(&self, view: &View<'_>, destination: Ipv4Addr) -> Vec<Step> {
        let graph = view.graph;
        match self {
            Self::Node(address) => {
                let node = graph.router_with(*address).filter(|&node| Some(node) != graph.router_with(destination));
                node.iter().flat_map(|&node| graph.links_to(node)).map(|&link| graph.link(link).te.step()).collect()
            }
            Self::Link(step) => vec![*step],
            Self::LinkAfter(address, steps) => {
                let node = graph.router_with(*address).map_or(*address, |node| graph.router_id(node));
                NamedRoute { head_end: graph.router_id(view.own), steps }.leaving(node).into_iter().collect()
            }
        }
    }
}
